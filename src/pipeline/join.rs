//! Making the hypotheses of a line from those of its sentences.

use serde_json::{Map, Value};

use super::{Alignment, Hypothesis};
use crate::events;
use crate::text::characters::is_cjk;

/// An alignment is a dense matrix, which for a whole book on one line would not fit in memory.
const MOST_ALIGNED_WORDS: usize = 4096;

/// The sentences of a line, translated.
pub struct Parts<'a> {
    /// The text before each sentence, and last the text after them all.
    pub gaps: &'a [String],
    pub sentences: Vec<Vec<Hypothesis>>,
    pub pretokenized: bool,
}

impl Parts<'_> {
    /// The best `n_best` choices of one hypothesis for each sentence, by the sum of their scores.
    pub fn join(mut self, n_best: usize) -> Vec<Hypothesis> {
        if let ([before, after], [only]) = (self.gaps, &mut self.sentences[..]) {
            only.iter_mut().for_each(|found| found.text = format!("{before}{}{after}", found.text));
            return std::mem::take(only);
        }
        // After each sentence: a score, the choice that it extends, and the hypothesis that it adds.
        let mut choices = vec![vec![(0.0, 0, 0)]];
        for (index, hypotheses) in self.sentences.iter().enumerate() {
            let mut extended = Vec::new();
            for (earlier, &(score, ..)) in choices[index].iter().enumerate() {
                let added = hypotheses.iter().enumerate();
                extended.extend(added.map(|(added, found)| (score + found.score, earlier, added)));
            }
            extended.sort_by(|a: &(f64, usize, usize), b| b.0.total_cmp(&a.0));
            choices.push(extended[..n_best.clamp(1, extended.len())].to_vec());
        }
        let trace_back = |mut choice: usize| {
            let mut chosen = Vec::new();
            for (hypotheses, choices) in self.sentences.iter().zip(&choices[1..]).rev() {
                let (_, earlier, added) = choices[choice];
                chosen.push(&hypotheses[added]);
                choice = earlier;
            }
            chosen.reverse();
            self.concatenate(&chosen)
        };
        (0..choices[self.sentences.len()].len()).map(trace_back).collect()
    }

    fn concatenate(&self, chosen: &[&Hypothesis]) -> Hypothesis {
        let mut text = self.gaps[0].clone();
        for (index, sentence) in chosen.iter().enumerate() {
            let (gap, next) = (self.gaps[index + 1].as_str(), chosen.get(index + 1));
            text += &sentence.text;
            text += match gap {
                // Whether sentences stand apart depends on the target's script.
                "" | " " if next.is_some() => {
                    // The stop alone may be a copy of the source's.
                    let is_cjk_letter = |next: char| is_cjk(next) && next.is_alphabetic();
                    let is_unspaced =
                        text.ends_with(is_cjk) && sentence.text.contains(is_cjk_letter);
                    if is_unspaced && !self.pretokenized { "" } else { " " }
                }
                _ => gap,
            };
        }
        let summary = |sentence: &&Hypothesis| {
            let mut summary = Map::from_iter([
                ("text".to_owned(), sentence.text.clone().into()),
                ("score".to_owned(), sentence.score.into()),
            ]);
            summary.extend(sentence.details.clone());
            Value::Object(summary)
        };
        Hypothesis {
            text,
            score: chosen.iter().fold(0.0, |sum, sentence| sum + sentence.score),
            alignment: joined_alignment(chosen),
            features: summed_features(chosen),
            details: Map::from_iter([(
                "sentences".to_owned(),
                chosen.iter().map(summary).collect(),
            )]),
        }
    }
}

fn summed_features(chosen: &[&Hypothesis]) -> Vec<f32> {
    let mut sums = vec![0.0; chosen.iter().map(|one| one.features.len()).max().unwrap_or(0)];
    for sentence in chosen {
        sums.iter_mut().zip(&sentence.features).for_each(|(sum, value)| *sum += value);
    }
    sums
}

fn joined_alignment(chosen: &[&Hypothesis]) -> Option<Alignment> {
    let parts: Vec<_> = chosen.iter().filter_map(|sentence| sentence.alignment.as_ref()).collect();
    let words: usize = parts.iter().map(|part| part.source.len()).sum();
    if words > MOST_ALIGNED_WORDS {
        events::warn(format_args!(
            "a line of {words} words gets no alignment; the most is {MOST_ALIGNED_WORDS}"
        ));
        return None;
    }
    (!parts.is_empty()).then(|| Alignment::joined(&parts))
}
