//! An evaluator that keeps failing, wherever it is run.

use super::Study;
use crate::error::Error;
use crate::journal::{Event, Record};
use crate::value::Query;

/// Failures in a row after which an evaluator counts as broken: if it has never worked, and if it has.
const BROKEN_AFTER: (usize, usize) = (6, 20);

impl Study {
    /// The latest failures of an evaluator that has failed too often in a row, newest first.
    pub(super) fn broken_streak(&self) -> Vec<(&Query, &String)> {
        // In a small space an evaluator that is down can use up the points, and so bring a verdict, well before that.
        let doubtful_verdict = self.verdict().is_some() && self.history.halts == 0;
        let streak_of = |outputs: &[String]| {
            // A cheap evaluator may fail over much of the space, and the study can do without it.
            let is_cheap = self
                .file
                .definition
                .evaluator_of(outputs)
                .is_some_and(|own| self.file.definition.evaluators[own].cheap);
            let (mut streak, mut limit) =
                (Vec::new(), if is_cheap { BROKEN_AFTER.1 } else { BROKEN_AFTER.0 });
            for event in self.history.events().rev() {
                match event {
                    Event::Failed(query, error)
                        if query.outputs == outputs
                            && !self.history.excused.contains(&query.id) =>
                    {
                        streak.push((query, error))
                    }
                    Event::Observed(seen)
                        if outputs.iter().all(|output| seen.values.contains_key(output)) =>
                    {
                        limit = if is_cheap {
                            usize::MAX
                        } else if doubtful_verdict {
                            limit
                        } else {
                            BROKEN_AFTER.1
                        };
                        break;
                    }
                    _ => {}
                }
            }
            (streak.len() >= limit).then_some(streak)
        };
        self.file.evaluators().into_iter().find_map(streak_of).unwrap_or_default()
    }

    /// Once a broken evaluator has been mended, the points that it failed at must not be shunned.
    pub(super) fn halt_if_broken(&mut self) -> Result<(), Error> {
        let streak = self.broken_streak();
        let Some((last, error)) = streak.first() else { return Ok(()) };
        let (outputs, count) = (last.outputs.join(", "), streak.len());
        let message = format!(
            "the evaluator of {outputs} failed {count} times in a row, so the run stops. Its last error: {error}"
        );
        let ids = streak.iter().map(|(query, _)| query.id).collect();
        self.optimiser = None;
        self.transaction(|study| study.record(Record::Halt { ids }))?;
        Err(Error::Evaluator(message))
    }
}
