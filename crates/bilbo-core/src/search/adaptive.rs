//! The search for spaces too large to enumerate.
//!
//! It keeps a pool of rows, each summed up by its three leads, and improves a row by judging its
//! leads together with steps around them. A thinly sampled row tends to look better than it is,
//! since the follower's true threshold has not been found yet. So effort always goes to whichever
//! rows lead, and only a row that has been settled can win.

use std::collections::HashSet;

use bilbo_model::Posterior;
use bilbo_response::{Aim, Follower, KeyChoices, Row, RowSummary};
use bilbo_space::{
    Axis, Error, Function, Key, distance, every_z, extend, key, scatter, snapped, sobol, step,
    stream,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::{RUNNERS_UP, ScoredRow, Scorer, SearchContext, SearchResult, Searcher};

/// Choices of z judged at a time: one block of the Gaussian process's vector code.
const BATCH: usize = 32;
/// With no more z than this, every row is judged in full.
const SHORT_ROW: usize = 2 * BATCH;
/// With no more z than this, the winning rows are judged in full.
const LONG_ROW: usize = 20_000;
/// The same as [`SHORT_ROW`] for a game, where a sampled z is dear: each follower must be asked.
const SHORT_GAME: usize = 256;
/// Rows carried to the next step.
const MEMORY: usize = 4;

pub(crate) struct Adaptive<'a> {
    posterior: &'a Posterior,
    follower: Follower<'a>,
    memory: &'a [RowSummary],
    seed: u64,
    step: usize,
    /// A multiple of the usual work.
    effort: usize,
    /// Local solvers do most of the work, so there are fewer rows and rounds.
    light: bool,
    /// Every z, unless there are more than [`LONG_ROW`].
    all_z: Option<Vec<f64>>,
}

/// A row in the pool.
struct PoolRow {
    scored: ScoredRow,
    /// Where each lead was before it last moved, and how far to step from it.
    trail: [(Vec<f64>, f64); 3],
    /// The z that it must always be judged with, since no lead would climb to them.
    key_choices: Vec<f64>,
    rounds: usize,
    settled: bool,
    rng: ChaCha8Rng,
}

impl<'a> Adaptive<'a> {
    pub(crate) fn new(context: &SearchContext<'a>, effort: usize) -> Result<Self, Error> {
        let SearchContext { posterior, memory, seed, step, assisted, .. } = *context;
        let space = posterior.description.space();
        let most = if posterior.description.is_game() { SHORT_GAME } else { LONG_ROW };
        let all_z = space.lower_size().filter(|size| *size <= most).map(|_| every_z(space));
        let follower = Follower::new(posterior, seed)?;
        let light = assisted && follower.problem.free_z.len() == space.lower().len();
        Ok(Self { posterior, follower, memory, seed, step, effort, light, all_z })
    }

    fn upper(&self) -> &[Axis] {
        self.posterior.description.space().upper()
    }

    fn lower(&self) -> &[Axis] {
        self.posterior.description.space().lower()
    }

    /// The rounds that bring a row near its final score.
    fn climb_rounds(&self) -> usize {
        if self.light { 2 } else { 2 + self.lower().len() }
    }

    /// Judges a row for the first time. A game's is not climbed, since random steps hardly ever find
    /// a z that suits every follower.
    fn start(
        &self,
        place: &RowSummary,
        radius: f64,
        number: usize,
        scorer: Scorer,
    ) -> Result<PoolRow, Error> {
        let mut rng = stream(self.seed, [self.step, 1, number]);
        let (x, description) = (&place.x, &self.posterior.description);
        let is_short =
            |all: &&Vec<f64>| description.is_game() || all.len() <= SHORT_ROW * self.lower().len();
        let (mut key_choices, mut settled) = (Vec::new(), true);
        let scored = match self.all_z.as_ref().filter(is_short) {
            Some(all) => ScoredRow::of(&Row::whole(self.posterior, x, all), scorer)?,
            None if description.is_game() => {
                let zs = self.follower.near_equilibria(place, &mut rng)?;
                ScoredRow::of(&Row::new(self.posterior, x, &zs), scorer)?
            }
            None => {
                (key_choices, settled) = (self.follower.key_choices(place)?, false);
                let zs = [self.first_choices(place, &mut rng), key_choices.clone()].concat();
                ScoredRow::of(&Row::new(self.posterior, x, &zs), scorer)?
            }
        };
        let trail = scored.place.leads.each().map(|lead| (lead.clone(), radius));
        Ok(PoolRow { scored, trail, key_choices, rounds: 0, settled, rng })
    }

    /// The given leads, the z observed nearest to their x, and scattered ones.
    fn first_choices(&self, place: &RowSummary, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let mut models = [Function::Lower, Function::Upper]
            .into_iter()
            .flat_map(|f| self.posterior.models_of(f));
        let observed = models.next().map_or(&[][..], |(model, _)| model.inputs());
        let remembered = self.memory.iter().map(|other| &other.leads.anchor);
        let mut zs: Vec<f64> =
            place.leads.each().into_iter().chain(remembered).flatten().copied().collect();
        let mut near: Vec<_> =
            observed.iter().map(|point| (distance(&place.x, point), point)).collect();
        let count = near.len().min(8);
        if count > 0 {
            near.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
        }
        near[..count]
            .iter()
            .for_each(|(_, point)| zs.extend(snapped(self.lower(), &point[place.x.len()..])));
        while zs.len() < BATCH * self.lower().len() {
            scatter(self.lower(), rng, &mut zs);
        }
        self.posterior.domain.project_zs(&place.x, &mut zs);
        zs
    }

    /// Judges a row's leads against steps from them, `rounds` times.
    fn climb(&self, row: &mut PoolRow, rounds: usize, scorer: Scorer) -> Result<(), Error> {
        let axes = self.lower();
        for round in 0..if row.settled { 0 } else { rounds } {
            let RowSummary { x, leads } = &row.scored.place;
            let leads = leads.each();
            let mut zs: Vec<f64> = leads.into_iter().flatten().copied().collect();
            // Steps alone reach neither a sharp optimum of f nor a thin feasible set.
            if round == 0 && !self.follower.problem.free_z.is_empty() {
                zs.extend(snapped(
                    axes,
                    &self.follower.problem.solve([x, leads[2]], Aim::Own, None)?.z,
                ));
            }
            if self.posterior.domain.has_soft_constraints() {
                zs.extend(self.posterior.domain.feasible_z(x, leads[0]));
            }
            let placed = zs.len();
            for (lead, (behind, _)) in leads.iter().zip(&row.trail) {
                extend(axes, lead, behind, row.rng.random_range(0.3..2.0), &mut zs);
            }
            // The best trusted z usually lies on the edge of a region around the anchor.
            extend(axes, leads[0], leads[2], row.rng.random_range(-0.5..0.0), &mut zs);
            extend(axes, leads[0], leads[2], row.rng.random_range(0.0..0.5), &mut zs);
            (0..3).for_each(|_| scatter(axes, &mut row.rng, &mut zs));
            for which in (0..3).cycle().take(BATCH - zs.len() / axes.len()) {
                step(axes, leads[which], row.trail[which].1, &mut row.rng, &mut zs);
            }
            self.posterior.domain.project_zs(x, &mut zs[placed..]);
            zs.extend(&row.key_choices);
            let next = ScoredRow::of(&Row::new(self.posterior, x, &zs), scorer)?;
            for ((old, new), (behind, radius)) in
                leads.into_iter().zip(next.place.leads.each()).zip(&mut row.trail)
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

    /// Makes a row's verdict final: exact where the row can be enumerated.
    fn settle(&self, row: &mut PoolRow, scorer: Scorer) -> Result<(), Error> {
        match &self.all_z {
            _ if row.settled => {}
            Some(zs) => {
                row.scored =
                    ScoredRow::of(&Row::new(self.posterior, &row.scored.place.x, zs), scorer)?
            }
            None => {
                for radius in [0.2, 0.03] {
                    row.trail.iter_mut().for_each(|(_, own)| *own = radius);
                    self.climb(row, 2 * self.climb_rounds(), scorer)?;
                }
            }
        }
        row.settled = true;
        Ok(())
    }

    /// Remembered rows, those of recent observations, and fresh ones.
    fn first_places(&self, rng: &mut ChaCha8Rng) -> Vec<RowSummary> {
        let space = self.posterior.description.space();
        let (mut places, count) =
            (self.memory.to_vec(), if self.light { 2 } else { 4 } * self.effort);
        let first_model = |function: &Function| self.posterior.models_of(*function).next();
        for (model, _) in [Function::Upper, Function::Lower].iter().filter_map(first_model) {
            let inputs = model.inputs();
            let recent = inputs.iter().rev().take(count);
            let older =
                (0..inputs.len().min(count)).map(|_| &inputs[rng.random_range(0..inputs.len())]);
            for point in recent.chain(older).map(|input| space.split(input)) {
                places.push(RowSummary {
                    x: snapped(self.upper(), &point.x),
                    leads: KeyChoices::all(snapped(self.lower(), &point.z)),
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
            places.push(RowSummary { x, leads: KeyChoices::all(z) });
        }
        places
    }

    /// `place`, with its x moved to one that the hard constraints allow.
    fn projected(&self, place: RowSummary) -> RowSummary {
        match self.posterior.domain.is_whole_space() {
            true => place,
            false => RowSummary { x: self.posterior.domain.projected(&place.point()).x, ..place },
        }
    }

    /// Adds the places whose x is new to the pool, each with a radius for its first steps.
    fn admit(
        &self,
        pool: &mut Pool,
        places: Vec<(RowSummary, f64)>,
        scorer: Scorer,
    ) -> Result<(), Error> {
        let projected = places.into_iter().map(|(place, radius)| (self.projected(place), radius));
        let new: Vec<_> = projected.filter(|(place, _)| pool.seen.insert(key(&place.x))).collect();
        let first = pool.rows.len();
        let started = new.par_iter().enumerate().map(|(index, (place, radius))| {
            let begin = |place: &RowSummary| {
                let mut row = self.start(place, *radius, first + index, scorer)?;
                self.climb(&mut row, if self.light { 1 } else { 2 }, scorer).map(|()| row)
            };
            let row = begin(place)?;
            // Every other row that is not trusted gets a second chance, nearby.
            if row.scored.is_trusted() || self.follower.problem.free_x.is_empty() || index % 2 == 1
            {
                return Ok(row);
            }
            let point = self.follower.problem.repaired(&row.scored.place.point())?;
            begin(&RowSummary { x: point.x, leads: KeyChoices::all(point.z) })
        });
        pool.rows.extend(started.collect::<Result<Vec<_>, _>>()?);
        Ok(())
    }

    /// Steps in x from the best rows that have been climbed.
    fn offspring(&self, pool: &Pool, rng: &mut ChaCha8Rng) -> Vec<(RowSummary, f64)> {
        let climbed = |row: &&PoolRow| row.settled || row.rounds >= self.climb_rounds();
        let parents: Vec<&RowSummary> =
            pool.rows.iter().filter(climbed).take(4).map(|row| &row.scored.place).collect();
        let child = |index: usize| {
            // Half of them come from the very best.
            let parent = *parents.get([0, 1, 0, 2, 0, 3][index % 6]).or(parents.first())?;
            let (mut x, radius) = (Vec::new(), rng.random_range(-5.0..-1.0_f64).exp());
            step(self.upper(), &parent.x, radius, rng, &mut x);
            let radius = distance(&x, &parent.x).clamp(0.01, 0.3);
            Some((RowSummary { x, leads: parent.leads.clone() }, radius))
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

    /// Works on the first `count` rows that are not settled, then puts the pool in order again.
    fn improve(
        &mut self,
        count: usize,
        work: impl Fn(&mut PoolRow) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        let open: Vec<_> = self.rows.iter_mut().filter(|row| !row.settled).take(count).collect();
        open.into_par_iter().try_for_each(&work)?;
        self.sort();
        Ok(())
    }
}

impl Searcher for Adaptive<'_> {
    fn posterior(&self) -> &Posterior {
        self.posterior
    }

    fn best(&self, scorer: Scorer) -> Result<SearchResult, Error> {
        let mut rng = stream(self.seed, [self.step, 0, 0]);
        let climb = |row: &mut PoolRow| self.climb(row, self.climb_rounds(), scorer);
        let mut pool = Pool::default();
        self.admit(
            &mut pool,
            self.first_places(&mut rng).into_iter().map(|place| (place, 0.2)).collect(),
            scorer,
        )?;
        // Remembered rows stand first. They were good a step ago, whatever thin rows now claim.
        pool.improve(self.memory.len(), climb)?;
        let generations = 2 + self.upper().len().min(if self.light { 1 } else { 6 });
        for _ in 0..generations * self.effort {
            pool.improve(if self.light { 3 } else { 6 }, climb)?;
            let offspring = self.offspring(&pool, &mut rng);
            self.admit(&mut pool, offspring, scorer)?;
            pool.sort();
        }
        for _ in 0..8 * self.effort {
            if pool
                .rows
                .iter()
                .take(2)
                .all(|row| row.settled || row.rounds >= 2 * self.climb_rounds())
            {
                break;
            }
            pool.improve(4, climb)?;
        }
        for _ in 0..2 + self.effort {
            pool.improve(2, |row| self.settle(row, scorer))?;
            if pool.rows[0].settled {
                break;
            }
        }
        let winner = pool.rows.iter().position(|row| row.settled).unwrap_or(0);
        let best = pool.rows.remove(winner).scored;
        // Runners-up are worth remembering only if they lie elsewhere.
        let mut memory = vec![best.place.clone()];
        for row in &pool.rows {
            let place = &row.scored.place;
            if memory.len() < MEMORY && memory.iter().all(|kept| distance(&kept.x, &place.x) > 0.1)
            {
                memory.push(place.clone());
            }
        }
        let runners_up = pool.rows.into_iter().take(RUNNERS_UP).map(|row| row.scored.place);
        Ok(SearchResult { best, memory, runners_up: runners_up.collect() })
    }

    fn row(&self, place: &RowSummary, scorer: Scorer) -> Result<ScoredRow, Error> {
        let mut row = self.start(place, 0.2, usize::MAX, scorer)?;
        self.settle(&mut row, scorer)?;
        Ok(row.scored)
    }
}
