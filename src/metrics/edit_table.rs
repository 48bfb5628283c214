//! The word-level edit distance inside TER, limited to a band around the diagonal.

use std::ops::Range;

use super::ngrams::Word;

const HALF_BAND: usize = 25;
const UNREACHED: u32 = u32::MAX / 2;

/// Row `i`, column `j` is the cost of turning `i` hypothesis words into `j` reference words.
#[derive(Clone)]
pub struct EditTable<'a> {
    reference: &'a [Word],
    rows: Vec<Row>,
}

#[derive(Clone)]
struct Row {
    first_column: usize,
    costs: Vec<u32>,
}

impl Row {
    fn unreached(columns: Range<usize>) -> Self {
        Self { first_column: columns.start, costs: vec![UNREACHED; columns.len()] }
    }

    fn cost(&self, column: usize) -> u32 {
        self.costs.get(column.wrapping_sub(self.first_column)).copied().unwrap_or(UNREACHED)
    }

    fn fill(&mut self, above: &Row, word: Word, reference: &[Word]) {
        let mut left = UNREACHED;
        for (column, cost) in (self.first_column..).zip(&mut self.costs) {
            let diagonal = match column.checked_sub(1) {
                Some(previous) => above.cost(previous) + u32::from(word != reference[previous]),
                None => UNREACHED,
            };
            left = diagonal.min(above.cost(column) + 1).min(left + 1);
            *cost = left;
        }
    }
}

/// One cheapest way through the table.
pub struct Path {
    pub hypothesis_is_wrong: Vec<bool>,
    pub reference_is_missed: Vec<bool>,
    /// For `j` reference words, how many hypothesis words are spent once the last is reached.
    pub spent: Vec<usize>,
}

impl<'a> EditTable<'a> {
    pub fn new(hypothesis: &[Word], reference: &'a [Word]) -> Self {
        let columns = reference.len() + 1;
        let slope = reference.len() as f64 / hypothesis.len().max(1) as f64;
        // A steep diagonal needs a wider band, or its rows would not touch.
        let is_steep = slope / 2.0 > HALF_BAND as f64;
        let half_band = HALF_BAND + if is_steep { (slope / 2.0).ceil() as usize } else { 0 };
        let mut rows = vec![Row { first_column: 0, costs: (0..columns as u32).collect() }];
        rows.extend((1..=hypothesis.len()).map(|row| {
            let middle = (row as f64 * slope) as usize;
            let end = if row == hypothesis.len() { columns } else { middle + half_band };
            Row::unreached(middle.saturating_sub(half_band)..end.min(columns))
        }));
        let mut table = Self { reference, rows };
        table.refill(hypothesis, 0);
        table
    }

    pub fn distance(&self) -> u32 {
        self.rows[self.rows.len() - 1].cost(self.reference.len())
    }

    /// Moves on to a `hypothesis` of the same length, whose first `unchanged` words are the same.
    pub fn refill(&mut self, hypothesis: &[Word], unchanged: usize) {
        for (index, &word) in hypothesis.iter().enumerate().skip(unchanged) {
            let (above, below) = self.rows.split_at_mut(index + 1);
            below[0].fill(&above[index], word, self.reference);
        }
    }

    /// The distance of such a hypothesis, worked out in `scratch`, a clone of this table.
    pub fn try_out(&self, hypothesis: &[Word], unchanged: usize, scratch: &mut Self) -> u32 {
        scratch.rows[unchanged].costs.copy_from_slice(&self.rows[unchanged].costs);
        scratch.refill(hypothesis, unchanged);
        scratch.distance()
    }

    /// Ties go to a match or substitution, then to dropping a hypothesis word, as in tercom.
    pub fn path(&self, hypothesis: &[Word]) -> Path {
        let (mut row, mut column) = (hypothesis.len(), self.reference.len());
        let mut path = Path {
            hypothesis_is_wrong: vec![true; row],
            reference_is_missed: vec![true; column],
            spent: vec![0; column + 1],
        };
        while row > 0 && column > 0 {
            let (cost, above) = (self.rows[row].cost(column), &self.rows[row - 1]);
            let differs = hypothesis[row - 1] != self.reference[column - 1];
            path.spent[column] = row;
            if cost == above.cost(column - 1) + u32::from(differs) {
                (row, column) = (row - 1, column - 1);
                path.hypothesis_is_wrong[row] = differs;
                path.reference_is_missed[column] = differs;
            } else if cost == above.cost(column) + 1 {
                row -= 1;
            } else {
                column -= 1;
            }
        }
        path.spent[..=column].fill(0);
        path
    }
}
