//! What would the follower do at x? Queries, the recommendation, the outcome and the report all ask
//! here, in one of three ways:
//!
//! - [`possible`]: which z cannot be ruled out, under confidence bounds;
//! - [`likeliest`]: its response if the means are right, with [`ties`] going to the leader;
//! - [`prospect`]: what the leader gets from its response, over draws from the posterior.

mod likeliest;
mod possible;
mod prospect;
mod ties;

pub(crate) use likeliest::{Breadth, Response, THOROUGH};
pub(crate) use possible::{Responses, epsilon, nearest_miss, no_response, rival};
pub(crate) use prospect::{Prospect, Sampler};

use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::random::{sobol, stream};
use crate::search::{every_z, scatter};
use crate::space::Axis;
use crate::world::Worlds;

/// Names this module's random streams.
const FOLLOWER: usize = usize::MAX - 2;
/// With no more z than this, the follower weighs every one.
const LISTED: usize = 1024;

pub(crate) struct Follower<'a> {
    pub worlds: Worlds<'a>,
    seed: u64,
    /// Where its search starts, at any x: every z, or else a spread of them.
    starts: Vec<f64>,
    listed: bool,
}

impl<'a> Follower<'a> {
    pub(crate) fn new(beliefs: &'a Beliefs, seed: u64) -> Result<Self, Error> {
        let space = beliefs.description.space();
        let listed = space.lower_size().is_some_and(|size| size <= LISTED);
        let mut starts = if listed { every_z(space) } else { Vec::new() };
        let mut rng = stream(seed, [FOLLOWER, 0, 0]);
        for index in 0..if listed { 0 } else { 16 * space.lower().len().min(3) - 2 } {
            starts.extend(sobol(space.lower(), index, seed as u32));
            scatter(space.lower(), &mut rng, &mut starts);
        }
        Ok(Self { worlds: Worlds::new(beliefs)?, seed, starts, listed })
    }

    fn axes(&self) -> &'a [Axis] {
        self.worlds.beliefs.description.space().lower()
    }

    /// Whether z can move continuously, so that a response is solved for and not picked from a list.
    pub(crate) fn glides(&self) -> bool {
        !self.worlds.free_z.is_empty()
    }

    /// Whether the response moves smoothly with x, jumps apart, so that the leader can climb.
    pub(crate) fn is_smooth(&self) -> bool {
        let is_absent = self.starts.len() == self.axes().len();
        self.glides() || (is_absent && !self.worlds.free_x.is_empty())
    }
}
