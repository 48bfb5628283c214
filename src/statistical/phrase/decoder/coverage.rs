//! Which source words are translated. The distortion limit keeps all that is in doubt within a
//! short window, so the size does not grow with the sentence.

use std::ops::Range;

/// With the longest phrase, the window must fit in 64 bits.
pub const MAX_DISTORTION: usize = 32;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Coverage {
    /// All words before this one are covered.
    pub first_gap: usize,
    /// Bit i stands for word `first_gap + i`.
    window: u64,
}

impl Coverage {
    fn bits(self, span: &Range<usize>) -> u64 {
        ((1 << span.len()) - 1) << (span.start - self.first_gap)
    }

    /// Whether `span` is free, and a jump back from its end to the first gap would be in `limit`.
    pub fn admits(self, span: &Range<usize>, limit: usize) -> bool {
        (span.start == self.first_gap || span.end - self.first_gap <= limit)
            && self.window & self.bits(span) == 0
    }

    pub fn with(self, span: &Range<usize>) -> Self {
        let window = self.window | self.bits(span);
        let closed = window.trailing_ones();
        Self { first_gap: self.first_gap + closed as usize, window: window >> closed }
    }

    /// The gaps between covered words.
    pub fn gaps(self) -> impl Iterator<Item = Range<usize>> {
        let Self { first_gap: mut start, mut window } = self;
        std::iter::from_fn(move || {
            let free = (window != 0).then(|| window.trailing_zeros())?;
            let passed = free + (window >> free).trailing_ones();
            let gap = start..start + free as usize;
            (start, window) = (start + passed as usize, window >> passed);
            Some(gap)
        })
    }

    /// No word from here on is covered.
    pub fn frontier(self) -> usize {
        self.first_gap + (u64::BITS - self.window.leading_zeros()) as usize
    }
}
