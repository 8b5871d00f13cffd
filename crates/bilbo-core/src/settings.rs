//! The choices that a [`Bilbo`](crate::Bilbo) is made with.

use std::collections::HashMap;

use bilbo_model::{GpSettings, Surrogate};
use bilbo_sets::{Beta, Threshold};

/// The user's own models, before any data. Any other quantity gets the built-in one.
pub(crate) type Surrogates = HashMap<bilbo_space::Quantity, Box<dyn Surrogate>>;

/// How the space is searched for the best point under a rule.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Exhaustive up to 100,000 points, adaptive beyond.
    #[default]
    Auto,
    /// Scores every point: exact. Takes finite spaces of up to 2³² points, with up to 2²⁰ choices
    /// for the follower.
    Exhaustive,
    /// Scores a sample and refines the most promising parts. Takes any space.
    Adaptive,
}

/// Which of the follower's choices the published rule trusts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrustedSet {
    /// P⁺, or P^ε if the problem has an epsilon.
    #[default]
    PPlus,
    /// P̄, falling back to P⁺ when no point of it may be feasible.
    PBar,
}

/// What the published rule recommends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// The trusted point with the greatest μ_F, as in the paper's experiments.
    #[default]
    GreatestMean,
    /// The past query point with the least estimated regret, as in its simple-regret lemma.
    LeastRegret,
}

/// The options of the rule as published.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Published {
    /// The schedule for β. `None` is the constant b = 2, at which the paper's results appear.
    pub beta: Option<Beta>,
    /// The set that queries come from.
    pub set: TrustedSet,
    /// The threshold of that set. A certified one has its η in output scales.
    pub threshold: Threshold,
    /// What is recommended.
    pub estimator: Estimator,
}

impl Default for Published {
    fn default() -> Self {
        Self {
            beta: None,
            set: TrustedSet::PPlus,
            threshold: Threshold::Published,
            estimator: Estimator::GreatestMean,
        }
    }
}

/// A part of `bilbo-plus` that an experiment can turn off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// Using the covariance of f when two z are compared.
    Differences,
    /// Anchoring on a z whose constraints are certified.
    Certification,
    /// Evaluating f at the strongest rival.
    Rival,
    /// Widening the bounds once they hold nothing to learn.
    Widening,
    /// Recommending by the real outcome, over samples from the posterior.
    RealOutcome,
    /// Compressing extreme outputs.
    Compression,
    /// Warping the input axes.
    Warping,
    /// Choosing the kernel by its evidence.
    KernelChoice,
    /// Measuring F while it has few results, however certain it looks.
    ForcedExploration,
    /// A sparse polynomial in place of the Gaussian process, where one fits.
    Polynomials,
    /// Modelling an output as a sum of terms in a few variables each, where the evidence gains.
    AdditiveKernel,
    /// Spending every second query on the best answer so far.
    Incumbent,
    /// Solving the problem again in ever smaller trust regions, where there is no noise.
    LocalSearch,
    /// Warping outputs smoothly, where the evidence gains.
    OutputWarping,
    /// Learning how the noise varies over the space.
    UnevenNoise,
    /// Bounding a worst case by F at any z, when the follower is an adversary.
    WorstCase,

    /// Filling the space once wide bounds have nothing to teach.
    SpaceFilling,
    /// Measuring at the best x, where the models are sure and have seen nothing.
    AnswerChecks,
    /// Ignoring those of many variables that do not seem to matter.
    VariableSelection,
}

#[cfg(feature = "unstable-ablation")]
impl Part {
    /// Every part.
    pub const ALL: &[Self] = &[
        Self::Differences,
        Self::Certification,
        Self::Rival,
        Self::ForcedExploration,
        Self::Widening,
        Self::RealOutcome,
        Self::Compression,
        Self::Warping,
        Self::KernelChoice,
        Self::Polynomials,
        Self::AdditiveKernel,
        Self::Incumbent,
        Self::LocalSearch,
        Self::OutputWarping,
        Self::UnevenNoise,
        Self::WorstCase,
        Self::SpaceFilling,
        Self::VariableSelection,
        Self::AnswerChecks,
    ];
}

/// Which acquisition rule chooses the queries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum RuleName {
    Plus,
    Published(Published),
}

/// The settings of a [`Bilbo`](crate::Bilbo), checked when that is made.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// All randomness derives from this.
    pub seed: u64,
    /// How the space is searched.
    pub search: Search,
    /// Stop once the recommendation's regret bound, in output scales, is below this.
    pub tolerance: Option<f64>,
    /// Observations of each function before the rule takes over. `None` leaves it to the rule.
    pub initial_points: Option<usize>,
    /// Refit a model when its data have grown by this share (0.05), or at every step if 0.
    pub refit_growth: f64,
    /// The built-in surrogate.
    pub gp: GpSettings,
    pub(crate) rule: RuleName,
    pub(crate) without: Vec<Part>,
}

impl Settings {
    /// `bilbo-plus`, which needs no tuning.
    pub fn plus() -> Self {
        Self {
            seed: 0,
            search: Search::Auto,
            tolerance: None,
            initial_points: None,
            refit_growth: 0.05,
            gp: GpSettings::default(),
            rule: RuleName::Plus,
            without: Vec::new(),
        }
    }

    /// `bilbo`: the rule as published.
    pub fn published(options: Published) -> Self {
        Self { rule: RuleName::Published(options), ..Self::plus() }
    }

    /// Sets [`seed`](Self::seed).
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets [`search`](Self::search).
    pub fn with_search(self, search: Search) -> Self {
        Self { search, ..self }
    }

    /// Turns these parts of `bilbo-plus` off.
    #[cfg(feature = "unstable-ablation")]
    #[doc(hidden)]
    pub fn without(self, parts: &[Part]) -> Self {
        Self { without: parts.to_vec(), ..self }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::plus()
    }
}
