//! Dynamic programming in a band of fixed width, so that time and memory are linear.
//!
//! Cell (i, j) stands for the first i source and j target sentences. The cells with one sum i + j
//! form a front. They have all used equally many sentences, so their costs can be compared, and
//! the band can drift towards the cheapest, however far that is from the diagonal.

use super::{Bead, MAX_SPAN};
use crate::events::Progress;

/// How many source and target sentences a bead has.
pub type Shape = [usize; 2];

/// No bead reaches back over more fronts than this.
const REACH: usize = 2 * MAX_SPAN;

pub struct Band<'a> {
    pub sizes: [usize; 2],
    pub radius: usize,
    /// A path to stay near. Without one, the band follows its cheapest cell.
    pub guide: Option<&'a [Bead]>,
}

struct Front {
    /// The i of the first cell.
    first: usize,
    /// For each cell, the index of the shape of the best bead that ends there.
    choices: Vec<u8>,
}

impl Band<'_> {
    /// `shapes` come with their prior probabilities, and include 1-0 and 0-1.
    pub fn cheapest_path(
        &self,
        shapes: &[(Shape, f32)],
        mut cost_of: impl FnMut(&Bead) -> f32,
    ) -> Vec<Bead> {
        let [sources, targets] = self.sizes;
        let penalties: Vec<f64> = shapes.iter().map(|(_, prior)| -f64::from(prior.ln())).collect();
        let mut guide = self.guide.into_iter().flatten().flat_map(|[source, target]| {
            source.clone().map(|i| i + 1).chain(target.clone().map(|_| source.end))
        });
        let mut fronts = vec![Front { first: 0, choices: vec![0] }];
        let mut costs: [Vec<f64>; REACH] = std::array::from_fn(|_| vec![0.0]);
        let (mut center, mut cheapest) = (0, 0);
        let progress = Progress::new("aligning sentences", Some((sources + targets) as u64));
        for sum in 1..=sources + targets {
            progress.advance(1, "sentences");
            // Moving by one cell at most keeps every cell within reach of the front before.
            let (lowest, highest) = (sum.saturating_sub(targets), sum.min(sources));
            center += usize::from(guide.next().unwrap_or(cheapest) > center);
            center = center.clamp(lowest, highest);
            let first = center.saturating_sub(self.radius).max(lowest);
            let best_bead = |i: usize| {
                let mut best = (f64::INFINITY, 0);
                for (index, &([down, across], _)) in shapes.iter().enumerate() {
                    let j = sum - i;
                    if down > i || across > j {
                        continue;
                    }
                    let from = sum - down - across;
                    let cell = (i - down).wrapping_sub(fronts[from].first);
                    let Some(before) = costs[from % REACH].get(cell) else { continue };
                    let cost = before
                        + penalties[index]
                        + f64::from(cost_of(&[i - down..i, j - across..j]));
                    if cost < best.0 {
                        best = (cost, index as u8);
                    }
                }
                best
            };
            let (front_costs, choices): (Vec<f64>, Vec<u8>) =
                (first..=highest.min(center + self.radius)).map(best_bead).unzip();
            let cells = (first..).zip(&front_costs);
            cheapest = cells.min_by(|a, b| a.1.total_cmp(b.1)).map_or(center, |(i, _)| i);
            costs[sum % REACH] = front_costs;
            fronts.push(Front { first, choices });
        }
        self.trace_back(&fronts, shapes)
    }

    fn trace_back(&self, fronts: &[Front], shapes: &[(Shape, f32)]) -> Vec<Bead> {
        let mut beads = Vec::new();
        let [mut i, mut j] = self.sizes;
        while i + j > 0 {
            let front = &fronts[i + j];
            let [down, across] = shapes[usize::from(front.choices[i - front.first])].0;
            beads.push([i - down..i, j - across..j]);
            (i, j) = (i - down, j - across);
        }
        beads.reverse();
        beads
    }
}
