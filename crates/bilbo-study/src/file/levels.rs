//! The tables of the leader and of each follower.

use bilbo_core::MAX_CONSTRAINTS;

use super::texts::{Names, checked_name};
use crate::definition::{Level, Variable};
use crate::error::Error;
use crate::node::Node;

/// More followers than this would leave a draw too few points to tell their moves apart.
const MAX_FOLLOWERS: usize = 32;

const MAX_OBJECTIVES: usize = 4;

/// A level's table, before its texts are understood.
#[derive(Clone)]
pub(super) struct Draft<'a> {
    name: Option<String>,
    /// Each objective, and whether it is maximised. There is at least one.
    goals: Vec<(Node<'a>, bool)>,
    constraints: Vec<Node<'a>>,
    robust_constraints: Vec<Node<'a>>,
    variables: Vec<(String, Variable)>,
    pub epsilon: f64,
    pub max_risk: Option<f64>,
}

pub(super) fn leader<'a>(table: Node<'a>, names: &mut Names<'a>) -> Result<Draft<'a>, Error> {
    let [fields @ .., robust, max_risk] = table.fields([
        "maximize",
        "minimize",
        "constraints",
        "variables",
        "robust_constraints",
        "max_risk",
    ])?;
    let draft = Draft::new(table, fields, names)?;
    let max_risk = max_risk
        .map(|own| own.number("a chance from 0.000001 to 0.5", |own| (1e-6..=0.5).contains(&own)))
        .transpose()?;
    Ok(Draft { max_risk, robust_constraints: constraints(robust, names)?, ..draft })
}

/// The followers of `[lower]` or of each `[[lower]]`, and whether ties go against the leader.
pub(super) fn followers<'a>(
    lower: Option<Node<'a>>,
    names: &mut Names<'a>,
) -> Result<(Vec<Draft<'a>>, bool), Error> {
    let tables = lower.map_or(Vec::new(), |node| node.items("").unwrap_or_else(|_| vec![node]));
    if let Some(table) = tables.get(MAX_FOLLOWERS) {
        return Err(table.error(format!("a study may have at most {MAX_FOLLOWERS} followers")));
    }
    let (mut drafts, mut worst) = (Vec::<Draft>::new(), None);
    for table in tables {
        let [fields @ .., epsilon, ties, name] = table.fields([
            "maximize",
            "minimize",
            "constraints",
            "variables",
            "epsilon",
            "ties",
            "name",
        ])?;
        let mut draft = Draft::new(table, fields, names)?;
        if let Some((node, _)) = draft.goals.get(1) {
            return Err(node
                .error("a follower has one objective: either `maximize` or `minimize`, not both"));
        }
        draft.epsilon = epsilon.map_or(Ok(0.0), |epsilon| epsilon.non_negative())?;
        if let Some(node) = name {
            draft.name = Some(checked_name(node.text()?, node)?);
            if drafts.iter().any(|other| other.name == draft.name) {
                return Err(node.error("two followers have this name"));
            }
        }
        if let Some(node) = ties {
            let own = node.one_of(&[("best", false), ("worst", true)])?;
            if worst.replace(own) == Some(!own) {
                return Err(node.error("`ties` chooses among the equilibria of all the followers, so it must be the same for each"));
            }
        }
        drafts.push(draft);
    }
    Ok((drafts, worst == Some(true)))
}

fn constraints<'a>(list: Option<Node<'a>>, names: &mut Names) -> Result<Vec<Node<'a>>, Error> {
    let all = list.map_or(Ok(Vec::new()), |list| list.items("a list such as [\"load <= 1\"]"))?;
    if let Some(node) = all.get(MAX_CONSTRAINTS - names.constraints) {
        return Err(node.error(format!("a study may have at most {MAX_CONSTRAINTS} constraints")));
    }
    names.constraints += all.len();
    Ok(all)
}

impl<'a> Draft<'a> {
    fn new(
        table: Node<'a>,
        fields: [Option<Node<'a>>; 4],
        names: &mut Names<'a>,
    ) -> Result<Self, Error> {
        let [maximize, minimize, limits, variables] = fields;
        let mut goals = Vec::new();
        for (node, is_maximised) in [(maximize, true), (minimize, false)] {
            let listed = node.map_or(Vec::new(), |own| own.items("").unwrap_or_else(|_| vec![own]));
            goals.extend(listed.into_iter().map(|own| (own, is_maximised)));
        }
        table.needs(
            goals.first().map(|own| own.0),
            "`maximize` or `minimize`, with an output or a formula",
        )?;
        if let Some((node, _)) = goals.get(MAX_OBJECTIVES) {
            return Err(
                node.error(format!("a leader may have at most {MAX_OBJECTIVES} objectives"))
            );
        }
        for (index, (node, _)) in goals.iter().enumerate() {
            if goals[..index].iter().any(|(other, _)| other.text().ok() == node.text().ok())
                && table.name == "upper"
            {
                return Err(node.error("this objective is listed twice"));
            }
        }
        let mut draft = Self {
            name: None,
            goals,
            constraints: constraints(limits, names)?,
            robust_constraints: Vec::new(),
            variables: Vec::new(),
            epsilon: 0.0,
            max_risk: None,
        };
        for node in variables.map_or(Ok(Vec::new()), |variables| variables.entries())? {
            let variable = Variable::parse(node)?;
            draft.variables.push((names.add_variable(node.name, &variable, node)?, variable));
        }
        if draft.variables.is_empty() {
            return Err(
                table.error(format!("[{}.variables] needs at least one variable", table.name))
            );
        }
        Ok(draft)
    }

    /// The first robust constraint, if it has any.
    pub(super) fn robust(&self) -> Option<Node<'a>> {
        self.robust_constraints.first().copied()
    }

    /// The objectives after the first.
    pub(super) fn further_goals(&self) -> Vec<(Node<'a>, bool)> {
        self.goals[1..].to_vec()
    }

    pub(super) fn level(self, names: &mut Names<'a>) -> Result<Level, Error> {
        let (Self { name, variables, .. }, (goal, maximize)) = (self.clone(), self.goals[0]);
        let objective = names.objective(goal)?;
        let [constraints, robust] = [self.constraints, self.robust_constraints].map(|nodes| {
            nodes.into_iter().map(|node| names.constraint(node)).collect::<Result<_, _>>()
        });
        Ok(Level {
            name,
            objective,
            maximize,
            constraints: constraints?,
            robust_constraints: robust?,
            variables,
        })
    }
}
