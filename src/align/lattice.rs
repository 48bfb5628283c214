//! The links that one direction may choose from in one sentence pair.

/// Rows are padded with zeros to a multiple of this, so that loops over them vectorise.
pub const LANES: usize = 8;

/// A row for each explained word, and a column for each given word that it may come from.
///
/// It is filled with translation probabilities, which inference turns into posteriors.
#[derive(Default)]
pub struct Lattice {
    pub given: usize,
    pub stride: usize,
    pub cells: Vec<f32>,
    /// The column of the NULL word.
    pub null: Vec<f32>,
}

impl Lattice {
    pub fn reset(&mut self, given: usize, explained: usize) {
        self.given = given;
        self.stride = given.next_multiple_of(LANES);
        zeroed(&mut self.cells, explained * self.stride);
        zeroed(&mut self.null, explained);
    }

    pub fn explained(&self) -> usize {
        self.null.len()
    }

    pub fn row(&self, explained: usize) -> &[f32] {
        &self.cells[explained * self.stride..][..self.given]
    }

    pub fn at(&self, explained: usize, given: usize) -> f32 {
        self.cells[explained * self.stride + given]
    }

    /// The likeliest origin of an explained word, unless that is NULL.
    pub fn best(&self, explained: usize) -> Option<usize> {
        let mut best = (None, self.null[explained]);
        for (given, &posterior) in self.row(explained).iter().enumerate() {
            if posterior > best.1 {
                best = (Some(given), posterior);
            }
        }
        best.0
    }
}

pub fn zeroed(buffer: &mut Vec<f32>, length: usize) {
    buffer.clear();
    buffer.resize(length, 0.0);
}

/// The sum of a padded row.
pub fn sum(row: &[f32]) -> f32 {
    let mut lanes = [0.0; LANES];
    for block in row.as_chunks::<LANES>().0 {
        lanes = std::array::from_fn(|lane| lanes[lane] + block[lane]);
    }
    lanes.iter().sum()
}
