//! Regions as samtools writes them: `name`, `name:from`, `name:from-to` and `{name}:from-to`.

use std::ops::Range;

use memchr::memrchr;

/// Stands for the end of the record, in a region that gives no last position.
pub const TO_THE_END: u64 = u64::MAX;

/// One way to read a region, since a name may have a colon in it.
pub struct Reading<'a> {
    pub name: &'a [u8],
    /// What follows the colon.
    positions: &'a [u8],
}

/// The ways to read a region: as a name alone, and as a name with positions after its last colon. Braces
/// settle which is meant.
pub fn readings(region: &[u8]) -> impl Iterator<Item = Reading<'_>> {
    let braced = region.strip_prefix(b"{").and_then(|rest| rest.split_at_checked(memrchr(b'}', rest)?));
    let (whole, split) = match braced {
        Some((name, b"}")) => (Some(name), None),
        Some((name, [b'}', b':', positions @ ..])) => (None, Some(Reading { name, positions })),
        _ => {
            let split = |colon| Reading { name: &region[..colon], positions: &region[colon + 1..] };
            (Some(region), memrchr(b':', region).map(split))
        }
    };
    whole.map(|name| Reading { name, positions: b"" }).into_iter().chain(split)
}

impl Reading<'_> {
    /// The bases, counted from 0. `None` if the positions are no numbers, or in the wrong order.
    pub fn bases(&self) -> Option<Range<u64>> {
        let positions = str::from_utf8(self.positions).ok()?;
        let (first, last) = positions.split_once('-').unwrap_or((positions, ""));
        let end = Some(number(last)?).filter(|&last| last > 0).unwrap_or(TO_THE_END);
        match number(first)? {
            // samtools finds nothing in a range that starts at position 0.
            0 if positions.contains('-') && (!first.is_empty() || last.is_empty()) => Some(0..0),
            first => (first <= end).then_some(first.saturating_sub(1)..end),
        }
    }
}

/// Parses a number such as `1,500`, `1.5k` or `15e2`. An empty text is 0.
fn number(text: &str) -> Option<u64> {
    let text = text.trim_start().replace(',', "").to_ascii_lowercase();
    if text.is_empty() {
        return Some(0);
    }
    let scientific = text.replace('k', "e3").replace('m', "e6").replace('g', "e9");
    scientific
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number >= 0.0)
        .map(|number| number as u64)
}
