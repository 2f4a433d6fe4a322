//! What to say when the memory is too little: which limit is in the way, and what would be enough.

use anyhow::anyhow;

use crate::cli::args::Limits;
use crate::memory::policy::{MIN_CAP, limit_for};
use crate::memory::{Cap, Shortfall, default_cap, imposed_cap};

/// `what` is the subject of "does not fit".
pub fn too_little(what: &str, shortfall: Shortfall, limits: &Limits) -> anyhow::Error {
    let enough = shortfall.cap_that_would_do();
    if let (Some(limit), allowed) = imposed_cap()
        && allowed < enough
    {
        return anyhow!(
            "{what} does not fit the {} MiB that {} leaves; raise that by {} MiB",
            allowed >> 20,
            limit.name,
            limit_for(enough - allowed).div_ceil(1 << 20)
        );
    }
    let problem = match limits.memory {
        Some(Cap::Bytes(bytes)) if bytes < MIN_CAP as u64 => {
            "a memory cap below 8M leaves too little to work in".into()
        }
        Some(Cap::Bytes(_) | Cap::Ratio(_)) => format!("{what} does not fit the memory cap"),
        Some(Cap::Min) | None => {
            format!("{what} does not fit the {} MiB that are available", default_cap() >> 20)
        }
    };
    anyhow!("{problem}; --memory {}M would do", enough.div_ceil(1 << 20))
}
