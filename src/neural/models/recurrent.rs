//! Recurrent cells, and the order in which a batch goes through them.

use std::cmp::Reverse;
use std::ops::Range;

use candle_core::{Result, Tensor};

use crate::ops::{CellKind, Graph, Layout, Linear};

pub struct Cell {
    kind: CellKind,
    hidden: usize,
    /// Kept apart from [`Cell::step`], so that one product can serve all time steps.
    pub from_input: Linear,
    from_state: Linear,
}

impl Cell {
    pub fn new(
        layout: &mut Layout,
        name: &str,
        kind: CellKind,
        inputs: usize,
        hidden: usize,
    ) -> Self {
        let from_input =
            Linear::new(layout, &format!("{name}.from_input"), inputs, kind.gates() * hidden);
        let from_state =
            Linear::new(layout, &format!("{name}.from_state"), hidden, kind.gates() * hidden);
        Self { kind, hidden, from_input, from_state }
    }

    pub fn state_width(&self) -> usize {
        self.kind.state_parts() * self.hidden
    }

    /// The part of a state that other layers see: `[rows, hidden]`.
    pub fn output(&self, graph: &mut Graph, state: &Tensor) -> Result<Tensor> {
        graph.take_columns(state, 0..self.hidden)
    }

    /// The next state. `input_gates` is the input after [`Cell::from_input`].
    pub fn step(&self, graph: &mut Graph, input_gates: &Tensor, state: &Tensor) -> Result<Tensor> {
        let output = self.output(graph, state)?;
        let state_gates = graph.linear(&self.from_state, &output)?;
        graph.cell(self.kind, input_gates, &state_gates, state)
    }

    /// Reads every sentence from a zero state: `[tokens, inputs]` to `[tokens, hidden]`.
    pub fn read(&self, graph: &mut Graph, x: &Tensor, timeline: &Timeline) -> Result<Tensor> {
        let all_gates = graph.linear(&self.from_input, x)?;
        let mut states: Vec<Tensor> = Vec::new();
        for rows in &timeline.steps {
            let gates = graph.take_rows(&all_gates, rows)?;
            let state = match states.last() {
                Some(state) => graph.first_rows(state, rows.len())?,
                None => graph.zeros_for(&gates, self.state_width())?,
            };
            states.push(self.step(graph, &gates, &state)?);
        }
        let states = timeline.by_sentence(graph, &states)?;
        self.output(graph, &states)
    }
}

/// Takes the sentences longest first, so that those still running at a time step are always the
/// first rows of the state and nothing is padded.
pub struct Timeline {
    /// The sentences, longest first.
    pub order: Vec<usize>,
    /// For each time step, the token that each running sentence reads.
    pub steps: Vec<Vec<u32>>,
}

impl Timeline {
    pub fn forwards(sentences: &[Range<usize>]) -> Self {
        Self::new(sentences, |span, time| span.clone().nth(time))
    }

    pub fn backwards(sentences: &[Range<usize>]) -> Self {
        Self::new(sentences, |span, time| span.clone().nth_back(time))
    }

    fn new(
        sentences: &[Range<usize>],
        token_at: impl Fn(&Range<usize>, usize) -> Option<usize>,
    ) -> Self {
        let mut order: Vec<usize> = (0..sentences.len()).collect();
        order.sort_by_key(|&sentence| Reverse(sentences[sentence].len()));
        let step = |time| -> Vec<u32> {
            order
                .iter()
                .map_while(|&sentence| Some(token_at(&sentences[sentence], time)? as u32))
                .collect()
        };
        let steps = (0..).map(step).take_while(|tokens| !tokens.is_empty()).collect();
        Self { order, steps }
    }

    /// From one tensor for each time step back to one row for each token.
    pub fn by_sentence(&self, graph: &mut Graph, by_time: &[Tensor]) -> Result<Tensor> {
        let mut rows = vec![0; self.steps.iter().map(Vec::len).sum()];
        for (row, &token) in (0..).zip(self.steps.iter().flatten()) {
            rows[token as usize] = row;
        }
        let stacked = graph.stack_rows(by_time)?;
        graph.take_rows(&stacked, &rows)
    }
}
