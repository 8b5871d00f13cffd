//! Random numbers that derive from the seed and a position, never from a running generator.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::distribution::normal_quantile;
use crate::space::Axis;

/// The generator for one use, named by three numbers, under `seed`.
pub fn stream(seed: u64, name: [usize; 3]) -> ChaCha8Rng {
    let words = [seed, name[0] as u64, name[1] as u64, name[2] as u64];
    ChaCha8Rng::from_seed(std::array::from_fn(|byte| words[byte / 8].to_le_bytes()[byte % 8]))
}

/// Point `index` of a scrambled Sobol sequence over `axes`.
pub fn sobol<'a>(
    axes: impl IntoIterator<Item = &'a Axis>,
    index: usize,
    scramble: u32,
) -> Vec<f64> {
    // The crate's sequences hold 2^16 points; later indices move on to another scramble.
    let (index, scramble) = ((index & 0xffff) as u32, scramble.wrapping_add((index >> 16) as u32));
    let coordinate = |(axis, dimension): (&Axis, u32)| {
        axis.quantile(f64::from(sobol_burley::sample(index, dimension, scramble)))
    };
    axes.into_iter().zip(0..).map(coordinate).collect()
}

/// The same for `count` standard normal numbers.
pub fn normal_sobol(count: usize, index: usize, scramble: u32) -> Vec<f64> {
    // The sequence has 23 bits and may be 0, so each point moves to the middle of its cell.
    let shares = sobol(&vec![Axis::continuous(); count], index, scramble);
    shares.into_iter().map(|share| normal_quantile(share + 0.5_f64.powi(24))).collect()
}
