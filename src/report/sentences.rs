//! The parts of the page that show single sentences: alignments, and the searchable table.

use serde_json::json;

use super::Report;
use super::markup::{html, isolated, script_json};
use crate::pipeline::Alignment;

impl Report {
    pub(super) fn alignments(&self) -> String {
        let systems = &self.comparison.systems;
        let mut lines: Vec<_> = systems.iter().flat_map(|s| &s.alignments).map(|a| a.0).collect();
        lines.sort_unstable();
        lines.dedup();
        if lines.is_empty() {
            return String::new();
        }
        let example = |&line: &usize| {
            let maps = systems.iter().enumerate().filter_map(|(index, system)| {
                let (_, alignment) = system.alignments.iter().find(|found| found.0 == line)?;
                let (class, label) = (self.class(index), self.label(index));
                let map = heat_map(alignment);
                Some(format!(r#"<figure class="{class}"><h3>{label}</h3>{map}</figure>"#))
            });
            let source = self.comparison.sources.as_ref().map_or("", |sources| &sources[line]);
            format!(
                r#"<div class="card example"><p dir="auto">{}</p><p class="hint" dir="auto">{}</p><div class="maps">{}</div></div>"#,
                html(source),
                html(&self.comparison.references[0][line]),
                maps.collect::<String>()
            )
        };
        format!(
            r#"<section id="alignments"><h2>What each word was translated from</h2>
<p class="hint">The source runs across and the translation down. A neural system shows its attention weights, and a phrase-based one its word links.</p>{}</section>"#,
            lines.iter().map(example).collect::<String>()
        )
    }

    /// The script fills the table from the data, a page at a time, so large test sets stay quick.
    pub(super) fn sentence_table(&self) -> String {
        let comparison = &self.comparison;
        let systems = comparison.systems.iter().enumerate().map(|(index, system)| {
            let rounded = |score: f64| (10.0 * score).round() / 10.0;
            let scores: Vec<Vec<f64>> = (self.scores_of(index))
                .map(|score| score.sentences().into_iter().map(rounded).collect())
                .collect();
            json!({ "name": system.name, "class": self.class(index), "lines": system.output, "scores": scores })
        });
        let metrics = (comparison.metrics.iter())
            .map(|metric| json!({ "name": metric.name(), "direction": metric.direction() }));
        let data = json!({
            "sources": comparison.sources,
            "references": comparison.references,
            "systems": systems.collect::<Vec<_>>(),
            "metrics": metrics.collect::<Vec<_>>(),
            "baseline": comparison.baseline,
        });
        format!(
            r#"{}<script id="data" type="application/json">{}</script><script>{}</script>"#,
            include_str!("sentences.html"),
            script_json(&data),
            include_str!("sentences.js")
        )
    }
}

fn heat_map(alignment: &Alignment) -> String {
    let header =
        |token: &String| format!(r#"<th scope="col"><span>{}</span></th>"#, isolated(token));
    let cell = |weight: f32| match weight {
        0.01.. => format!(r#"<td style="--w:{weight:.2}" title="{weight:.2}"></td>"#),
        _ => "<td></td>".to_owned(),
    };
    let rows = alignment.target.iter().zip(0..alignment.weights.len()).map(|(token, row)| {
        let cells: String =
            (0..alignment.source.len()).map(|column| cell(alignment.weight(row, column))).collect();
        format!(r#"<tr><th scope="row">{}</th>{cells}</tr>"#, isolated(token))
    });
    format!(
        r#"<table class="heat"><tr><th></th>{}</tr>{}</table>"#,
        alignment.source.iter().map(header).collect::<String>(),
        rows.collect::<String>()
    )
}
