//! Where systems differ: by word frequency and by n-gram, after compare-mt (Neubig et al. 2019).
//!
//! Everything here takes tokenised sentences and one reference.

use rustc_hash::FxHashMap;

use super::bleu::ORDER;

pub type Tokens<'a> = Vec<&'a str>;
pub type NgramCounts<'a> = FxHashMap<&'a [&'a str], u32>;

/// How often each n-gram of the reference is matched by `output`, clipped in each sentence.
pub fn matched_ngrams<'a>(
    output: &'a [Tokens<'a>],
    reference: &'a [Tokens<'a>],
) -> NgramCounts<'a> {
    let counts = |sentence: &'a Tokens<'a>| {
        let mut counts = NgramCounts::default();
        let ngrams = (1..=ORDER).flat_map(|order| sentence.windows(order));
        ngrams.for_each(|ngram| *counts.entry(ngram).or_default() += 1);
        counts
    };
    let mut matched = NgramCounts::default();
    for (hypothesis, reference) in output.iter().zip(reference) {
        let wanted = counts(reference);
        for (ngram, count) in counts(hypothesis) {
            if let Some(&limit) = wanted.get(ngram) {
                *matched.entry(ngram).or_default() += count.min(limit);
            }
        }
    }
    matched
}

/// The F1 score from 0 to 100 on the words that `belongs` picks; `None` if the reference has none.
pub fn word_f1(
    output: &[Tokens],
    reference: &[Tokens],
    matched: &NgramCounts,
    belongs: impl Fn(&str) -> bool,
) -> Option<f64> {
    let count = |text: &[Tokens]| text.iter().flatten().filter(|word| belongs(word)).count();
    let (produced, wanted) = (count(output), count(reference));
    let words = matched.iter().filter(|(ngram, _)| ngram.len() == 1 && belongs(ngram[0]));
    let matches: u32 = words.map(|(_, &count)| count).sum();
    (wanted > 0).then(|| 200.0 * f64::from(matches) / (produced + wanted) as f64)
}

/// An n-gram that one system gets right more often than another.
#[derive(Debug, PartialEq)]
pub struct Win {
    pub ngram: String,
    pub ours: u32,
    pub theirs: u32,
}

/// The `limit` n-grams with the surest lead, by the sign test's z-score, with none inside another.
pub fn wins(ours: &NgramCounts, theirs: &NgramCounts, limit: usize) -> Vec<Win> {
    let counts =
        ours.iter().map(|(&ngram, &n)| (ngram, n, theirs.get(ngram).copied().unwrap_or(0)));
    let mut leads: Vec<_> = counts.filter(|&(_, ours, theirs)| ours > theirs).collect();
    let z = |ours: u32, theirs: u32| f64::from(ours - theirs) / f64::from(ours + theirs).sqrt();
    leads.sort_by(|a, b| {
        let by_lead = z(b.1, b.2).total_cmp(&z(a.1, a.2));
        by_lead.then(b.0.len().cmp(&a.0.len())).then(a.0.cmp(b.0))
    });
    let holds = |long: &[&str], short: &[&str]| long.windows(short.len()).any(|part| part == short);
    let mut chosen: Vec<(&[&str], u32, u32)> = Vec::new();
    for lead in leads {
        if chosen.len() == limit {
            break;
        }
        if !chosen.iter().any(|other| holds(other.0, lead.0) || holds(lead.0, other.0)) {
            chosen.push(lead);
        }
    }
    chosen
        .into_iter()
        .map(|(ngram, ours, theirs)| Win { ngram: ngram.join(" "), ours, theirs })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(lines: &[&'static str]) -> Vec<Tokens<'static>> {
        lines.iter().map(|line| line.split(' ').collect()).collect()
    }

    #[test]
    fn word_f1_clips_repeats_and_keeps_to_its_words() {
        let (output, reference) = (text(&["a a a b"]), text(&["a b c"]));
        let matched = matched_ngrams(&output, &reference);
        let f1 = |word| word_f1(&output, &reference, &matched, |other| other == word);
        assert_eq!(["a", "b", "c", "d"].map(f1), [Some(50.0), Some(100.0), Some(0.0), None]);
    }

    #[test]
    fn a_win_is_listed_once_by_its_longest_ngram() {
        let reference = text(&["gives up now", "gives up"]);
        let (good, bad) = (text(&["gives up x", "gives up"]), text(&["x now", "x"]));
        let (good, bad) = (matched_ngrams(&good, &reference), matched_ngrams(&bad, &reference));
        assert_eq!(wins(&good, &bad, 5), [Win { ngram: "gives up".into(), ours: 2, theirs: 0 }]);
        assert_eq!(wins(&bad, &good, 5), [Win { ngram: "now".into(), ours: 1, theirs: 0 }]);
    }
}
