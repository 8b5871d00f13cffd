//! An explanation in words, as a table and as charts.

use bilbo_report::{Axis, Chart, Marker, Page, significant};

use super::short;
use crate::error::Error;
use crate::file::StudyFile;
use crate::study::Explanation;
use crate::value::Value;

/// The charts show at most this many variables, the most important first.
const MAX_DRAWN: usize = 12;

impl StudyFile {
    /// Sentences for a person: which variable matters most, which constraints bind, and what is in doubt.
    pub fn describe_explanation(&self, explanation: &Explanation) -> Vec<String> {
        let Explanation { importance, prices, unsure, .. } = explanation;
        let (objective, mut sentences) = (&self.definition.upper.objective, Vec::new());
        let most =
            importance.iter().max_by(|a, b| a.1.total_cmp(b.1)).filter(|_| importance.len() > 1);
        sentences.extend(most.filter(|own| *own.1 > 0.0).map(|(name, share)| {
            let equals = Vec::from_iter(
                importance.iter().filter(|own| *own.1 > 0.95 * share).map(|own| &**own.0),
            );
            let who = if equals.len() > 1 {
                format!("{} matter most: each", equals.join(" and "))
            } else {
                format!("{name} matters most: it")
            };
            format!("{who} has a part in {:.0}% of the variation in {objective}.", 100.0 * share)
        }));
        sentences.extend((importance.values().sum::<f64>() > 1.05).then(|| {
            "The shares add up to more than 100%, since an effect that variables have together counts for each.".into()
        }));
        let idle =
            Vec::from_iter(importance.iter().filter(|own| *own.1 < 0.005).map(|own| &**own.0));
        sentences.extend(
            (!idle.is_empty()).then(|| format!("These hardly matter: {}.", idle.join(", "))),
        );
        for (text, shares) in explanation.statistics.iter().filter(|own| own.1.len() > 1) {
            let most = shares.iter().max_by(|a, b| a.1.total_cmp(b.1)).filter(|own| *own.1 > 0.0);
            sentences.extend(most.map(|(name, share)| {
                format!("For {text}, the uncertain variable that matters most is {name}, with a part in {:.0}% of the variation.", 100.0 * share)
            }));
        }
        sentences.extend(prices.iter().map(|(text, gain)| match *gain {
            0.0 => format!("The constraint {text} does not bind."),
            gain => {
                let verb = if gain > 0.0 { "improve" } else { "worsen" };
                let unit = if text.contains("probability(") {
                    "unit by which the limit inside the brackets is moved"
                } else {
                    "unit"
                };
                format!(
                    "Easing {text} would {verb} {objective} by about {} for each {unit}.",
                    significant(gain.abs(), 3)
                )
            }
        }));
        sentences.extend((!unsure.is_empty()).then(|| {
            format!(
                "The data are too few to be sure of the {}. More evaluations would settle that.",
                unsure.join(", or of the ")
            )
        }));
        sentences.push("A variable's leeway is how far it may move alone, keeping the constraints and losing under 5% of the outcome's spread.".into());
        sentences
    }

    /// A row of headings, and then a row for each of the leader's variables.
    pub fn tabulate_explanation(&self, explanation: &Explanation) -> Vec<Vec<String>> {
        let row = |(name, share): (&String, &f64)| {
            let ends =
                Vec::from_iter(explanation.leeway.get(name).into_iter().flatten().map(short));
            let leeway = match &ends[..] {
                [low, high] if low == high => format!("only {low}"),
                [low, high] if self.labels(name).is_empty() => format!("{low} to {high}"),
                labels => labels.join(", "),
            };
            let chosen = explanation.point.get(name).map(short).unwrap_or_default();
            vec![name.clone(), chosen, format!("{:.0}%", 100.0 * share), leeway]
        };
        let headings = ["Variable", "Chosen", "Importance", "Leeway"].map(String::from).to_vec();
        [headings].into_iter().chain(explanation.importance.iter().map(row)).collect()
    }
}

pub(super) fn section(
    page: Page,
    file: &StudyFile,
    explanation: &Explanation,
) -> Result<Page, Error> {
    let rows = file.tabulate_explanation(explanation);
    let page = page.heading("What matters").text(&file.describe_explanation(explanation).join(" "));
    let page = page.table(&Vec::from_iter(rows[0].iter().map(String::as_str)), &rows[1..]);
    // With one variable, the table has said it all.
    Ok(if explanation.importance.len() > 1 {
        page.charts(&charts(file, explanation))?
    } else {
        page
    })
}

pub(super) fn charts(file: &StudyFile, explanation: &Explanation) -> Vec<Chart> {
    let mut ranked = Vec::from_iter(&explanation.importance);
    ranked.sort_by(|a, b| b.1.total_cmp(a.1));
    ranked.truncate(MAX_DRAWN);
    let rows =
        || ranked.iter().zip(0..).map(|((name, share), row)| (*name, **share, -f64::from(row)));
    let names = Axis::linear("").between(0.5 - ranked.len() as f64, 0.5);
    let names = names.with_ticks(rows().map(|(name, _, row)| (row, name.clone())).collect());
    let chart =
        |title, across| Chart::new(title, Axis::linear(across).between(-2.0, 102.0), names.clone());
    let mut importance = chart("Importance", "% of the outcome's variance");
    let (mut leeway, mut chosen) = (chart("Leeway", "% of the way through its range"), Vec::new());
    for (name, share, row) in rows() {
        let end = (100.0 * share, row);
        importance = importance.line("", 0, &[(0.0, row), end]).points("", 0, Marker::Disc, &[end]);
        let place =
            |value: &Value| Some((100.0 * file.definition.variable(name)?.coordinate(value)?, row));
        let ends = Vec::from_iter(explanation.leeway[name].iter().filter_map(place));
        let joined = if file.labels(name).is_empty() { &ends[..] } else { &[] };
        leeway = leeway.line("", 0, joined).points("", 0, Marker::Disc, &ends);
        chosen.extend(place(&explanation.point[name]));
    }
    vec![importance, leeway.points("recommendation", 1, Marker::Cross, &chosen)]
}
