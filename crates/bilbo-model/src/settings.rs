//! The user's choices for the built-in surrogate.

/// How the hyperparameters are chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fitting {
    /// By likelihood, with weak priors that keep a fit on few points sensible.
    #[default]
    Priors,
    /// By likelihood alone, as in the paper.
    Likelihood,
    /// Not at all: mean 0, an sd of one output scale and the initial length scale, for functions
    /// known to come from that prior.
    Fixed,
}

/// The options of the built-in Gaussian process.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GpSettings {
    /// The initial length scale, and the centre of its prior, in unit coordinates (0.4).
    pub length_scale: f64,
    /// Whether each axis has its own length scale (true).
    pub per_axis: bool,
    /// How the hyperparameters are chosen.
    pub fitting: Fitting,
}

impl Default for GpSettings {
    fn default() -> Self {
        Self { length_scale: 0.4, per_axis: true, fitting: Fitting::Priors }
    }
}
