//! The real outcome in plain words, for the report and the terminal alike.

use bilbo_report::significant;

use crate::definition::Level;
use crate::file::StudyFile;
use crate::study::{Interval, RealOutcome, Spending};

/// A value and the ends of its interval, with enough digits to tell those apart.
pub(super) fn told_apart(all @ [_, low, high]: [f64; 3]) -> [String; 3] {
    let digits = (low.abs().max(high.abs()).log10().floor() - (high - low).log10().floor() + 2.0)
        .clamp(2.0, 7.0);
    all.map(|value| significant(value, digits as usize))
}

/// An exact value has no interval.
pub(super) fn with_interval(Interval { mean, low, high }: Interval) -> String {
    match told_apart([mean, low, high]) {
        [_, low, high] if low == high => significant(mean, 7),
        [mean, low, high] => format!("{mean} ({low} to {high})"),
    }
}

/// Samples cannot tell a smaller chance from none.
pub(super) fn percent(share: f64) -> String {
    if share < 0.005 { "under 0.5%".into() } else { format!("{:.0}%", 100.0 * share) }
}

impl Spending {
    /// The time for a person, such as "2.5 h".
    pub fn describe_time(&self) -> String {
        let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
        match units.into_iter().find(|(size, _)| self.seconds >= 2.0 * size) {
            Some((size, unit)) => format!("{} {unit}", significant(self.seconds / size, 3)),
            None if self.seconds > 0.0 => format!("{} s", significant(self.seconds, 3)),
            None => "none timed".into(),
        }
    }
}

impl StudyFile {
    /// Who chooses what, and to what end.
    pub(super) fn describe_task(&self) -> String {
        let aim = |level: &Level| {
            let verb = if level.maximize { "maximise" } else { "minimise" };
            format!(
                "{} to {verb} {}",
                level.names().collect::<Vec<_>>().join(", "),
                level.objective
            )
        };
        let (definition, mut upper) = (&self.definition, aim(&self.definition.upper));
        for own in &definition.objectives {
            upper += &format!(
                " and {} {}",
                if own.maximize { "maximise" } else { "minimise" },
                own.text
            );
        }
        if !definition.uncertain.is_empty() {
            upper += &format!(", before chance draws {}", self.uncertain_variables().join(", "));
        }
        let each =
            definition.levels().skip(1).map(|(who, level)| format!("{who} chooses {}", aim(level)));
        match &definition.lower {
            None => format!("The study chooses {upper}."),
            Some(_) if definition.is_game() => format!(
                "The leader chooses {upper}. Then each follower answers the others: {}.",
                each.collect::<Vec<_>>().join("; ")
            ),
            Some(lower) => format!(
                "The leader chooses {upper}, knowing that the follower will then choose {}.",
                aim(lower)
            ),
        }
    }

    /// What an `infeasible` verdict means, for a person.
    pub fn describe_infeasible(&self) -> &'static str {
        match self.definition.lower {
            Some(_) if self.definition.is_game() => {
                "No choice of the leader leads to an equilibrium that meets the constraints."
            }
            Some(_) => "No choice of the leader draws a response that meets the constraints.",
            None => "No choice meets the constraints.",
        }
    }

    /// Sentences for a person: what to expect, how much better another choice may be, and any risk.
    pub fn describe_outcome(&self, outcome: &RealOutcome) -> Vec<String> {
        let RealOutcome { mean, low, high, gap, risk, measured, .. } = *outcome;
        let (objective, [mean, low, high]) =
            (&self.definition.upper.objective, told_apart([mean, low, high]));
        let definition = &self.definition;
        let opening = match (definition.followers().count(), definition.worst_ties) {
            (0, _) => "Expect",
            (1, false) => "Once the follower responds, expect",
            (1, true) => "Once the follower responds, with any tie against the leader, expect",
            (_, false) => "Once the followers settle, expect",
            (_, true) => {
                "Once the followers settle, in the equilibrium worst for the leader, expect"
            }
        };
        let mut sentences = vec![
            match low == high {
                true => format!("{opening} {objective} of {mean}."),
                false => format!(
                    "{opening} {objective} of about {mean} (95% interval: {low} to {high})."
                ),
            },
            match definition.objectives.is_empty() {
                true => format!(
                    "The best choice is unlikely to beat this one by more than {}.",
                    significant(gap, 2)
                ),
                false => "This choice is one of the trade-offs among the objectives.".into(),
            },
        ];
        sentences.extend(
            (risk >= 0.005)
                .then(|| format!("The chance that it proves infeasible is {:.0}%. That is doubt, and no rate of failure; `max_risk` keeps a wider margin.", 100.0 * risk)),
        );
        sentences.push(match measured {
            0 => "This is only predicted, as nothing was measured at this very choice. ".into(),
            1 => "One evaluation was made at this very choice.".into(),
            _ => format!("In all, {measured} evaluations were made at this very choice."),
        });
        sentences
    }
}
