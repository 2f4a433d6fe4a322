//! Reading sizes and `--memory`.

use std::str::FromStr;

use crate::memory::Cap;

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
