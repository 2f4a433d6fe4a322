//! What all work may use: memory, threads, the CPU, a temporary folder, and a listener for progress.
//!
//! The command line builds one [`Environment`]. A step that shares its work out gives each part a narrower copy.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::memory::{Allowance, Budget};
use crate::text::kernels::Cpu;

/// Nothing here changes the output, except that too little memory splits a frame, with a warning.
#[derive(Clone)]
pub struct Environment {
    pub memory: Allowance,
    pub threads: usize,
    pub cpu: Cpu,
    pub temp_dir: Arc<Path>,
    pub progress: Option<Arc<dyn Progress>>,
}

/// Hears how the work goes, from any thread.
pub trait Progress: Send + Sync {
    fn report(&self, event: Event);
}

#[derive(Clone, Copy)]
pub enum Event {
    /// So many bytes of the input are done, of a total that may be unknown.
    Bytes { done: u64, total: Option<u64> },
    /// The engine's first round begins, on a text of this many symbols.
    Began { text_length: usize },
    /// A pass of the engine has gone over this many more symbols.
    Advanced { symbols: usize },
    /// A round has ended. It took the highest frequency from `top_frequency` down to `threshold`.
    Round { text_length: usize, top_frequency: u64, threshold: u64 },
    /// This share of a grammar has been coded.
    Encoded { share: f64 },
}

impl Environment {
    pub fn new(memory: Allowance, threads: usize, temp_dir: PathBuf) -> Self {
        crate::parallel::want_threads(threads);
        Self { memory, threads, cpu: Cpu::detect(), temp_dir: temp_dir.into(), progress: None }
    }

    /// With so many bytes of room.
    #[cfg(test)]
    pub fn for_test(room: usize, threads: usize) -> Self {
        Self::new(Budget::new(crate::memory::Mode::Capped, room).into(), threads, std::env::temp_dir())
    }

    /// The same, for work that must keep to `budget`.
    pub fn within(&self, budget: &Budget) -> Self {
        Self { memory: budget.clone().into(), ..self.clone() }
    }

    /// The same, for a side task whose progress would confuse that of the main one.
    pub fn silent(&self) -> Self {
        Self { progress: None, ..self.clone() }
    }

    pub fn report(&self, event: Event) {
        if let Some(progress) = &self.progress {
            progress.report(event);
        }
    }
}
