//! LoRA (Hu et al. 2021, section 4.1): a linear layer's matrix stays as it is, and training adds
//! the product of two thin ones, `up · down`.
//!
//! Those, the gains and the biases are all that the flat tensor holds, so the optimizer and the
//! checkpoint need know nothing of this. Token tables are frozen and get no adapter. The paper's
//! factor α/r is 1, as the learning rate can stand in for it.

use std::collections::HashMap;
use std::sync::Arc;

use candle_core::{Device, Result};

use super::{Init, Layout, Linear, Param, Source, Weights};

pub(super) struct Lora {
    pub base: Arc<Weights>,
    rank: usize,
    /// By the index of the frozen matrix.
    adapters: HashMap<usize, Adapter>,
}

#[derive(Clone, Copy)]
pub(super) struct Adapter {
    /// `[rank, inputs]`
    pub down: Linear,
    /// `[outputs, rank]`. It starts at zero, so training starts from the model as it came.
    pub up: Linear,
}

impl Lora {
    pub fn new(base: Arc<Weights>, rank: usize) -> Self {
        Self { base, rank, adapters: HashMap::new() }
    }

    /// Finds the matrix in the base. That of a hidden layer gets an adapter in `layout`.
    pub fn freeze(&mut self, layout: &mut Layout, name: &str) -> Param {
        let mut param = self.base.layout.find(name).expect("the base is the same model");
        param.is_frozen = true;
        if param.is_hidden {
            let spread = Init::Spread((param.cols as f32).sqrt().recip());
            let down = layout.param(format!("{name}.down"), (self.rank, param.cols), spread);
            let up =
                layout.param(format!("{name}.up"), (param.rows, self.rank), Init::Constant(0.0));
            let [down, up] = [down, up].map(|weight| Linear { weight, bias: None });
            self.adapters.insert(param.index, Adapter { down, up });
        }
        param
    }

    /// Gives the parameters that the base has too their values from there.
    pub fn inherit(&self, layout: &Layout, values: &mut [f32]) {
        for (name, param) in layout.params() {
            if let Some(original) = self.base.layout.find(name) {
                self.base.read(original, 0, &mut values[param.range()]);
            }
        }
    }
}

impl Layout {
    pub(super) fn adapter(&self, weight: Param) -> Option<Adapter> {
        self.lora.as_ref().filter(|_| weight.is_frozen)?.adapters.get(&weight.index).copied()
    }
}

impl Weights {
    /// The weights of an ordinary model that computes the same, if these are LoRA's. They are
    /// worked out as they are read.
    pub fn merged(&self) -> Result<Option<Self>> {
        let Some(Lora { base, adapters, .. }) = &self.layout.lora else { return Ok(None) };
        let merged = Merged {
            base: base.clone(),
            adapters: adapters.clone(),
            trained: base.layout.params().map(|(name, _)| self.layout.find(name)).collect(),
            values: super::values_of(self.values())?,
        };
        Self::from_source(base.layout.clone(), merged, &Device::Cpu, self.backend).map(Some)
    }
}

struct Merged {
    base: Arc<Weights>,
    adapters: HashMap<usize, Adapter>,
    /// For each parameter of the base, its place in `values` unless it is frozen.
    trained: Vec<Option<Param>>,
    values: Vec<f32>,
}

impl Source for Merged {
    fn read(&self, param: Param, first_row: usize, output: &mut [f32]) {
        let rows_from = |param: Param| &self.values[param.range()][first_row * param.cols..];
        if let Some(trained) = self.trained[param.index] {
            return output.copy_from_slice(&rows_from(trained)[..output.len()]);
        }
        self.base.read(param, first_row, output);
        let Some(Adapter { down, up }) = self.adapters.get(&param.index) else { return };
        let factors = rows_from(up.weight).chunks(up.weight.cols);
        for (row, factors) in output.chunks_mut(param.cols).zip(factors) {
            for (factor, down) in
                factors.iter().zip(self.values[down.weight.range()].chunks(param.cols))
            {
                row.iter_mut().zip(down).for_each(|(value, down)| *value += factor * down);
            }
        }
    }
}
