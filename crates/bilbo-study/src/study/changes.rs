//! An evaluator that may have changed. Two earlier evaluations are repeated, and if they no longer give the
//! same, the user says what becomes of the earlier results.

use super::optimiser::LastBeliefs;
use super::{Study, Warning, WarningKind};
use crate::error::Error;
use crate::evaluator::{Commands, Evaluators, Fingerprint};
use crate::journal::{Cause, Event, Receipt, Recheck, Record, Settlement, overlap};
use crate::threads::compute;
use crate::value::{Observation, Query};

const REPEATS: usize = 2;
/// Two results agree if they differ by under this many sds of their difference, or by this share of their size.
const SDS: f64 = 4.0;
const ROUNDING: f64 = 1e-6;
/// A difference of this many times what the noise allows is no noise, however little is known of that.
const GROSS: f64 = 5.0;
const ADVICE: &str = "To withdraw the earlier results and refund them, use `bilbo retract STUDY --stale`. To go on with them, use `bilbo run STUDY --keep-stale`. In Python, these are `retract(stale=True)` and `keep_stale=True`.";

/// What the repeats have shown so far.
enum Finding {
    /// This result is to be repeated next.
    Needs(u64),
    Agrees,
    /// The old values beside the new, for a person.
    Differs(String),
}

/// An earlier result with its id, and its repeat.
type Pair<'a> = (u64, &'a Observation, &'a Observation);

impl Study {
    /// The results of these outputs that a run made and could make again, oldest first.
    pub(super) fn repeatable(&self, outputs: &[String]) -> Vec<(u64, &Observation)> {
        let own = self.history.receipts.iter().filter_map(
            |Receipt { id, event, queries, .. }| match event {
                Event::Observed(seen)
                    if seen.has_any(outputs) && !self.history.changes.kept.contains(id) =>
                {
                    let query = Query::new(*id, outputs.to_vec(), seen.point.clone());
                    (!queries.is_empty() && self.stands(&query)).then_some((*id, seen))
                }
                _ => None,
            },
        );
        own.collect()
    }

    /// The parts of an evaluator that are no longer as its results were made.
    fn edits(&self, outputs: &[String], now: &Fingerprint) -> Vec<String> {
        let edits = self.history.changes.fingerprint(outputs).map(|own| now.changes_since(own));
        edits
            .filter(|own| own.is_empty() || !self.repeatable(outputs).is_empty())
            .into_iter()
            .flatten()
            .map(String::from)
            .collect()
    }

    fn fingerprints(&self, evaluators: &dyn Evaluators) -> Vec<(Vec<String>, Fingerprint)> {
        let all = self.file.evaluators().into_iter();
        let now = |outputs: &[String]| {
            Some(
                evaluators
                    .fingerprint(outputs)?
                    .without_written(self.history.changes.fingerprint(outputs)),
            )
        };
        all.filter_map(|outputs| Some((outputs.to_vec(), now(outputs)?))).collect()
    }

    /// A file that has changed once more while its repeat was out is one that the program writes. Otherwise each
    /// detached run would take it for a new edit.
    pub(super) fn note_written_files(&mut self, evaluators: &dyn Evaluators) -> Result<(), Error> {
        for (outputs, now) in self.fingerprints(evaluators) {
            let changes = &self.history.changes;
            let is_out = self.history.jobs.keys().any(|id| {
                changes.repeats.contains_key(id)
                    && overlap(&self.history.pending[id].outputs, &outputs)
            });
            if let (Some(Recheck { cause: Cause::Edit(then), .. }), Some(recorded), true) =
                (changes.recheck(&outputs), changes.fingerprint(&outputs), is_out)
            {
                let parts = recorded.clone().with_written(then, &now);
                if parts != *recorded {
                    self.record(Record::Fingerprint { outputs, parts })?;
                }
            }
        }
        Ok(())
    }

    /// The study file's commands as they are now, unless nothing is known to compare them with.
    fn commands_now(&self) -> Commands {
        let mut commands = Commands::new(&self.file, Default::default());
        if self.history.changes.has_fingerprints() {
            // One that cannot be loaded has no fingerprint, and a run will say why.
            let _ = commands.prepare(0, 1);
        }
        commands
    }

    /// Whether some evaluator is not as it was when its latest job was started.
    pub(super) fn is_edited(&self, evaluators: &dyn Evaluators) -> bool {
        self.fingerprints(evaluators).iter().any(|(outputs, now)| {
            let then = match self.history.changes.recheck(outputs).map(|own| &own.cause) {
                Some(Cause::Edit(parts)) => Some(parts),
                _ => self.history.changes.fingerprint(outputs),
            };
            then.is_some_and(|own| !now.changes_since(own).is_empty())
        })
    }

    /// Starts a recheck of each evaluator that has been edited since it made its results.
    pub(super) fn recheck_edits(&mut self, evaluators: &dyn Evaluators) -> Result<(), Error> {
        for (outputs, now) in self.fingerprints(evaluators) {
            match self.history.changes.recheck(&outputs).map(|own| &own.cause) {
                Some(Cause::Edit(parts)) if !now.changes_since(parts).is_empty() => {
                    self.settle(&outputs, Settlement::Undone)?
                }
                Some(Cause::Surprise { .. }) if !self.edits(&outputs, &now).is_empty() => {
                    self.settle(&outputs, Settlement::Undone)?
                }
                Some(_) => continue,
                None => {}
            }
            if self.edits(&outputs, &now).is_empty() {
                // A file that the program writes looks like an input until it has run, so that stays as recorded.
                if self
                    .history
                    .changes
                    .fingerprint(&outputs)
                    .is_none_or(|own| !now.changes_since(own).is_empty())
                {
                    self.record(Record::Fingerprint { outputs, parts: now })?;
                }
                continue;
            }
            // The latest result is near the answer, and one of the first is far from it.
            let all = self.repeatable(&outputs);
            let (latest, mut first) = (all[all.len() - 1], Vec::from_iter(all.iter().take(5)));
            first.sort_by(|a, b| {
                self.distance(b.1, latest.1).total_cmp(&self.distance(a.1, latest.1))
            });
            let originals = [latest.0].into_iter().chain(first.iter().map(|own| own.0)).collect();
            let mut optimiser = self.spare_optimiser()?;
            let beliefs = compute(|| Ok(optimiser.bilbo.beliefs()?.clone()))?;
            self.start_recheck(&outputs, Cause::Edit(now), originals, (beliefs, optimiser.layout))?;
        }
        Ok(())
    }

    /// Records what running has shown of which files are inputs.
    pub(super) fn update_fingerprints(
        &mut self,
        evaluators: &dyn Evaluators,
        outputs: &[String],
    ) -> Result<(), Error> {
        let changes = &self.history.changes;
        let is_news = |own: &Fingerprint| {
            changes.recheck(outputs).is_none() && changes.fingerprint(outputs) != Some(own)
        };
        let Some(parts) = evaluators.fingerprint(outputs).filter(is_news) else { return Ok(()) };
        self.transaction(|study| {
            study.record(Record::Fingerprint { outputs: outputs.to_vec(), parts })
        })
    }

    pub(super) fn start_recheck(
        &mut self,
        outputs: &[String],
        cause: Cause,
        originals: Vec<u64>,
        (beliefs, layout): LastBeliefs,
    ) -> Result<(), Error> {
        let mut recheck =
            Recheck { outputs: outputs.to_vec(), cause, originals, noise: Default::default() };
        for (name, reading) in layout.outputs.iter().filter(|own| outputs.contains(own.0)) {
            let declared = self.file.definition.outputs.get(name).and_then(|own| own.noise);
            let learnt = beliefs.about(reading.quantity).noise_sd()?;
            recheck.noise.insert(name.clone(), declared.unwrap_or(learnt));
        }
        for (number, name) in
            self.file.definition.versions.keys().enumerate().filter(|own| outputs.contains(own.1))
        {
            recheck.noise.insert(
                name.clone(),
                beliefs.comparison(bilbo_core::Quantity::Cheap(number))?.noise_sd,
            );
        }
        self.record(Record::Recheck(recheck))
    }

    fn settle(&mut self, outputs: &[String], results: Settlement) -> Result<(), Error> {
        if matches!(results, Settlement::Withdrawn | Settlement::Undone) {
            self.optimiser = None;
        }
        self.record(Record::Settle { outputs: outputs.to_vec(), results })
    }

    /// Settles every recheck in this way, and says how many there were.
    pub(super) fn settle_all(&mut self, results: Settlement) -> Result<usize, Error> {
        let open =
            Vec::from_iter(self.history.changes.open.iter().map(|own| own.0.outputs.clone()));
        open.iter().try_for_each(|outputs| self.settle(outputs, results)).map(|()| open.len())
    }

    /// Withdraws the results from before an evaluator changed, and returns how many evaluations that refunds.
    pub fn retract_stale(&mut self) -> Result<usize, Error> {
        self.transaction(|study| {
            let commands = study.commands_now();
            if study.is_edited(&commands) {
                study.refuse_while_jobs_are_out()?;
            }
            study.recheck_edits(&commands)?;
            let held = study.history.evaluations;
            match study.settle_all(Settlement::Withdrawn)? {
                0 => Err(Error::Invalid(
                    "no evaluator is known to have changed, so no result is stale".into(),
                )),
                _ => Ok(held - study.history.evaluations),
            }
        })
    }

    /// By how many times what the noise allows the repeat of `pair` differs in `output`.
    /// `again` is a second repeat at the same point, which shows the noise directly.
    fn excess(
        &self,
        recheck: &Recheck,
        (_, old, new): Pair,
        again: Option<&Observation>,
        output: &String,
    ) -> f64 {
        let Some((before, now)) = old.values.get(output).zip(new.values.get(output)) else {
            return 0.0;
        };
        let [one, other] = [old, new]
            .map(|own| own.sds.get(output).copied().unwrap_or(0.0).max(recheck.noise[output]));
        let is_declared = self.is_noise_declared(output) || old.sds.contains_key(output);
        let sd = match again.and_then(|own| own.values.get(output)).filter(|_| !is_declared) {
            // Counts can agree by chance.
            Some(again) if again == now && now.fract() != 0.0 => 0.0,
            Some(again) => one.hypot(other).max((again - now).abs()),
            None => one.hypot(other),
        };
        let least = match &recheck.cause {
            Cause::Surprise { output: own, size, .. } if own == output => size / SDS,
            Cause::Surprise { .. } => return 0.0,
            Cause::Edit(_) => 0.0,
        };
        (now - before).abs()
            / (SDS * sd + ROUNDING * before.abs().max(now.abs())).max(least).max(f64::MIN_POSITIVE)
    }

    fn is_noise_declared(&self, output: &String) -> bool {
        self.file.definition.outputs.get(output).is_some_and(|own| own.noise.is_some())
    }

    fn finding(&self, recheck: &Recheck) -> Finding {
        let (history, earlier) = (
            &self.history,
            self.history.changes.open.iter().find(|own| overlap(&own.0.outputs, &recheck.outputs)),
        );
        let result = |id: u64| match &history.receipts[history.place_of(id)?].event {
            Event::Observed(seen) => Some(seen),
            Event::Failed(..) => None,
        };
        let since = history
            .receipts
            .iter()
            .filter(|own| earlier.is_some_and(|all| !all.1.contains(&own.id)));
        let repeats = since.filter_map(|own| {
            Some((
                own.id,
                *history
                    .changes
                    .repeats
                    .get(&own.id)
                    .filter(|id| recheck.originals.contains(id))?,
            ))
        });
        let repeats = Vec::from_iter(repeats);
        let pairs: Vec<Pair> = repeats
            .iter()
            .filter_map(|(id, original)| Some((*original, result(*original)?, result(*id)?)))
            .collect();
        let again = |pair: &Pair| {
            pairs
                .iter()
                .find(|own| own.0 == pair.0 && !std::ptr::eq(own.2, pair.2))
                .map(|own| own.2)
        };
        let excesses = |pair: Pair<'_>| {
            Vec::from_iter(
                recheck
                    .noise
                    .keys()
                    .map(|name| (name.clone(), self.excess(recheck, pair, again(&pair), name))),
            )
        };
        let is_edit = matches!(recheck.cause, Cause::Edit(_));
        if pairs.len() < REPEATS {
            // Where a difference may or may not be noise, a second repeat there tells which.
            let is_unclear = |pair: &&Pair| {
                let differs = |name: &String| pair.1.values.get(name) != pair.2.values.get(name);
                let all = excesses(**pair);
                is_edit
                    && all.iter().all(|own| own.1 < GROSS)
                    && all.iter().any(|own| differs(&own.0) && !self.is_noise_declared(&own.0))
            };
            let originals =
                Vec::from_iter(recheck.originals.iter().filter(|id| result(**id).is_some()));
            let next = originals.get(repeats.len() % originals.len().max(1)).copied();
            return pairs
                .iter()
                .find(is_unclear)
                .map(|own| &own.0)
                .or(next)
                .map_or(Finding::Agrees, |id| Finding::Needs(*id));
        }
        let mut lines = Vec::new();
        for pair @ (id, old, new) in &pairs {
            let differing = Vec::from_iter(excesses(*pair).into_iter().filter(|own| own.1 > 1.0));
            // A surprise may come from a rare wild value, so there every repeat must differ.
            if differing.is_empty() && !is_edit {
                return Finding::Agrees;
            }
            lines.extend(differing.iter().map(|(name, _)| {
                format!(
                    "`{name}` was {:?} in result {id}, and is now {:?}",
                    old.values[name], new.values[name]
                )
            }));
        }
        if lines.is_empty() { Finding::Agrees } else { Finding::Differs(lines.join("; ")) }
    }

    fn describe_change(&self, recheck: &Recheck, values: &str) -> String {
        let cause = match &recheck.cause {
            Cause::Edit(parts) => {
                format!("There is an edit in {}", self.edits(&recheck.outputs, parts).join(" and "))
            }
            Cause::Surprise { id, .. } => format!("Result {id} was far from those beside it"),
        };
        format!(
            "The evaluator of {} has changed: {values}. {cause}. {ADVICE}",
            recheck.outputs.join(", ")
        )
    }

    /// Goes on with the rechecks that `evaluators` can run. It returns the repeat that is due, if any is.
    /// It is an error if an evaluator has changed.
    pub(super) fn next_repeat(
        &mut self,
        evaluators: &dyn Evaluators,
    ) -> Result<Option<Query>, Error> {
        let mut changed = Vec::new();
        for (recheck, _) in self.history.changes.open.clone() {
            let is_own = |query: &&Query| {
                self.history.changes.repeats.contains_key(&query.id)
                    && overlap(&query.outputs, &recheck.outputs)
            };
            if let Some(query) = self
                .standing_queries()
                .iter()
                .find(is_own)
                .filter(|own| evaluators.can_run(&own.outputs))
            {
                return Ok(Some(query.clone()));
            }
            // An edit is known to have happened, so only its repeats may go past the budget.
            let may_spend = matches!(recheck.cause, Cause::Edit(_))
                || self.has_room(self.history.pending.values());
            match self.finding(&recheck) {
                Finding::Agrees => self.settle(&recheck.outputs, Settlement::Valid)?,
                Finding::Differs(values) => changed.push(self.describe_change(&recheck, &values)),
                Finding::Needs(original) if may_spend && evaluators.can_run(&recheck.outputs) => {
                    let all = self.repeatable(&recheck.outputs);
                    let Some(point) =
                        all.iter().find(|own| own.0 == original).map(|own| own.1.point.clone())
                    else {
                        self.settle(&recheck.outputs, Settlement::Valid)?;
                        continue;
                    };
                    let (id, outputs, repeats) =
                        (self.history.last_id + 1, recheck.outputs, Some(original));
                    self.record(Record::Ask {
                        id,
                        outputs,
                        point,
                        state: None,
                        enqueued: None,
                        confirming: false,
                        imposed: Vec::new(),
                        repeats,
                    })?;
                    return Ok(self.history.pending.get(&id).cloned());
                }
                Finding::Needs(_) => {}
            }
        }
        if changed.is_empty() { Ok(None) } else { Err(Error::Changed(changed.join("\n"))) }
    }

    /// A warning for each evaluator whose results may be out of date.
    pub(super) fn change_warnings(&self) -> Vec<Warning> {
        let (commands, mut warnings) = (self.commands_now(), Vec::new());
        for outputs in self.file.evaluators() {
            let (now, recheck) =
                (commands.fingerprint(outputs), self.history.changes.recheck(outputs));
            let edits = now.map_or(Vec::new(), |now| self.edits(outputs, &now));
            let unsure = |cause: String| {
                format!(
                    "The evaluator of {} may have changed, since {cause}. The answer may no longer hold. Run on, with a greater budget if need be, which first repeats two evaluations to find out.",
                    outputs.join(", ")
                )
            };
            let message = match recheck.map(|own| (own, self.finding(own))) {
                Some((own, Finding::Differs(values))) => self.describe_change(own, &values),
                Some((Recheck { cause: Cause::Surprise { id, .. }, .. }, Finding::Needs(_))) => {
                    unsure(format!("result {id} was far from those beside it"))
                }
                Some((_, Finding::Agrees)) => continue,
                _ if edits.is_empty() => continue,
                _ => unsure(format!("there is an edit in {}", edits.join(" and "))),
            };
            warnings.push(Warning::new(WarningKind::Changed, message));
        }
        warnings
    }
}
