//! What the CPU kernels share: the choice of instructions, threads, views and vector maths.

pub mod dots;
mod isa;
pub mod math;
mod matrix;

use std::ops::Range;

use rayon::prelude::*;

pub use isa::{Fma, Isa, Level};
pub use matrix::{Host, HostMut, Matrix, View};

/// How matrix products hold their operands. All else is computed in f32.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Precision {
    #[default]
    F32,
    /// f32 with the products rounded to 10 bits, on NVIDIA GPUs
    Tf32,
    Bf16,
    /// 16 bits with a narrow range, on NVIDIA GPUs; for those that lack bf16
    F16,
    Int8,
    /// For training on a CPU with AVX2 and no bf16.
    #[value(skip)]
    Int16,
}

impl std::fmt::Display for Precision {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// How many rows of sixteen sums the portable kernels keep in registers: NEON has 32, and SSE2 16.
pub const PORTABLE_ROWS: usize = if cfg!(target_arch = "aarch64") { 4 } else { 2 };

/// A task should touch at least this many numbers to repay the hand-over to another thread.
const MIN_TASK_WORK: usize = 1 << 15;

/// How one graph's kernels run.
#[derive(Debug, Clone, Copy)]
pub struct Cpu {
    pub isa: Isa,
    pub precision: Precision,
    pub threads: usize,
    pub min_task_work: usize,
}

impl Cpu {
    pub fn new(isa: Isa, precision: Precision, threads: usize) -> Self {
        Self { isa, precision, threads, min_task_work: MIN_TASK_WORK }
    }

    /// For work inside a task.
    pub fn serial(self) -> Self {
        Self { threads: 1, ..self }
    }

    /// Shares `0..count` among the threads. The shares depend on sizes alone, never on timing,
    /// so sums are taken in the same order in every run.
    pub fn shares(&self, count: usize, work_each: usize) -> Vec<Range<usize>> {
        let tasks = (count * work_each / self.min_task_work).min(self.threads).min(count).max(1);
        (0..tasks).map(|task| count * task / tasks..count * (task + 1) / tasks).collect()
    }

    /// Runs the tasks side by side, each compiled for our instruction set. Mark `task` as
    /// `#[inline(always)]`, or it is compiled for the oldest CPUs only.
    pub fn map<T: Send, R: Send>(
        &self,
        tasks: Vec<T>,
        task: impl Fn(T, Fma) -> R + Sync,
    ) -> Vec<R> {
        let run = |input| {
            self.isa.run(
                #[inline(always)]
                |fma| task(input, fma),
            )
        };
        if tasks.len() == 1 {
            tasks.into_iter().map(run).collect()
        } else {
            tasks.into_par_iter().map(run).collect()
        }
    }

    /// Gives each task a share of the rows of `data`, with their numbers.
    pub fn map_rows<T: Send, R: Send>(
        &self,
        data: &mut [T],
        width: usize,
        task: impl Fn(Range<usize>, &mut [T], Fma) -> R + Sync,
    ) -> Vec<R> {
        let shares = self.shares(data.len() / width, width);
        let tasks = shares.iter().cloned().zip(split_rows(data, width, &shares)).collect();
        self.map(
            tasks,
            #[inline(always)]
            |(rows, part), fma| task(rows, part, fma),
        )
    }
}

/// Asks for the memory of `count` values ahead of their use. Any address will do.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub fn prefetch<T>(start: *const T, count: usize) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..count * size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: a prefetch reads nothing and never faults, and every x86-64 CPU has it.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(start.cast::<i8>().wrapping_add(offset)) };
    }
}

/// Borrows ascending, disjoint ranges of rows. The last row may be cut short.
pub fn split_rows<'a, T>(
    mut data: &'a mut [T],
    width: usize,
    ranges: &[Range<usize>],
) -> Vec<&'a mut [T]> {
    let mut row = 0;
    let borrow = |range: &Range<usize>| {
        let rest = &mut std::mem::take(&mut data)[(range.start - row) * width..];
        let (part, rest) = rest.split_at_mut((range.len() * width).min(rest.len()));
        (data, row) = (rest, range.end);
        part
    };
    ranges.iter().map(borrow).collect()
}
