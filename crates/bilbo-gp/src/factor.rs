//! A Cholesky factor L, packed row by row so that it can grow, and its triangular solves.

use pulp::{Arch, Simd, WithSimd};

use crate::simd::{WIDTH, dot};

#[derive(Debug, Clone)]
pub(crate) struct Factor {
    packed: Vec<f64>,
}

impl Factor {
    pub(crate) fn with_capacity(rows: usize) -> Self {
        Self { packed: Vec::with_capacity(rows * (rows + 1) / 2) }
    }

    pub(crate) fn from_fn(rows: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut factor = Self::with_capacity(rows);
        (0..rows).for_each(|i| factor.packed.extend((0..=i).map(|j| entry(i, j))));
        factor
    }

    pub(crate) fn rows(&self) -> usize {
        (2 * self.packed.len()).isqrt()
    }

    /// Row `i` of L, up to and including the diagonal.
    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> &[f64] {
        &self.packed[i * (i + 1) / 2..][..=i]
    }

    pub(crate) fn push_row(&mut self, below: &[f64], diagonal: f64) {
        self.packed.extend_from_slice(below);
        self.packed.push(diagonal);
    }

    /// v ← L⁻¹v. Like the other solves, it uses as many leading rows of L as its argument has.
    pub(crate) fn solve(&self, vector: &mut [f64]) {
        Arch::new().dispatch(SolveVector(self, vector));
    }

    /// v ← L⁻ᵀv.
    pub(crate) fn solve_transposed(&self, vector: &mut [f64]) {
        Arch::new().dispatch(SolveTransposed(self, vector));
    }

    /// P ← L⁻¹P in at least the first `columns`, for rows of [`WIDTH`] values. Substitution costs the same
    /// as a product with an explicit inverse, and stays accurate when the kernel matrix is nearly singular.
    pub(crate) fn solve_panel(&self, panel: &mut [f64], columns: usize) {
        self.solve_trailing_panel(0, panel, columns);
    }

    /// The same with the rows and columns of L from `start` on.
    pub(crate) fn solve_trailing_panel(&self, start: usize, panel: &mut [f64], columns: usize) {
        Arch::new().dispatch(SolvePanel(Trailing { whole: self, start }, panel, columns));
    }
}

#[derive(Clone, Copy)]
struct Trailing<'a> {
    whole: &'a Factor,
    start: usize,
}

impl<'a> Trailing<'a> {
    #[inline(always)]
    fn row(self, i: usize) -> &'a [f64] {
        &self.whole.row(self.start + i)[self.start..]
    }
}

struct SolveVector<'a>(&'a Factor, &'a mut [f64]);

impl WithSimd for SolveVector<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(factor, vector) = self;
        for i in 0..vector.len() {
            let row = factor.row(i);
            vector[i] = (vector[i] - dot(simd, &row[..i], &vector[..i])) / row[i];
        }
    }
}

struct SolveTransposed<'a>(&'a Factor, &'a mut [f64]);

impl WithSimd for SolveTransposed<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self(factor, vector) = self;
        for i in (0..vector.len()).rev() {
            let row = factor.row(i);
            vector[i] /= row[i];
            let solved = vector[i];
            for (entry, below) in vector[..i].iter_mut().zip(row) {
                *entry -= solved * below;
            }
        }
    }
}

struct SolvePanel<'a>(Trailing<'a>, &'a mut [f64], usize);

impl WithSimd for SolvePanel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(factor, panel, columns) = self;
        let (panel, vectors) = (S::as_mut_simd_f64s(panel).0, columns.div_ceil(S::F64_LANES));
        // A search asks for a few points at least as often as for many. Every shape rounds alike.
        match vectors {
            1 => solve_all::<S, 8, 1>(simd, factor, panel, vectors),
            _ if vectors == 2 || S::REGISTER_COUNT < 32 => {
                solve_all::<S, 4, 2>(simd, factor, panel, vectors)
            }
            _ => solve_all::<S, 4, 4>(simd, factor, panel, vectors),
        }
    }
}

#[inline(always)]
fn solve_all<S: Simd, const ROWS: usize, const TILE: usize>(
    simd: S,
    factor: Trailing,
    panel: &mut [S::f64s],
    vectors: usize,
) {
    let count = panel.len() * S::F64_LANES / WIDTH;
    let whole = count - count % ROWS;
    for first in (0..whole).step_by(ROWS) {
        solve_rows::<S, ROWS, TILE>(simd, factor, panel, first, vectors);
    }
    for first in whole..count {
        solve_rows::<S, 1, TILE>(simd, factor, panel, first, vectors);
    }
}

/// Solves the first `vectors` of `ROWS` rows from `first` on, holding `ROWS` × `TILE` vectors in registers.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "constant index loops unroll into registers")]
fn solve_rows<S: Simd, const ROWS: usize, const TILE: usize>(
    simd: S,
    factor: Trailing,
    panel: &mut [S::f64s],
    first: usize,
    vectors: usize,
) {
    let stride = WIDTH / S::F64_LANES;
    let (solved, open) = panel.split_at_mut(first * stride);
    let rows: [&[f64]; ROWS] = std::array::from_fn(|r| &factor.row(first + r)[..first]);
    for tile in (0..vectors).step_by(TILE) {
        let mut sums = [[simd.splat_f64s(0.0); TILE]; ROWS];
        for r in 0..ROWS {
            sums[r].copy_from_slice(&open[r * stride + tile..][..TILE]);
        }
        for (j, known) in (0..first).zip(solved.chunks_exact(stride)) {
            let known = &known[tile..tile + TILE];
            for r in 0..ROWS {
                let entry = simd.splat_f64s(rows[r][j]);
                for v in 0..TILE {
                    sums[r][v] = simd.negate_mul_add_e_f64s(entry, known[v], sums[r][v]);
                }
            }
        }
        for r in 0..ROWS {
            let corner = &factor.row(first + r)[first..];
            for q in 0..r {
                let entry = simd.splat_f64s(corner[q]);
                for v in 0..TILE {
                    sums[r][v] = simd.negate_mul_add_e_f64s(entry, sums[q][v], sums[r][v]);
                }
            }
            let reciprocal = simd.splat_f64s(1.0 / corner[r]);
            for v in 0..TILE {
                sums[r][v] = simd.mul_f64s(sums[r][v], reciprocal);
            }
            open[r * stride + tile..][..TILE].copy_from_slice(&sums[r]);
        }
    }
}
