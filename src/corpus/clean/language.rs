//! Sides in another script or language than the rest of their column. The corpus itself says what
//! each language looks like, so any will do, provided that most of the corpus is right.

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use unicode_script::Script;

use crate::corpus::profile::{Fit, Profile};
use crate::corpus::{Pair, words};

/// A script is at home in a column if it is the main one of this share of the lines.
const USUAL_SHARE: f64 = 0.25;
/// How many pairs the profiles are learned from.
const SAMPLE_PAIRS: usize = 20_000;
/// Foreign lines would teach a profile their language. So it is learned several times, each time
/// from the share of the lines that fitted the last one best.
const KEPT_SHARES: [f64; 3] = [0.7, 0.7, 0.85];
/// In nats: how much likelier a side must be as the other side's language, or as mere letters.
const OTHER_SIDE_MARGIN: f32 = 5.0;
const FOREIGN_MARGIN: f32 = 12.0;
/// In nats a letter. Where context usually gains less, as in a small corpus of Chinese, sound lines
/// often lose by it, and are allowed the difference.
const SOUND_GAIN: f32 = 0.6;

/// Each side without the words that the other has too: names say nothing of a language.
fn own_words(pair: &Pair) -> [String; 2] {
    let sides = [&pair.source, &pair.target].map(|side| side.to_lowercase());
    [0, 1].map(|side| {
        let others: FxHashSet<_> = words::split(&sides[1 - side]).collect();
        let own = words::split(&sides[side]).filter(|word| !others.contains(word));
        own.collect::<Vec<_>>().join(" ")
    })
}

/// For each pair, whether a side is mostly in a script that is unusual in its column.
pub fn in_wrong_script(pairs: &[Pair]) -> Vec<bool> {
    let scripts: Vec<[Option<Script>; 2]> =
        pairs.par_iter().map(|pair| own_words(pair).map(|it| words::main_script(&it))).collect();
    let mut counts = FxHashMap::<_, usize>::default();
    for column in scripts.iter().flat_map(|both| both.iter().enumerate()) {
        *counts.entry(column).or_default() += 1;
    }
    let is_unusual = |column: (usize, &Option<Script>)| {
        column.1.is_some() && (counts[&column] as f64) < USUAL_SHARE * pairs.len() as f64
    };
    scripts.iter().map(|both| both.iter().enumerate().any(is_unusual)).collect()
}

/// For each pair, whether a side is not in the language of its column.
pub fn in_wrong_language(pairs: &[Pair]) -> Vec<bool> {
    let texts: Vec<[String; 2]> = pairs.par_iter().map(own_words).collect();
    let learn = |side: usize| Column::learn(&texts.iter().map(|it| &*it[side]).collect::<Vec<_>>());
    let columns: [Column; 2] = rayon::join(|| learn(0), || learn(1)).into();
    let is_wrong = |(at, both): (usize, &[String; 2])| {
        (0..2).any(|side| {
            let [own, other] = [side, 1 - side].map(|column| columns[column].fit(at, &both[side]));
            own.gain() + columns[side].allowance * (own.letters as f32) < -FOREIGN_MARGIN
                || other.in_context > own.in_context + OTHER_SIDE_MARGIN
        })
    };
    texts.par_iter().enumerate().map(is_wrong).collect()
}

struct Column {
    /// Of the even and of the odd lines, so that no line is judged by what it taught.
    profiles: [Profile; 2],
    /// In nats a letter: see [`SOUND_GAIN`].
    allowance: f32,
}

impl Column {
    fn learn(lines: &[&str]) -> Self {
        // An odd step takes even and odd lines in turn.
        let step = lines.len().div_ceil(SAMPLE_PAIRS) | 1;
        let mut sample: Vec<usize> = (0..lines.len()).step_by(step).collect();
        let of = |chosen: &[usize]| {
            let half =
                |parity| chosen.iter().filter(move |&at| at % 2 == parity).map(|&at| lines[at]);
            Self { profiles: [0, 1].map(|parity| Profile::of(half(parity))), allowance: 0.0 }
        };
        let mut column = of(&sample);
        for share in KEPT_SHARES {
            sample.sort_by_cached_key(|&at| {
                let fit = column.fit(at, lines[at]);
                (-1e3 * fit.in_context / fit.letters.max(1) as f32) as i32
            });
            column = of(&sample[..(sample.len() as f64 * share) as usize]);
        }
        let fits: Vec<_> = sample.iter().map(|&at| column.fit(at, lines[at])).collect();
        let letters: usize = fits.iter().map(|fit| fit.letters).sum();
        let usual_gain = fits.iter().map(Fit::gain).sum::<f32>() / letters.max(1) as f32;
        Self { allowance: (SOUND_GAIN - usual_gain).max(0.0), ..column }
    }

    fn fit(&self, line: usize, text: &str) -> Fit {
        self.profiles[1 - line % 2].fit(text)
    }
}
