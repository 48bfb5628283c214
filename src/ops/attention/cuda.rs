use candle_core::{Error, Result, Tensor};

use super::{Attention, Columns, Scoring, Span};
use crate::ops::Kernel;
use crate::ops::cuda::{Backward, CudaOp, Session, Slice};

/// In inference, a block takes at most this many queries.
const TILE_QUERIES: usize = 64;

/// `Bias` of kernels.cuh.
type Bias = (Option<Tensor>, Option<Tensor>, usize, usize);

impl Scoring {
    pub(super) fn bias_on(&self, gpu: &Session) -> Result<Bias> {
        let Some(bias) = &self.bias else { return Ok((None, None, 0, 0)) };
        let (table, buckets) = (gpu.param(bias.table)?, gpu.table(&bias.buckets)?);
        Ok((Some(table), Some(buckets), bias.table.rows, bias.max_distance()))
    }

    pub(super) fn table_on_host(&self, gpu: &Session) -> Result<Option<Tensor>> {
        self.table(|table| Ok(gpu.leaves_on_host()?[table].clone()))
    }
}

/// All or some of the queries of a span.
struct Tile {
    span: Span,
    queries_before: usize,
}

impl Tile {
    fn pairs(&self) -> usize {
        self.span.queries.len() * self.span.keys.len()
    }
}

/// Spans on the device, with the weight of each pair of a query and a key in each head.
pub struct Spans {
    pub table: Tensor,
    count: usize,
    /// Span by span, `[heads, queries, keys]`.
    pub weights: Tensor,
}

impl Spans {
    pub fn new(gpu: &Session, spans: &[Span], heads: usize) -> Result<Self> {
        let whole = |span: &Span| Tile { span: span.clone(), queries_before: 0 };
        Self::of_tiles(gpu, &Vec::from_iter(spans.iter().map(whole)), heads)
    }

    fn of_tiles(gpu: &Session, tiles: &[Tile], heads: usize) -> Result<Self> {
        let (mut words, mut pairs) = (Vec::new(), 0);
        for &Tile { span: Span { ref queries, ref keys }, queries_before } in tiles {
            for number in
                [queries.start, queries.len(), keys.start, keys.len(), pairs, queries_before]
            {
                words.push(u32::try_from(number).map_err(Error::wrap)?);
            }
            pairs += queries.len() * keys.len();
        }
        Ok(Self {
            table: gpu.table(&words)?,
            count: tiles.len(),
            weights: gpu.empty(pairs * heads)?,
        })
    }

    /// `[query][key of its span]`, averaged over the heads.
    pub fn mean_weights(
        &self,
        gpu: &Session,
        spans: &[Span],
        heads: usize,
    ) -> Result<Vec<Vec<f32>>> {
        let (all, mut rows) = (gpu.download(&self.weights)?, Vec::new());
        let mut rest = &all[..];
        for Span { queries, keys } in spans {
            let (pairs, own);
            pairs = queries.len() * keys.len();
            (own, rest) = rest.split_at(heads * pairs);
            let mean = |pair| own[pair..].iter().step_by(pairs).sum::<f32>() / heads as f32;
            let means: Vec<f32> = (0..pairs).map(mean).collect();
            rows.extend(means.chunks(keys.len()).map(<[f32]>::to_vec));
        }
        Ok(rows)
    }
}

impl Attention {
    /// `Heads` of kernels.cuh.
    fn sizes(&self) -> (usize, usize, usize, f32) {
        let size = |columns: &Columns| columns.head_size(self.heads);
        (self.heads, size(&self.keys), size(&self.values), self.scoring.scale)
    }

    /// The queries, keys and values within the inputs, or within their gradients.
    fn slices(&self, mut input: impl FnMut(usize) -> Result<Tensor>) -> Result<[Slice; 3]> {
        let mut slice = |Columns { input: index, range }: &Columns| {
            input(*index)?.narrow(1, range.start, range.len()).map(Slice)
        };
        Ok([slice(&self.queries)?, slice(&self.keys)?, slice(&self.values)?])
    }

    /// Fills the rows of `output` that belong to `spans`.
    fn launch(
        &self,
        gpu: &Session,
        spans: &Spans,
        inputs: &[&Tensor],
        output: &Tensor,
    ) -> Result<()> {
        let [queries, keys, values] = self.slices(|index| Ok(inputs[index].clone()))?;
        let arguments = (
            &spans.table,
            self.sizes(),
            self.scoring.bias_on(gpu)?,
            queries,
            keys,
            values,
            self.causal,
            &spans.weights,
            Slice(output.clone()),
        );
        gpu.launch("attend", spans.count * self.heads, arguments)
    }

    /// Tiles of all the queries, in runs whose weights take a bounded amount of memory.
    fn runs_of_tiles(&self, most_weights: usize) -> Vec<Vec<Tile>> {
        let (mut runs, mut room) = (Vec::new(), 0);
        for Span { queries, keys } in &self.spans {
            for first in queries.clone().step_by(TILE_QUERIES) {
                let end = queries.end.min(first + TILE_QUERIES);
                let span = Span { queries: first..end, keys: keys.clone() };
                let tile = Tile { span, queries_before: first - queries.start };
                let weights = tile.pairs() * self.heads;
                if weights > room || runs.is_empty() {
                    runs.push(Vec::new());
                    room = most_weights;
                }
                room = room.saturating_sub(weights);
                runs.last_mut().expect("one was just begun").push(tile);
            }
        }
        runs
    }

    fn room_for_output(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<Tensor> {
        gpu.empty((inputs[self.queries.input].dim(0)?, self.values.range.len()))
    }

    pub(super) fn mean_weights_on_gpu(
        &self,
        gpu: &Session,
        inputs: &[&Tensor],
    ) -> Result<Vec<Vec<f32>>> {
        if !gpu.runs(Self::KERNEL) {
            let inputs = gpu.all_to_host(inputs)?;
            return self.mean_weights(&Vec::from_iter(&inputs), &self.scoring.table_on_host(gpu)?);
        }
        let spans = Spans::new(gpu, &self.spans, self.heads)?;
        self.launch(gpu, &spans, inputs, &self.room_for_output(gpu, inputs)?)?;
        spans.mean_weights(gpu, &self.spans, self.heads)
    }
}

impl CudaOp for Attention {
    const KERNEL: Kernel = Kernel::Attention;
    /// Only in training.
    type Saved = Option<(Spans, [Slice; 3])>;

    fn forward(&self, gpu: &Session, inputs: &[&Tensor]) -> Result<(Tensor, Self::Saved)> {
        let output = self.room_for_output(gpu, inputs)?;
        if !gpu.is_training {
            for tiles in self.runs_of_tiles(gpu.most_logits / 8) {
                self.launch(gpu, &Spans::of_tiles(gpu, &tiles, self.heads)?, inputs, &output)?;
            }
            return Ok((output, None));
        }
        let spans = Spans::new(gpu, &self.spans, self.heads)?;
        self.launch(gpu, &spans, inputs, &output)?;
        Ok((output, Some((spans, self.slices(|index| Ok(inputs[index].clone()))?))))
    }

    fn backward(&self, gpu: &Session, saved: Self::Saved, pass: Backward) -> Result<()> {
        let (Spans { table, count, weights }, [queries, keys, values]) =
            saved.expect("only training has a backward pass");
        let [d_queries, d_keys, d_values] = self.slices(|index| pass.d_inputs[index].sums(gpu))?;
        let (d_output, d_scores) = (Slice(pass.d_output), gpu.empty(weights.shape())?);
        gpu.launch(
            "attend_backward",
            count * self.heads,
            (
                &table,
                self.sizes(),
                queries,
                keys,
                values,
                weights,
                d_output,
                &d_scores,
                d_queries,
                d_keys,
                d_values,
            ),
        )?;
        let Some(bias) = &self.scoring.bias else { return Ok(()) };
        let by_span = gpu.empty((count, bias.table.range().len()))?;
        let arguments = (table, self.heads, self.scoring.bias_on(gpu)?, d_scores, &by_span);
        gpu.launch("attend_bias_backward", count * self.heads, arguments)?;
        gpu.add_column_sums(&by_span, &bias.table.of(pass.d_params)?)
    }
}
