//! Finds where one side of a corpus has slipped against the other, with no dictionary.
//!
//! If a word was last used 137 lines ago, its translation most likely was too. So each line is
//! described by the gaps since its words were last seen, and a line shares more gaps with its
//! translation than with that one's neighbours. For each small shift, a cumulative sum (Page 1954)
//! finds the stretches in which the shifted lines share more than the paired ones.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;

use super::{Pair, words};

const LARGEST_SHIFT: usize = 4;
/// Words that share a slot only add a little noise.
const SLOTS: usize = 1 << 18;
/// A line that favours the shift adds 1, and one that does not takes this much away. So even
/// with unrelated sides the sum sinks.
const PENALTY: i64 = 2;
/// With unrelated sides, the sum climbs this high from about one start in 2 million.
const CONVINCING: i64 = 30;
/// Just after a slip, most gaps reach back across it and match nowhere. This share of a usual
/// pair's bits is added to each line, so that such lines count as shifted when the start is sought.
const ONSET_BIAS: f32 = 0.25;
/// A shorter stretch is reported only if it is this share of the corpus. Large corpora have many.
const LONG_STRETCH: usize = 1000;
const LARGE_SHARE: f64 = 0.02;
/// After this many lines, only the first `BLOCK` of every `STRIDE` are looked at.
const ALL_LOOKED_AT: usize = 400_000;
const BLOCK: usize = 1000;
const STRIDE: usize = 25_000;
/// So many lines must tell the pairing from a shift, before it is said to be no better.
const FEWEST_TELLING: usize = 500;

#[derive(Debug, PartialEq)]
pub enum Finding {
    /// In `lines`, counted from 1, the translation of line n is on line n + `by`.
    Shifted { lines: Range<usize>, by: isize, reaches_the_end: bool },
    /// Paired lines have no more in common than neighbours.
    Unrelated,
}

pub struct ShiftFinder {
    sources: Recurrences,
    targets: Recurrences,
    sums: Vec<Sum>,
    lines: usize,
    paired_bits: u64,
}

impl Default for ShiftFinder {
    fn default() -> Self {
        let shifts = (1..=LARGEST_SHIFT as isize).flat_map(|by| [by, -by]);
        let sums = shifts.map(|by| Sum { by, ..Sum::default() }).collect();
        Self {
            sources: Recurrences::new(),
            targets: Recurrences::new(),
            sums,
            lines: 0,
            paired_bits: 0,
        }
    }
}

impl ShiftFinder {
    /// Takes every pair in order, those with an empty side too.
    pub fn see(&mut self, pair: &Pair) {
        self.lines += 1;
        if self.lines > ALL_LOOKED_AT && self.lines % STRIDE >= BLOCK {
            return;
        }
        self.sources.add(&pair.source);
        self.targets.add(&pair.target);
        let paired = shared(&self.sources.recent[0], &self.targets.recent[0]);
        self.paired_bits += u64::from(paired);
        let usual = self.paired_bits as f32 / self.sources.line as f32;
        for sum in &mut self.sums {
            let [source, target] = [sum.by.max(0), (-sum.by).max(0)].map(isize::unsigned_abs);
            if let (Some(source), Some(target)) =
                (self.sources.recent.get(source), self.targets.recent.get(target))
            {
                let shifted = shared(source, target);
                sum.onset.add(self.lines, shifted as f32 - paired as f32 + ONSET_BIAS * usual);
                sum.add(self.lines, shifted.cmp(&paired));
            }
        }
    }

    /// The first long stretch that is shifted, if there is one.
    pub fn finish(mut self) -> Option<Finding> {
        let shortest = LONG_STRETCH.min((self.lines as f64 * LARGE_SHARE) as usize);
        let mut stretches = Vec::new();
        for sum in &mut self.sums {
            let open = sum.stretch();
            let closed = sum.stretches.drain(..).map(|it| (it, false));
            for (stretch, is_open) in closed.chain(open.map(|it| (it, true))) {
                stretches.extend(
                    (stretch.lines.len() >= shortest).then_some((stretch, sum.by, is_open)),
                );
            }
        }
        // Where paired lines are unrelated, a wrong shift may win by a little, too.
        let first = stretches.iter().map(|(it, ..)| it.lines.clone()).min_by_key(|it| it.start);
        if let Some(first) = first {
            stretches.retain(|(it, ..)| it.lines.start < first.start + first.len() / 2);
            let (stretch, by, reaches_the_end) =
                stretches.into_iter().max_by_key(|it| it.0.height)?;
            return Some(Finding::Shifted { lines: stretch.lines, by, reaches_the_end });
        }
        let [wins, losses] = [|it: &Sum| it.wins, |it: &Sum| it.losses]
            .map(|count| self.sums.iter().map(count).sum::<usize>() / self.sums.len());
        (wins + losses >= FEWEST_TELLING && losses * 10 < wins * 12).then_some(Finding::Unrelated)
    }
}

/// When each word of one side was last seen.
struct Recurrences {
    last_line: Vec<u32>,
    line: u32,
    /// The sorted gaps of the last few lines, the newest first.
    recent: VecDeque<Vec<u32>>,
}

impl Recurrences {
    fn new() -> Self {
        Self { last_line: vec![0; SLOTS], line: 0, recent: VecDeque::new() }
    }

    fn add(&mut self, text: &str) {
        self.line += 1;
        let mut gaps = Vec::new();
        for stem in words::stems(text) {
            let last = std::mem::replace(&mut self.last_line[stem as usize % SLOTS], self.line);
            // Nearly every line shares a word with the one before.
            gaps.extend(Some(self.line - last).filter(|&gap| last > 0 && gap > 1));
        }
        gaps.sort_unstable();
        gaps.dedup();
        self.recent.truncate(LARGEST_SHIFT);
        self.recent.push_front(gaps);
    }
}

/// About how many bits of coincidence it would take for two lines to share the gaps that they do.
fn shared(mut first: &[u32], mut second: &[u32]) -> u32 {
    let mut bits = 0;
    while let ([a, ..], [b, ..]) = (first, second) {
        bits += if a == b { a.ilog2() } else { 0 };
        (first, second) = (&first[usize::from(a <= b)..], &second[usize::from(b <= a)..]);
    }
    bits
}

struct Stretch {
    lines: Range<usize>,
    height: i64,
}

/// The evidence for one shift.
#[derive(Default)]
struct Sum {
    by: isize,
    value: i64,
    onset: Onset,
    /// From the onset to where the sum was highest.
    rise: Range<usize>,
    peak: i64,
    stretches: Vec<Stretch>,
    wins: usize,
    losses: usize,
}

/// A second cumulative sum, of bits, which is less sure that a shift began but surer where.
#[derive(Default)]
struct Onset {
    bits: f32,
    last_paired_line: usize,
}

impl Onset {
    fn add(&mut self, line: usize, bits: f32) {
        self.bits += bits;
        if self.bits < 0.0 {
            *self = Self { bits: 0.0, last_paired_line: line };
        }
    }
}

impl Sum {
    /// `shifted` is how the shifted lines compare with the paired ones.
    fn add(&mut self, line: usize, shifted: Ordering) {
        match shifted {
            Ordering::Equal => {}
            Ordering::Greater => {
                self.wins += 1;
                if self.peak < CONVINCING {
                    self.rise.start = self.onset.last_paired_line + 1;
                }
                self.value += 1;
                if self.value > self.peak {
                    (self.peak, self.rise.end) = (self.value, line);
                }
            }
            Ordering::Less => {
                self.losses += 1;
                self.value -= PENALTY;
                if self.value <= (self.peak - 2 * CONVINCING).max(0) {
                    if let Some(stretch) = self.stretch() {
                        self.stretches.push(stretch);
                        self.onset = Onset { bits: 0.0, last_paired_line: line };
                    }
                    (self.value, self.peak) = (0, 0);
                }
            }
        }
    }

    fn stretch(&self) -> Option<Stretch> {
        (self.peak >= CONVINCING).then(|| Stretch { lines: self.rise.clone(), height: self.peak })
    }
}
