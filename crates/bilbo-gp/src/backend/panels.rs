//! By triangular solves on [`WIDTH`] columns at a time, which predictions need anyway. A general
//! linear algebra crate would be about a third of the whole build, for these two routines.

use ndarray::Array2;

use crate::factor::Factor;
use crate::simd::{Panel, WIDTH, combine_rows};

/// The L with LLᵀ = `matrix`, if that is positive definite. Columns of the matrix become rows of L.
pub(super) fn cholesky(matrix: Array2<f64>) -> Option<Factor> {
    let (n, entries) = (matrix.nrows(), matrix.as_slice()?);
    let (mut factor, mut panel) = (Factor::with_capacity(n), Panel::zeros(n));
    let (panel, mut below) = (panel.values(), Vec::with_capacity(n));
    for start in (0..n).step_by(WIDTH) {
        let width = WIDTH.min(n - start);
        for (i, row) in panel.as_chunks_mut::<WIDTH>().0[..start + width].iter_mut().enumerate() {
            row[..width].copy_from_slice(&entries[i * n + start..][..width]);
        }
        factor.solve_panel(&mut panel[..start * WIDTH], width);
        // The solve goes on through the diagonal block, each row of L being found as it is needed.
        for lane in 0..width {
            let (solved, open) = panel.split_at_mut((start + lane) * WIDTH);
            below.clear();
            below.extend(solved.as_chunks::<WIDTH>().0.iter().map(|row| row[lane]));
            let explained = combine_rows(solved, &below);
            let diagonal = (open[lane] - explained[lane]).sqrt();
            if !(diagonal.is_finite() && diagonal > 0.0) {
                return None;
            }
            for (entry, part) in open[lane..width].iter_mut().zip(&explained[lane..]) {
                *entry = (*entry - part) / diagonal;
            }
            factor.push_row(&below, diagonal);
        }
    }
    Some(factor)
}

/// Solves LLᵀX = I. From a column's diagonal down, both solves need only the trailing part of L.
pub(super) fn inverse(factor: &Factor) -> Option<Array2<f64>> {
    let n = factor.rows();
    // With its rows and columns in reverse order, Lᵀ is lower triangular too.
    let reversed = Factor::from_fn(n, |i, j| factor.row(n - 1 - j)[n - 1 - i]);
    let (mut entries, mut panel) = (vec![0.0; n * n], Panel::zeros(n));
    for start in (0..n).step_by(WIDTH) {
        let (width, panel) = (WIDTH.min(n - start), &mut panel.values()[start * WIDTH..]);
        panel.fill(0.0);
        (0..width).for_each(|lane| panel[lane * WIDTH + lane] = 1.0);
        factor.solve_trailing_panel(start, panel, width);
        panel.as_chunks_mut::<WIDTH>().0.reverse();
        reversed.solve_panel(panel, width);
        for lane in 0..width {
            let column = panel.as_chunks::<WIDTH>().0.iter().rev().map(|row| row[lane]);
            let row = &mut entries[(start + lane) * n..][start..n];
            row.iter_mut().zip(column).for_each(|(entry, solved)| *entry = solved);
        }
    }
    Array2::from_shape_vec((n, n), entries).ok()
}
