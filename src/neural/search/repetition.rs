//! Tokens that would make a hypothesis repeat itself.

use crate::pipeline::Options;

/// How often a run of tokens may stand in a row, unless the source repeats itself more.
const MOST_COPIES: usize = 4;
/// Longer loops are left to the length limit.
const LONGEST_PERIOD: usize = 16;

pub struct Repetition {
    most_copies: Option<usize>,
    blocked_ngram: Option<usize>,
}

impl Repetition {
    pub fn new(source: &[u32], options: &Options) -> Self {
        let copies_in_source = (1..=LONGEST_PERIOD)
            .flat_map(|period| {
                let ends = 1..=source.len();
                ends.map(move |end| 1 + repeated_suffix(&source[..end], period) / period)
            })
            .max();
        let allowed = Some(options.max_repeats.unwrap_or(MOST_COPIES)).filter(|&most| most > 0);
        // Twice, since the target's subwords may be shorter than the source's.
        let most_copies = allowed.map(|most| most.max(2 * copies_in_source.unwrap_or(0)));
        Self { most_copies, blocked_ngram: options.no_repeat_ngram }
    }

    pub fn banned_after(&self, tokens: &[u32]) -> impl Iterator<Item = u32> {
        let loops = (1..=LONGEST_PERIOD)
            .filter(|&period| {
                self.most_copies
                    .is_some_and(|most| repeated_suffix(tokens, period) >= (most - 1) * period)
            })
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
