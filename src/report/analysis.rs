//! The part of the page that says why the scores differ.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::Report;
use super::chart::{Axis, Chart, Series};
use super::markup::isolated;
use super::table::time_unit;
use crate::metrics::breakdown::{self, NgramCounts, Tokens};
use crate::metrics::words;

const LENGTH_BUCKETS: usize = 6;
const FREQUENCY_BUCKETS: [(RangeInclusive<u32>, &str); 6] = [
    (0..=0, "unseen"),
    (1..=1, "1"),
    (2..=9, "2–9"),
    (10..=99, "10–99"),
    (100..=999, "100–999"),
    (1000..=u32::MAX, "1000+"),
];
/// Greater differences in length share the outermost buckets.
const MAX_LENGTH_DIFFERENCE: isize = 5;
const WINS_SHOWN: usize = 8;

/// The first reference and every output, in BLEU's tokens.
struct Analysis<'a> {
    report: &'a Report,
    reference: &'a [Tokens<'a>],
    outputs: &'a [Vec<Tokens<'a>>],
    matched: Vec<NgramCounts<'a>>,
}

impl Report {
    pub(super) fn analysis(&self) -> String {
        let comparison = &self.comparison;
        let outputs = comparison.systems.iter().map(|system| &system.output);
        let spaced: Vec<Vec<String>> = (comparison.references[..1].iter().chain(outputs))
            .map(|lines| lines.iter().map(|line| comparison.settings.tokenize(line)).collect())
            .collect();
        let texts: Vec<Vec<Tokens>> = (spaced.iter())
            .map(|lines| lines.iter().map(|line| words(line).collect()).collect())
            .collect();
        let (reference, outputs) = (&texts[0], &texts[1..]);
        let matched = outputs.iter().map(|output| breakdown::matched_ngrams(output, reference));
        let analysis = Analysis { report: self, reference, outputs, matched: matched.collect() };
        format!(
            r#"<section id="why"><h2>Where the differences are</h2><div class="cards">{}{}{}{}</div></section>{}"#,
            analysis.by_length(),
            analysis.by_frequency(),
            analysis.length_ratio(),
            self.learning_curves().unwrap_or_default(),
            analysis.ngram_wins(),
        )
    }

    fn learning_curves(&self) -> Option<String> {
        let systems = &self.comparison.systems;
        let is_drawn = |&index: &usize| !systems[index].curve.is_empty();
        let drawn: Vec<_> = (0..systems.len()).filter(is_drawn).collect();
        let times = drawn.iter().flat_map(|&index| &systems[index].curve).map(|point| point[0]);
        let longest = times.reduce(f64::max)?;
        let (unit, length) = time_unit(longest);
        let x =
            Axis::covering(&format!("training time ({unit})"), [0.0, longest / length].into_iter());
        let series = drawn.iter().map(|&index| {
            let points = match &systems[index].curve[..] {
                &[[_, score]] => vec![[0.0, score], [x.end(), score]],
                curve => curve.iter().map(|&[seconds, score]| [seconds / length, score]).collect(),
            };
            self.series(index, points)
        });
        let chart = Chart { series: series.collect(), x, y_label: "validation BLEU".to_owned() };
        let legend = drawn.iter().map(|&index| self.label(index)).collect();
        let caption = "A system with one score, such as a phrase-based one, is a level line.";
        Some(figure("Learning curves", caption, &chart, legend))
    }

    fn series(&self, system: usize, points: Vec<[f64; 2]>) -> Series {
        Series {
            name: self.comparison.systems[system].name.clone(),
            class: self.class(system),
            points,
        }
    }

    /// A chart in which `value(system, category)` gives each point.
    fn category_chart(
        &self,
        [x_label, y_label]: [&str; 2],
        categories: Vec<String>,
        value: impl Fn(usize, usize) -> Option<f64>,
    ) -> Chart {
        let series = (0..self.comparison.systems.len()).map(|system| {
            let point = |category| Some([category as f64, value(system, category)?]);
            self.series(system, (0..categories.len()).filter_map(point).collect())
        });
        let series = series.collect();
        Chart { series, x: Axis::categories(x_label, categories), y_label: y_label.to_owned() }
    }

    fn legend(&self) -> Vec<String> {
        (0..self.comparison.systems.len()).map(|system| self.label(system)).collect()
    }
}

impl Analysis<'_> {
    fn by_length(&self) -> String {
        let lengths: Vec<_> = self.reference.iter().map(Vec::len).collect();
        let buckets = length_buckets(&lengths);
        let names = buckets.iter().map(|bucket| match (bucket.start(), bucket.end()) {
            (start, end) if start == end => start.to_string(),
            (start, end) => format!("{start}–{end}"),
        });
        let scores = &self.report.scores[0];
        let labels = ["tokens in the reference", scores[0].metric.name()];
        let chart = self.report.category_chart(labels, names.collect(), |system, bucket| {
            let lines = (0..lengths.len()).filter(|&line| buckets[bucket].contains(&lengths[line]));
            Some(scores[system].of_lines(lines))
        });
        let caption = "The test set in groups of about equal size.";
        figure("Quality by sentence length", caption, &chart, self.report.legend())
    }

    fn by_frequency(&self) -> String {
        let mut in_reference = FxHashMap::<String, u32>::default();
        for &word in self.reference.iter().flatten() {
            *in_reference.entry(word.to_owned()).or_default() += 1;
        }
        let (counts, place) = match &self.report.comparison.training_counts {
            Some(counts) => (counts, "the training data"),
            None => (&in_reference, "the reference"),
        };
        let frequency = |word: &str| counts.get(word).copied().unwrap_or(0);
        let buckets: Vec<_> = (FREQUENCY_BUCKETS.iter())
            .filter(|(range, _)| in_reference.keys().any(|word| range.contains(&frequency(word))))
            .collect();
        let names = buckets.iter().map(|(_, name)| name.to_string()).collect();
        let labels = [&format!("occurrences in {place}"), "word F1"];
        let chart = self.report.category_chart(labels, names, |system, bucket| {
            let belongs = |word: &str| buckets[bucket].0.contains(&frequency(word));
            breakdown::word_f1(
                &self.outputs[system],
                self.reference,
                &self.matched[system],
                belongs,
            )
        });
        let caption = "From rare words to common ones.";
        figure("Word accuracy by frequency", caption, &chart, self.report.legend())
    }

    fn length_ratio(&self) -> String {
        let limit = MAX_LENGTH_DIFFERENCE;
        let names = (-limit..=limit).map(|difference| match difference {
            0 => "0".to_owned(),
            _ if difference == -limit => format!("≤{difference}"),
            _ if difference == limit => format!("≥{difference:+}"),
            _ => format!("{difference:+}"),
        });
        let labels = ["tokens more than the reference", "% of sentences"];
        let chart = self.report.category_chart(labels, names.collect(), |system, bucket| {
            let pairs = self.outputs[system].iter().zip(self.reference);
            let differences =
                pairs.map(|(ours, theirs)| ours.len() as isize - theirs.len() as isize);
            let count =
                differences.filter(|d| (*d).clamp(-limit, limit) + limit == bucket as isize);
            Some(100.0 * count.count() as f64 / self.reference.len().max(1) as f64)
        });
        let length = |text: &[Tokens]| text.iter().map(Vec::len).sum::<usize>() as f64;
        let legend = self.outputs.iter().enumerate().map(|(system, output)| {
            let ratio = length(output) / length(self.reference).max(1.0);
            format!("{} <b>{ratio:.3}</b>", self.report.label(system))
        });
        let caption = "The legend gives the overall ratio.";
        figure("Length ratio", caption, &chart, legend.collect())
    }

    fn ngram_wins(&self) -> String {
        let baseline = self.report.comparison.baseline;
        let cards: String = (0..self.outputs.len())
            .filter(|&system| system != baseline)
            .map(|system| {
                let (ahead, behind) = (self.wins(system, baseline), self.wins(baseline, system));
                format!(r#"<div class="card wins">{ahead}{behind}</div>"#)
            })
            .collect();
        if cards.is_empty() {
            return cards;
        }
        format!(
            r#"<section id="ngrams"><h2>The n-grams that each system wins on</h2>
<p class="hint">Each system against the baseline: how often the winner and the other got the n-gram right.</p>
<div class="cards">{cards}</div></section>"#
        )
    }

    fn wins(&self, winner: usize, loser: usize) -> String {
        let wins = breakdown::wins(&self.matched[winner], &self.matched[loser], WINS_SHOWN);
        let item = |win: &breakdown::Win| {
            format!(
                "<li>{}<span><b>{}</b> : {}</span></li>",
                isolated(&win.ngram),
                win.ours,
                win.theirs
            )
        };
        let items: String = wins.iter().map(item).collect();
        let items = if wins.is_empty() { r#"<li class="hint">None</li>"# } else { &items };
        format!("<div><h3>{}</h3><ol>{items}</ol></div>", self.report.label(winner))
    }
}

/// Ranges that cover `lengths`, each with about the same share of them.
fn length_buckets(lengths: &[usize]) -> Vec<RangeInclusive<usize>> {
    let mut sorted = lengths.to_vec();
    sorted.sort_unstable();
    let (mut buckets, mut rest) = (Vec::new(), &sorted[..]);
    while let Some(&shortest) = rest.first() {
        let longest = rest[rest.len().div_ceil(LENGTH_BUCKETS - buckets.len()) - 1];
        buckets.push(shortest..=longest);
        rest = &rest[rest.partition_point(|&length| length <= longest)..];
    }
    buckets
}

fn figure(title: &str, caption: &str, chart: &Chart, legend: Vec<String>) -> String {
    let legend: String = legend.iter().map(|entry| format!("<li>{entry}</li>")).collect();
    format!(
        r#"<figure class="card"><h3>{title}</h3><p class="hint">{caption}</p>{}<ul class="legend">{legend}</ul></figure>"#,
        chart.svg()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_share_out_the_sentences_and_never_split_a_length() {
        let lengths: Vec<_> = (1..=12).collect();
        assert_eq!(length_buckets(&lengths), [1..=2, 3..=4, 5..=6, 7..=8, 9..=10, 11..=12]);
        assert_eq!(length_buckets(&[3, 3, 3, 3, 3, 3, 9]), [3..=3, 9..=9]);
        assert!(length_buckets(&[]).is_empty());
    }
}
