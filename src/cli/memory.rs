//! What `--memory` means for each kind of work, and what to say when it is too little.

use std::str::FromStr;

use anyhow::anyhow;

use crate::engine::{MIN_WORKSPACE, Memory, PROCESS_BYTES};
use crate::system;

/// Every unit is a power of 1024, as in xz and zstd.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    parse_size::Config::new()
        .with_binary()
        .parse_size(text)
        .map_err(|_| "expected a size such as 4096, 64k, 64M or 1.5G")
}

#[derive(Clone, Copy)]
pub enum Cap {
    Bytes(u64),
    /// Of the original's size.
    Ratio(f64),
    Min,
}

impl FromStr for Cap {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let cap = match text.strip_suffix(['x', 'X']) {
            _ if text.eq_ignore_ascii_case("min") => Some(Self::Min),
            Some(ratio) => {
                ratio.parse().ok().filter(|ratio: &f64| ratio.is_finite() && *ratio > 0.0).map(Self::Ratio)
            }
            None => parse_size(text).ok().map(Self::Bytes),
        };
        cap.ok_or("expected a size such as 64M, a ratio such as 1.5x, or min")
    }
}

/// The cap that holds for this run: the user's, or else what the system has free.
#[derive(Clone, Copy)]
pub struct Allowance {
    cap: Option<Cap>,
    available: u64,
}

impl Allowance {
    /// The constant of the paper's model.
    const MINIMAL_SLACK: usize = 64 << 10;

    pub fn new(cap: Option<Cap>) -> Self {
        // A margin, because the figure is an estimate and others want memory too.
        Self { cap, available: system::available_memory().map_or(u64::MAX, |bytes| bytes / 8 * 7) }
    }

    /// Bytes that work on an original of this size may hold, the process itself left out.
    pub fn workspace(self, original_bytes: u64) -> usize {
        let process = match self.cap {
            Some(Cap::Bytes(bytes)) => bytes,
            Some(Cap::Ratio(ratio)) => (original_bytes as f64 * ratio) as u64,
            Some(Cap::Min) | None => self.available,
        };
        usize::try_from(process).unwrap_or(usize::MAX).saturating_sub(PROCESS_BYTES)
    }

    pub fn is_minimal(self) -> bool {
        matches!(self.cap, Some(Cap::Min))
    }

    /// The engine's budget, for an input whose size may not be known yet.
    pub fn for_engine(self, original_bytes: Option<u64>) -> Memory {
        match (self.cap, original_bytes) {
            (Some(Cap::Ratio(ratio)), None) => Memory::Ratio(ratio),
            (_, bytes) => self.part_for_engine(self.workspace(bytes.unwrap_or(0))),
        }
    }

    /// The budget of an engine that may hold this many bytes.
    pub fn part_for_engine(self, bytes: usize) -> Memory {
        match self.cap {
            Some(Cap::Min) => Memory::Minimal { slack: Self::MINIMAL_SLACK },
            Some(Cap::Bytes(_) | Cap::Ratio(_)) => Memory::Capped(bytes),
            None => Memory::Frugal { available: bytes },
        }
    }

    /// The error for work that needs this much workspace.
    pub fn too_little(self, needed: usize) -> anyhow::Error {
        let mib = (PROCESS_BYTES + needed.max(MIN_WORKSPACE) / 8 * 9).div_ceil(1 << 20);
        match self.cap {
            Some(Cap::Bytes(bytes)) if bytes < (PROCESS_BYTES + MIN_WORKSPACE) as u64 => {
                anyhow!("a memory cap below 8M leaves too little to work in; --memory {mib}M would do")
            }
            Some(Cap::Bytes(_) | Cap::Ratio(_)) => {
                anyhow!("the grammar does not fit the memory cap; --memory {mib}M would do")
            }
            Some(Cap::Min) | None => {
                anyhow!(
                    "the grammar does not fit the {} MiB that are available; --memory {mib}M would do",
                    self.available >> 20
                )
            }
        }
    }
}
