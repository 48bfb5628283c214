//! T5's positions: each head adds a learned number to a score, by the distance from the query to
//! the key (Raffel et al. 2020, section 2.1).

use std::sync::Arc;

use crate::ops::{Init, Layout, Param};

#[derive(Debug, Clone)]
pub struct RelativeBias {
    /// `[buckets, heads]`
    pub(super) table: Param,
    /// The bucket of each distance from `-max_distance` to `max_distance`.
    pub(super) buckets: Arc<[u32]>,
}

/// How distances share the rows of the table. Half of a direction's buckets take one distance
/// each, and the others widen by a constant factor up to `max_distance`.
#[derive(Debug, Clone, Copy)]
pub struct Buckets {
    /// At least 4.
    pub count: usize,
    /// More than half of `count`.
    pub max_distance: usize,
    /// Whether the past has them all. Otherwise the future has the upper half.
    pub causal: bool,
}

impl Buckets {
    /// `distance` is the key's position minus the query's.
    fn of(self, distance: isize) -> usize {
        let each_way = if self.causal { self.count } else { self.count / 2 };
        let (first, gap) = match distance {
            ..=0 => (0, distance.unsigned_abs()),
            _ if self.causal => (0, 0),
            _ => (each_way, distance.unsigned_abs()),
        };
        let exact = each_way / 2;
        if gap < exact {
            return first + gap;
        }
        // In f32, like the code that trained the models: some distances lie right on an edge.
        let range = (self.max_distance as f64 / exact as f64).ln() as f32;
        let share = (gap as f32 / exact as f32).ln() / range;
        first + (exact + (share * (each_way - exact) as f32) as usize).min(each_way - 1)
    }
}

impl RelativeBias {
    pub fn new(layout: &mut Layout, name: String, heads: usize, buckets: Buckets) -> Self {
        let reach = buckets.max_distance as isize;
        Self {
            table: layout.param(name, (buckets.count, heads), Init::Spread(0.1)),
            buckets: (-reach..=reach).map(|distance| buckets.of(distance) as u32).collect(),
        }
    }

    pub(super) fn max_distance(&self) -> usize {
        self.buckets.len() / 2
    }

    /// The row of the table for a query and a key at these positions.
    #[inline(always)]
    pub(super) fn bucket(&self, query: usize, key: usize) -> usize {
        let index = (self.max_distance() + key).saturating_sub(query);
        self.buckets[index.min(self.buckets.len() - 1)] as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first distance of each bucket, going one way from zero.
    fn edges(causal: bool, direction: isize) -> Vec<(usize, isize)> {
        let buckets = Buckets { count: 32, max_distance: 128, causal };
        let mut edges: Vec<_> = (0..2000).map(|gap| (buckets.of(direction * gap), gap)).collect();
        edges.dedup_by_key(|(bucket, _)| *bucket);
        edges
    }

    /// The edges are those of `T5Attention._relative_position_bucket` in `transformers`.
    #[test]
    fn buckets_are_those_of_t5() {
        let both_ways = (0..=8).chain([12, 16, 23, 32, 46, 64, 91]);
        assert_eq!(edges(false, -1), Vec::from_iter((0..).zip(both_ways.clone())));
        assert_eq!(edges(false, 1)[1..], Vec::from_iter((16..).zip(both_ways))[1..]);
        let past = (0..=16).chain([19, 21, 24, 27, 31, 35, 40, 46, 52, 59, 67, 77, 87, 99, 113]);
        assert_eq!(edges(true, -1), Vec::from_iter((0..).zip(past)));
        assert_eq!(edges(true, 1), [(0, 0)]);
    }
}
