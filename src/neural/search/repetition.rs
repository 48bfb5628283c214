//! Tokens that would make a hypothesis repeat itself.

/// How often a run of tokens may stand in a row, unless the source repeats itself more.
const MOST_COPIES: usize = 4;
/// Longer loops are left to the length limit.
const LONGEST_PERIOD: usize = 16;

pub struct Repetition {
    most_copies: usize,
    blocked_ngram: Option<usize>,
}

impl Repetition {
    pub fn new(source: &[u32], blocked_ngram: Option<usize>) -> Self {
        let copies_in_source = (1..=LONGEST_PERIOD)
            .flat_map(|period| {
                let ends = 1..=source.len();
                ends.map(move |end| 1 + repeated_suffix(&source[..end], period) / period)
            })
            .max();
        // Twice, since the target's subwords may be shorter than the source's.
        Self { most_copies: MOST_COPIES.max(2 * copies_in_source.unwrap_or(0)), blocked_ngram }
    }

    pub fn banned_after(&self, tokens: &[u32]) -> impl Iterator<Item = u32> {
        let loops = (1..=LONGEST_PERIOD)
            .filter(|&period| repeated_suffix(tokens, period) >= (self.most_copies - 1) * period)
            .map(|period| tokens[tokens.len() - period]);
        let ngrams = self.blocked_ngram.into_iter().flat_map(|n| {
            let seen = tokens.windows(n.max(1)).filter_map(<[u32]>::split_last);
            seen.filter(|(_, start)| tokens.ends_with(start)).map(|(&last, _)| last)
        });
        loops.chain(ngrams)
    }
}

/// How many tokens at the end equal the one `period` before them.
fn repeated_suffix(tokens: &[u32], period: usize) -> usize {
    let backwards = tokens.iter().rev();
    backwards.clone().zip(backwards.skip(period)).take_while(|(a, b)| a == b).count()
}
