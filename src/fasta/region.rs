//! Regions as samtools writes them (`name`, `name:from`, `name:from-to`, `{name}:from-to`), and as BED does.

use std::ops::Range;

use memchr::memrchr;

/// Stands for the end of the record, in a region that gives no last position.
pub const TO_THE_END: u64 = u64::MAX;

/// A part of a record that is asked for.
pub struct Region {
    /// In the notation of samtools, which is also the header of the answer.
    pub text: Vec<u8>,
    /// One or two, since a name may have a colon in it.
    pub readings: Vec<Reading>,
    /// Whether BED has put it on the reverse strand.
    pub is_reversed: bool,
}

/// One way to split a region into a name and positions.
pub struct Reading {
    /// Where the name lies in the region's text.
    pub name: Range<usize>,
    /// Counted from 0. `None` if the positions are no numbers, or are in the wrong order.
    pub bases: Option<Range<u64>>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotBed {
    #[error("expected a name, a start and an end, with tabs between them")]
    TooFewColumns,
    #[error("the start and the end must be whole numbers")]
    NoNumber,
    #[error("the start lies after the end")]
    Backward,
    #[error("the sixth column must be a strand: +, - or .")]
    NoStrand,
}

impl Region {
    /// Reads the text as a name alone, and as a name with positions after its last colon. Braces around the name
    /// settle which is meant.
    pub fn parse(text: &[u8]) -> Self {
        let reading = |name, positions| Reading { name, bases: bases_at(positions) };
        let brace = if text.starts_with(b"{") { memrchr(b'}', text) } else { None };
        let readings = match (brace.map(|brace| (brace, &text[brace + 1..])), memrchr(b':', text)) {
            (Some((brace, positions @ [] | [b':', positions @ ..])), _) => vec![reading(1..brace, positions)],
            (_, Some(colon)) => vec![reading(0..text.len(), b""), reading(0..colon, &text[colon + 1..])],
            (_, None) => vec![reading(0..text.len(), b"")],
        };
        Self { text: text.to_vec(), readings, is_reversed: false }
    }

    /// The region of a line of BED, which counts from 0 and leaves out its end. `None` for a comment or a heading.
    pub fn parse_bed(line: &[u8]) -> Result<Option<Self>, NotBed> {
        let line = line.trim_ascii();
        // With tabs between the columns, a feature's name may have spaces.
        let columns: Vec<&[u8]> = if line.contains(&b'\t') {
            line.split(|&byte| byte == b'\t').map(<[u8]>::trim_ascii).collect()
        } else {
            line.split(|&byte| byte == b' ').filter(|column| !column.is_empty()).collect()
        };
        let position = |column: usize| str::from_utf8(columns.get(column)?).ok()?.parse::<u64>().ok();
        let first_word = line.split(u8::is_ascii_whitespace).next().unwrap_or_default();
        let (start, end) = match (position(1), position(2)) {
            _ if line.is_empty() || line.starts_with(b"#") => return Ok(None),
            (Some(start), Some(end)) if start > end => return Err(NotBed::Backward),
            (Some(start), Some(end)) => (start, end),
            _ if matches!(first_word, b"track" | b"browser") => return Ok(None),
            _ if columns.len() < 3 => return Err(NotBed::TooFewColumns),
            _ => return Err(NotBed::NoNumber),
        };
        let is_reversed = match columns.get(5).copied() {
            Some(b"-") => true,
            None | Some(b"+" | b"." | b"") => false,
            Some(_) => return Err(NotBed::NoStrand),
        };
        let name = columns[0];
        let text = [name, format!(":{}-{end}", start.saturating_add(1)).as_bytes()].concat();
        Ok(Some(Self {
            text,
            readings: vec![Reading { name: 0..name.len(), bases: Some(start..end) }],
            is_reversed,
        }))
    }

    pub fn name(&self, reading: &Reading) -> &[u8] {
        &self.text[reading.name.clone()]
    }

    /// The name of each reading.
    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.readings.iter().map(|reading| self.name(reading))
    }
}

/// The bases that `from`, `from-to` or nothing at all stand for.
fn bases_at(positions: &[u8]) -> Option<Range<u64>> {
    let positions = str::from_utf8(positions).ok()?;
    let (first, last) = positions.split_once('-').unwrap_or((positions, ""));
    let end = Some(number(last)?).filter(|&last| last > 0).unwrap_or(TO_THE_END);
    match number(first)? {
        // samtools finds nothing in a range that starts at position 0.
        0 if positions.contains('-') && (!first.is_empty() || last.is_empty()) => Some(0..0),
        first => (first <= end).then_some(first.saturating_sub(1)..end),
    }
}

/// Parses a number such as `1,500`, `1.5k` or `15e2`. An empty text is 0.
fn number(text: &str) -> Option<u64> {
    let text = text.trim_start().replace(',', "").to_ascii_lowercase();
    if text.is_empty() {
        return Some(0);
    }
    let number: f64 = text.replace('k', "e3").replace('m', "e6").replace('g', "e9").parse().ok()?;
    (number.is_finite() && number >= 0.0).then_some(number as u64)
}
