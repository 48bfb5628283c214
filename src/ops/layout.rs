//! Where a model's parameters lie in one flat tensor, so that the optimizer, the checkpoint and
//! the sum of gradients each make one pass over one buffer.

use std::ops::Range;
use std::sync::Arc;

use candle_core::{Device, Result, Tensor};

use super::Weights;
use super::dropout::{Dropout, hash};
use super::lora::Lora;

/// A matrix inside [`Weights`]. A vector is a matrix of one row.
#[derive(Debug, Clone, Copy)]
pub struct Param {
    /// Its place among the parameters.
    pub index: usize,
    offset: usize,
    pub rows: usize,
    pub cols: usize,
    /// Whether it maps activations to activations, and so is no table, gain or bias.
    pub(super) is_hidden: bool,
    /// Whether it lies in the model that LoRA adapts. It then has no gradient.
    pub(super) is_frozen: bool,
}

impl Param {
    pub fn range(self) -> Range<usize> {
        self.offset..self.offset + self.rows * self.cols
    }

    /// Its part of a tensor that is laid out as the weights are: `[rows, cols]`, with no copy.
    pub(super) fn of(self, flat: &Tensor) -> Result<Tensor> {
        flat.narrow(0, self.offset, self.rows * self.cols)?.reshape((self.rows, self.cols))
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Init {
    Constant(f32),
    /// Uniform around zero, with this standard deviation.
    Spread(f32),
    /// The spread of Glorot and Bengio (2010), for the matrix of a hidden layer.
    Hidden,
}

/// Collects a model's parameters and dropout sites while the model is put together.
#[derive(Default)]
pub struct Layout {
    entries: Vec<(String, Param, Init)>,
    dropout_sites: u64,
    pub(super) lora: Option<Lora>,
    /// Whether the model's activations are known to go beyond the range of f16.
    pub overflows_f16: bool,
}

impl Layout {
    /// For the same model as `base` has, but with its large matrices frozen: see [`Lora`].
    pub fn adapting(base: Arc<Weights>, rank: usize) -> Self {
        Self { lora: Some(Lora::new(base, rank)), ..Self::default() }
    }

    /// As [`Self::param`], for a matrix that LoRA freezes.
    pub(super) fn freezable(&mut self, name: String, shape: (usize, usize), init: Init) -> Param {
        let Some(mut lora) = self.lora.take() else { return self.param(name, shape, init) };
        let frozen = lora.freeze(self, &name);
        self.lora = Some(lora);
        frozen
    }

    pub fn param(&mut self, name: String, (rows, cols): (usize, usize), init: Init) -> Param {
        let is_hidden = matches!(init, Init::Hidden);
        let (index, offset) = (self.entries.len(), self.size());
        let param = Param { index, offset, rows, cols, is_hidden, is_frozen: false };
        self.entries.push((name, param, init));
        param
    }

    pub fn dropout(&mut self, rate: f32) -> Dropout {
        self.dropout_sites += 1;
        Dropout { rate, site: self.dropout_sites }
    }

    /// The number of parameters in the model, trained or not.
    pub fn model_size(&self) -> usize {
        self.frozen().map_or(self.size(), |base| base.layout.size())
    }

    /// The model that LoRA adapts.
    pub fn frozen(&self) -> Option<&Weights> {
        self.lora.as_ref().map(|lora| &*lora.base)
    }

    pub fn has_shapes_of(&self, other: &Self) -> bool {
        let shape = |(name, param): (&str, Param)| (name.to_owned(), param.rows, param.cols);
        self.params().map(shape).eq(other.params().map(shape))
    }

    pub fn find(&self, name: &str) -> Option<Param> {
        self.params().find(|&(known, _)| known == name).map(|(_, param)| param)
    }

    /// The number of values in the flat tensor.
    pub fn size(&self) -> usize {
        self.entries.last().map_or(0, |(_, param, _)| param.range().end)
    }

    pub fn params(&self) -> impl Iterator<Item = (&str, Param)> {
        self.entries.iter().map(|(name, param, _)| (name.as_str(), *param))
    }

    /// Seeded starting values, the same on every device.
    pub fn initial_values(&self, seed: u64, device: &Device) -> Result<Tensor> {
        let mut values = Vec::with_capacity(self.size());
        for (_, param, init) in &self.entries {
            let (mean, deviation) = match *init {
                Init::Constant(value) => (value, 0.0),
                Init::Spread(deviation) => (0.0, deviation),
                Init::Hidden => (0.0, (2.0 / (param.rows + param.cols) as f32).sqrt()),
            };
            values.extend(param.range().map(|index| {
                let unit = (hash(&[seed, index as u64]) >> 40) as f32 / (1 << 24) as f32;
                mean + (unit - 0.5) * 12f32.sqrt() * deviation
            }));
        }
        if let Some(lora) = &self.lora {
            lora.inherit(self, &mut values);
        }
        super::tensor_on(device, values)
    }
}
