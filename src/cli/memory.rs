//! Reading sizes and `--memory`, and what to say when it is too little.

use std::str::FromStr;

use anyhow::anyhow;

use crate::memory::policy::{MIN_CAP, limit_for};
use crate::memory::{Cap, Shortfall, default_cap, imposed_cap};

/// Every unit is a power of 1024, as in xz and zstd.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    parse_size::Config::new()
        .with_binary()
        .parse_size(text)
        .map_err(|_| "expected a size such as 4096, 64k, 64M or 1.5G")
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

/// The error for work that does not fit `cap`, or else the memory available.
pub fn too_little(cap: Option<Cap>, shortfall: Shortfall) -> anyhow::Error {
    let enough = shortfall.cap_that_would_do();
    let mebibytes = enough.div_ceil(1 << 20);
    if let (Some(limit), most) = imposed_cap()
        && most < enough
    {
        let name = limit.name;
        return anyhow!(
            "the grammar does not fit the {} MiB that {name} leaves; raise that by {} MiB",
            most >> 20,
            limit_for(enough - most).div_ceil(1 << 20)
        );
    }
    let problem = match cap {
        Some(Cap::Bytes(bytes)) if bytes < MIN_CAP as u64 => {
            "a memory cap below 8M leaves too little to work in".into()
        }
        Some(Cap::Bytes(_) | Cap::Ratio(_)) => shortfall.to_string(),
        Some(Cap::Min) | None => {
            format!("the grammar does not fit the {} MiB that are available", default_cap() >> 20)
        }
    };
    anyhow!("{problem}; --memory {mebibytes}M would do")
}
