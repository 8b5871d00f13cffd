//! The search for spaces that are too large to enumerate.
//!
//! It is a random local search on a pool of rows. Each row is summed up by three estimates of its response,
//! and is improved by scoring random steps from them. A row with few z tends to look too good,
//! since the follower's best has not been found yet. So the work goes to whichever rows lead, and
//! only a row with a final score can win.

use std::collections::HashSet;

use bilbo_response::{Aim, Follower, ResponseEstimates, Row, RowSummary, extend, scatter, step};
use bilbo_space::{
    Axis, Error, Function, Key, distance, every_z, key, snapped, sobol, stream, varying,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::{RUNNERS_UP, ScoredRow, Scorer, SearchContext, SearchResult, Searcher};

/// Choices of z scored at a time: one block of the Gaussian process's vector code.
const BATCH: usize = 32;
/// Rows carried to the next step.
const MEMORY: usize = 4;

pub(crate) struct Adaptive<'a> {
    follower: Follower<'a>,
    context: SearchContext<'a>,
    /// A multiple of the usual work.
    effort: usize,
    /// The incumbent is found by gradients, so this search can use fewer rows and rounds.
    light: bool,
    /// Every z, if there are few enough to score the winning rows in full.
    all_z: Option<Vec<f64>>,
}

/// A row in the pool.
struct PoolRow {
    scored: ScoredRow,
    /// For each estimate, where it was before its last move, and the radius of the next step.
    trail: [(Vec<f64>, f64); 3],
    /// Further z that the row is always scored with, since random steps would not find them.
    further_cases: Vec<f64>,
    rounds: usize,
    is_final: bool,
    rng: ChaCha8Rng,
}

impl<'a> Adaptive<'a> {
    pub(crate) fn new(context: &SearchContext<'a>, effort: usize) -> Result<Self, Error> {
        let SearchContext { posterior, seed, has_incumbent, .. } = *context;
        let space = posterior.description.space();
        let follower = Follower::new(posterior, seed)?;
        let [_, most] = follower.most_listed();
        let all_z = space.lower_size().filter(|size| *size <= most).map(|_| every_z(space));
        let light = has_incumbent
            && follower.has_continuous_z()
            && follower.problem.free_z.len() == varying(space.lower()).count();
        Ok(Self { context: *context, follower, effort, light, all_z })
    }

    fn upper(&self) -> &[Axis] {
        self.context.posterior.description.space().upper()
    }

    fn lower(&self) -> &[Axis] {
        self.context.posterior.description.space().lower()
    }

    /// The rounds that bring a row near its final score.
    fn rounds(&self) -> usize {
        if self.light { 2 } else { 2 + varying(self.lower()).count().max(1) }
    }

    /// Scores a row for the first time. That score is final, unless random steps could improve it.
    fn start(
        &self,
        summary: &RowSummary,
        radius: f64,
        number: usize,
        scorer: Scorer,
    ) -> Result<PoolRow, Error> {
        let mut rng = stream(self.context.seed, [self.context.step, 1, number]);
        let (x, [most, _]) = (&summary.x, self.follower.most_listed());
        let is_short = |all: &&Vec<f64>| all.len() <= most * self.lower().len();
        let (mut further_cases, mut is_final) = (Vec::new(), true);
        let scored = match self.all_z.as_ref().filter(is_short) {
            Some(all) => ScoredRow::of(&Row::whole(self.context.posterior, x, all), scorer)?,
            None => {
                let zs = match self.follower.solved_choices(summary, &mut rng)? {
                    Some(zs) => zs,
                    None => {
                        (further_cases, is_final) = (self.follower.further_cases(summary)?, false);
                        [self.first_choices(summary, &mut rng), further_cases.clone()].concat()
                    }
                };
                ScoredRow::of(&Row::new(self.context.posterior, x, &zs), scorer)?
            }
        };
        let trail = scored.summary.estimates.each().map(|estimate| (estimate.clone(), radius));
        Ok(PoolRow { scored, trail, further_cases, rounds: 0, is_final, rng })
    }

    /// The given estimates, the z observed nearest to their x, and scattered ones.
    fn first_choices(&self, summary: &RowSummary, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let mut models = [Function::Lower, Function::Upper]
            .into_iter()
            .flat_map(|f| self.context.posterior.models_of(f));
        let observed = models.next().map_or(&[][..], |(model, _)| model.inputs());
        let remembered = self.context.memory.iter().map(|other| &other.estimates.reference);
        let mut zs: Vec<f64> =
            summary.estimates.each().into_iter().chain(remembered).flatten().copied().collect();
        let mut near: Vec<_> =
            observed.iter().map(|point| (distance(&summary.x, point), point)).collect();
        let count = near.len().min(8);
        if count > 0 {
            near.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
        }
        near[..count]
            .iter()
            .for_each(|(_, point)| zs.extend(snapped(self.lower(), &point[summary.x.len()..])));
        while zs.len() < BATCH * self.lower().len() {
            scatter(self.lower(), rng, &mut zs);
        }
        self.context.posterior.domain.project_zs(&summary.x, &mut zs);
        zs
    }

    /// Scores a row's estimates against steps from them, `rounds` times.
    fn improve(&self, row: &mut PoolRow, rounds: usize, scorer: Scorer) -> Result<(), Error> {
        let axes = self.lower();
        for round in 0..if row.is_final { 0 } else { rounds } {
            let RowSummary { x, estimates } = &row.scored.summary;
            let estimates = estimates.each();
            let mut zs: Vec<f64> = estimates.into_iter().flatten().copied().collect();
            // Steps alone reach neither a sharp optimum of f nor a thin feasible set.
            if round == 0 && !self.follower.problem.free_z.is_empty() {
                zs.extend(snapped(
                    axes,
                    &self.follower.problem.solve([x, estimates[2]], Aim::Own, None)?.z,
                ));
            }
            if self.context.posterior.domain.has_soft_constraints() {
                zs.extend(self.context.posterior.domain.feasible_z(x, estimates[0]));
            }
            let placed = zs.len();
            for (estimate, (behind, _)) in estimates.iter().zip(&row.trail) {
                extend(axes, estimate, behind, row.rng.random_range(0.3..2.0), &mut zs);
            }
            // The best trusted z usually lies on the edge of a region around the reference.
            extend(axes, estimates[0], estimates[2], row.rng.random_range(-0.5..0.0), &mut zs);
            extend(axes, estimates[0], estimates[2], row.rng.random_range(0.0..0.5), &mut zs);
            (0..3).for_each(|_| scatter(axes, &mut row.rng, &mut zs));
            for which in (0..3).cycle().take(BATCH - zs.len() / axes.len()) {
                step(axes, estimates[which], row.trail[which].1, &mut row.rng, &mut zs);
            }
            self.context.posterior.domain.project_zs(x, &mut zs[placed..]);
            zs.extend(&row.further_cases);
            let next = ScoredRow::of(&Row::new(self.context.posterior, x, &zs), scorer)?;
            for ((old, new), (behind, radius)) in
                estimates.into_iter().zip(next.summary.estimates.each()).zip(&mut row.trail)
            {
                if old == new {
                    *radius = (*radius * 0.5).max(1e-4);
                } else {
                    *radius = (*radius * 1.5 * distance(old, new)).sqrt().clamp(1e-4, 0.5);
                    behind.clone_from(old);
                }
            }
            row.scored = next;
        }
        row.rounds += rounds;
        Ok(())
    }

    /// Makes a row's score final. It is exact if the row's z can be enumerated.
    fn finish(&self, row: &mut PoolRow, scorer: Scorer) -> Result<(), Error> {
        match &self.all_z {
            _ if row.is_final => {}
            Some(zs) => {
                row.scored = ScoredRow::of(
                    &Row::new(self.context.posterior, &row.scored.summary.x, zs),
                    scorer,
                )?
            }
            None => {
                for radius in [0.2, 0.03] {
                    row.trail.iter_mut().for_each(|(_, own)| *own = radius);
                    self.improve(row, 2 * self.rounds(), scorer)?;
                }
            }
        }
        row.is_final = true;
        Ok(())
    }

    /// Remembered rows, those of recent observations, and fresh ones.
    fn first_rows(&self, rng: &mut ChaCha8Rng) -> Vec<RowSummary> {
        let space = self.context.posterior.description.space();
        let (mut summaries, count) =
            (self.context.memory.to_vec(), if self.light { 2 } else { 4 } * self.effort);
        let first_model = |function: &Function| self.context.posterior.models_of(*function).next();
        for (model, _) in [Function::Upper, Function::Lower].iter().filter_map(first_model) {
            let inputs = model.inputs();
            let recent = inputs.iter().rev().take(count);
            let older =
                (0..inputs.len().min(count)).map(|_| &inputs[rng.random_range(0..inputs.len())]);
            for point in recent.chain(older).map(|input| space.split(input)) {
                summaries.push(RowSummary {
                    x: snapped(self.upper(), &point.x),
                    estimates: ResponseEstimates::all(snapped(self.lower(), &point.z)),
                });
            }
        }
        let (fresh, scramble) = (if self.light { 18 } else { 48 } * self.effort, rng.random());
        let few = space.upper_size().filter(|size| *size <= 2 * fresh);
        for index in 0..few.unwrap_or(fresh) {
            let (mut x, mut z) = (Vec::new(), Vec::new());
            match few {
                Some(_) => x = space.upper_at(index),
                None if index % 3 == 0 => scatter(self.upper(), rng, &mut x),
                None => x = sobol(self.upper(), index, scramble),
            }
            scatter(self.lower(), rng, &mut z);
            summaries.push(RowSummary { x, estimates: ResponseEstimates::all(z) });
        }
        summaries
    }

    /// `summary`, with its x moved to one that the hard constraints allow.
    fn projected(&self, summary: RowSummary) -> RowSummary {
        match self.context.posterior.domain.is_whole_space() {
            true => summary,
            false => RowSummary {
                x: self.context.posterior.domain.projected(&summary.point()).x,
                ..summary
            },
        }
    }

    /// Adds the rows whose x is new to the pool, each with a radius for its first steps.
    fn admit(
        &self,
        pool: &mut Pool,
        summaries: Vec<(RowSummary, f64)>,
        scorer: Scorer,
    ) -> Result<(), Error> {
        let projected =
            summaries.into_iter().map(|(summary, radius)| (self.projected(summary), radius));
        let new: Vec<_> =
            projected.filter(|(summary, _)| pool.seen.insert(key(&summary.x))).collect();
        let first = pool.rows.len();
        let started = new.par_iter().enumerate().map(|(index, (summary, radius))| {
            let begin = |summary: &RowSummary| {
                let mut row = self.start(summary, *radius, first + index, scorer)?;
                self.improve(&mut row, if self.light { 1 } else { 2 }, scorer).map(|()| row)
            };
            let row = begin(summary)?;
            // Half of the rows that are not trusted are tried again at the nearest feasible point.
            if row.scored.is_trusted() || self.follower.problem.free_x.is_empty() || index % 2 == 1
            {
                return Ok(row);
            }
            let point = self.follower.problem.repaired(&row.scored.summary.point())?;
            begin(&RowSummary { x: point.x, estimates: ResponseEstimates::all(point.z) })
        });
        pool.rows.extend(started.collect::<Result<Vec<_>, _>>()?);
        Ok(())
    }

    /// Random steps in x from the best rows that have been improved.
    fn neighbours(&self, pool: &Pool, rng: &mut ChaCha8Rng) -> Vec<(RowSummary, f64)> {
        let improved = |row: &&PoolRow| row.is_final || row.rounds >= self.rounds();
        let parents: Vec<&RowSummary> =
            pool.rows.iter().filter(improved).take(4).map(|row| &row.scored.summary).collect();
        let child = |index: usize| {
            // Half of them come from the very best.
            let parent = *parents.get([0, 1, 0, 2, 0, 3][index % 6]).or(parents.first())?;
            let (mut x, radius) = (Vec::new(), rng.random_range(-5.0..-1.0_f64).exp());
            step(self.upper(), &parent.x, radius, rng, &mut x);
            let radius = distance(&x, &parent.x).clamp(0.01, 0.3);
            Some((RowSummary { x, estimates: parent.estimates.clone() }, radius))
        };
        (0..if self.light { 6 } else { 12 }).filter_map(child).collect()
    }
}

#[derive(Default)]
struct Pool {
    rows: Vec<PoolRow>,
    seen: HashSet<Key>,
}

impl Pool {
    fn sort(&mut self) {
        self.rows.sort_by(|a, b| a.scored.order(&b.scored));
    }

    /// Works on the first `count` rows whose score is not final, then sorts the pool again.
    fn improve(
        &mut self,
        count: usize,
        work: impl Fn(&mut PoolRow) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        let open: Vec<_> = self.rows.iter_mut().filter(|row| !row.is_final).take(count).collect();
        open.into_par_iter().try_for_each(&work)?;
        self.sort();
        Ok(())
    }
}

impl Searcher for Adaptive<'_> {
    fn context(&self) -> &SearchContext<'_> {
        &self.context
    }

    fn effort(&self) -> usize {
        self.effort
    }

    fn best(&self, scorer: Scorer) -> Result<SearchResult, Error> {
        let mut rng = stream(self.context.seed, [self.context.step, 0, 0]);
        let improve = |row: &mut PoolRow| self.improve(row, self.rounds(), scorer);
        let mut pool = Pool::default();
        self.admit(
            &mut pool,
            self.first_rows(&mut rng).into_iter().map(|summary| (summary, 0.2)).collect(),
            scorer,
        )?;
        // Remembered rows come first. They were good a step ago, though new rows may look better
        // for now.
        pool.improve(self.context.memory.len(), improve)?;
        let generations = 2 + varying(self.upper()).count().min(if self.light { 1 } else { 6 });
        for _ in 0..generations * self.effort {
            pool.improve(if self.light { 3 } else { 6 }, improve)?;
            let neighbours = self.neighbours(&pool, &mut rng);
            self.admit(&mut pool, neighbours, scorer)?;
            pool.sort();
        }
        for _ in 0..8 * self.effort {
            if pool.rows.iter().take(2).all(|row| row.is_final || row.rounds >= 2 * self.rounds()) {
                break;
            }
            pool.improve(4, improve)?;
        }
        for _ in 0..2 + self.effort {
            pool.improve(2, |row| self.finish(row, scorer))?;
            if pool.rows[0].is_final {
                break;
            }
        }
        let winner = pool.rows.iter().position(|row| row.is_final).unwrap_or(0);
        let best = pool.rows.remove(winner).scored;
        // Runners-up are worth remembering only if they lie elsewhere.
        let mut memory = vec![best.summary.clone()];
        for row in &pool.rows {
            let summary = &row.scored.summary;
            if memory.len() < MEMORY
                && memory.iter().all(|kept| distance(&kept.x, &summary.x) > 0.1)
            {
                memory.push(summary.clone());
            }
        }
        let runners_up = pool.rows.into_iter().take(RUNNERS_UP).map(|row| row.scored.summary);
        Ok(SearchResult { best, memory, runners_up: runners_up.collect() })
    }

    fn row(&self, summary: &RowSummary, scorer: Scorer) -> Result<ScoredRow, Error> {
        let mut row = self.start(summary, 0.2, usize::MAX, scorer)?;
        self.finish(&mut row, scorer)?;
        Ok(row.scored)
    }
}
