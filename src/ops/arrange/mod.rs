//! Ops that only move values about, add or mask them: the glue between the layers.

mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod reference;

use std::ops::Range;

use candle_core::{Result, Tensor};

use super::{Graph, Mask};
#[cfg(feature = "cuda")]
pub(super) use cuda::picks;

/// In a list of rows, stands for a row of zeros.
pub const NO_ROW: u32 = u32::MAX;

enum Arrange {
    /// These rows, so many side by side.
    TakeRows(Vec<u32>, usize),
    TakeColumns(Range<usize>),
    StackRows,
    JoinColumns,
    Sum,
    Dropout(Option<Mask>),
    /// As many rows as the input, and this many columns.
    Zeros(usize),
}

impl Graph<'_> {
    /// Row `i` of the result is `x[rows[i]]`.
    pub fn take_rows(&mut self, x: &Tensor, rows: &[u32]) -> Result<Tensor> {
        if rows.iter().copied().eq(0..x.dim(0)? as u32) {
            return Ok(x.clone());
        }
        self.windows(x, rows, 1)
    }

    /// Row `i` of the result is `x[rows[i * size]]` and the next `size - 1` of `rows`, side by side.
    pub fn windows(&mut self, x: &Tensor, rows: &[u32], size: usize) -> Result<Tensor> {
        self.apply(Arrange::TakeRows(rows.to_vec(), size), &[x])
    }

    pub fn sum(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        self.apply(Arrange::Sum, &[a, b])
    }

    pub fn first_rows(&mut self, x: &Tensor, count: usize) -> Result<Tensor> {
        self.take_rows(x, &(0..count as u32).collect::<Vec<_>>())
    }

    pub fn take_columns(&mut self, x: &Tensor, columns: Range<usize>) -> Result<Tensor> {
        if columns == (0..x.dim(1)?) {
            return Ok(x.clone());
        }
        self.apply(Arrange::TakeColumns(columns), &[x])
    }

    pub fn stack_rows(&mut self, parts: &[Tensor]) -> Result<Tensor> {
        self.apply(Arrange::StackRows, &parts.iter().collect::<Vec<_>>())
    }

    pub fn join_columns(&mut self, parts: &[&Tensor]) -> Result<Tensor> {
        self.apply(Arrange::JoinColumns, parts)
    }

    pub fn dropout(&mut self, x: &Tensor, mask: Option<Mask>) -> Result<Tensor> {
        if mask.is_none() {
            return Ok(x.clone());
        }
        self.apply(Arrange::Dropout(mask), &[x])
    }

    /// `[rows of x, cols]`, all zero.
    pub fn zeros_for(&mut self, x: &Tensor, cols: usize) -> Result<Tensor> {
        self.apply(Arrange::Zeros(cols), &[x])
    }
}

#[cfg(test)]
mod tests {
    use crate::ops::testing::{Input, check, dropout_keys};
    use crate::ops::{Layout, NO_ROW};

    #[test]
    fn a_chain_of_all_of_them_matches_the_reference() {
        let mut layout = Layout::default();
        let (a, b) = (Input::new(&mut layout, 5, 19), Input::new(&mut layout, 2, 7));
        let dropout = layout.dropout(0.4);
        check(layout, |graph| {
            let (a, b) = (a.get(graph)?, b.get(graph)?);
            let narrow = graph.take_columns(&a, 3..10)?;
            let tall = graph.stack_rows(&[b.clone(), narrow, b])?;
            let picked = graph.take_rows(&tall, &[8, 0, 3, 3, 6])?;
            let zeros = graph.zeros_for(&a, 2)?;
            let wide = graph.join_columns(&[&picked, &zeros, &a, &picked])?;
            let mask = graph.mask(dropout, &dropout_keys(5));
            let masked = graph.dropout(&wide, mask)?;
            let twice = graph.sum(&masked, &wide)?;
            let first = graph.first_rows(&twice, 4)?;
            graph.windows(&first, &[NO_ROW, 0, 1, 0, 1, 3, 1, 3, NO_ROW], 3)
        });
    }
}
