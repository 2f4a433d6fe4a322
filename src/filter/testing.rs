//! The naive twin of restoring, and FASTA for tests.

use std::collections::HashSet;
use std::io::Read;

use fastrand::Rng;

use super::event::{Change, Event, Wrap};
use super::{Filter, Filtered, Formatting, is_residue};

/// The text of `original`, and what was taken out of it.
pub fn filter(original: &[u8], filter: Filter) -> (Vec<u8>, Formatting) {
    let mut text = Vec::new();
    let mut events = Vec::new();
    Filtered::new(original, filter, false, &mut events).read_to_end(&mut text).unwrap();
    let text_bytes = text.len() as u64;
    (text, Formatting { text_bytes, events })
}

pub(super) fn events_of(mut bytes: &[u8]) -> Vec<Event> {
    let mut events: Vec<Event> = Vec::new();
    while !bytes.is_empty() {
        events.push(Event::take(&mut bytes, events.last().map_or(0, |event| event.position)).unwrap());
    }
    events
}

/// How many of the four kinds occur.
pub fn kinds_of_event(formatting: &Formatting) -> usize {
    let kind = |event: &Event| match event.change {
        Change::Wrap { lasts, .. } => u8::from(lasts),
        Change::Mask { .. } => 2,
        Change::Invert { .. } | Change::Restart => 3,
    };
    events_of(&formatting.events).iter().map(kind).collect::<HashSet<_>>().len()
}

pub fn reverse_complement(bases: &[u8], is_rna: bool) -> Vec<u8> {
    let pairs = if is_rna { b"AUCGRYKMBVDHaucgrykmbvdh" } else { b"ATCGRYKMBVDHatcgrykmbvdh" };
    let complement = |&base| pairs.iter().position(|&known| known == base).map_or(base, |at| pairs[at ^ 1]);
    bases.iter().rev().map(complement).collect()
}

/// Restores as `docs/format.md` says, a byte at a time.
pub fn restore_naively(text: &[u8], events: &[u8]) -> Vec<u8> {
    let mut text = text.to_vec();
    let events = events_of(events);
    for event in &events {
        if let Change::Invert { len, is_rna } = event.change {
            let range = &mut text[event.position as usize..][..len as usize];
            range.copy_from_slice(&reverse_complement(range, is_rna));
        }
    }
    let mut original = Vec::new();
    let mut events = events.into_iter().peekable();
    let mut current = Wrap::default();
    let mut lasting = Wrap::default();
    let mut column = 0;
    let mut masked = 0u64;
    let mut is_in_header = false;
    for (byte, position) in text.into_iter().zip(0..) {
        if column > 0 && column == current.width && !is_in_header && is_residue(byte) {
            current.line_break.push_to(&mut original);
            column = 0;
            current = lasting;
        }
        while let Some(event) = events.next_if(|event| event.position == position) {
            match event.change {
                Change::Wrap { wrap, lasts } => {
                    (current, lasting) = (wrap, if lasts { wrap } else { lasting })
                }
                Change::Mask { len } => masked = len,
                Change::Invert { .. } => {}
                Change::Restart => unreachable!("the filter makes none"),
            }
        }
        original.push(if masked > 0 && !is_in_header && byte.is_ascii_alphabetic() {
            byte ^ 0x20
        } else {
            byte
        });
        column += 1;
        masked = masked.saturating_sub(1);
        is_in_header |= byte == b'>' || byte == 0;
        if byte == b'\n' {
            column = 0;
            is_in_header = false;
            current = lasting;
        }
    }
    original
}

pub fn letters(random: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[random.usize(..alphabet.len())]).collect()
}

pub fn record(name: &str, residues: &[u8], width: usize, line_break: &str) -> Vec<u8> {
    let lines = residues.chunks(width).flat_map(|line| [line, line_break.as_bytes()].concat());
    format!(">{name}{line_break}").bytes().chain(lines).collect()
}

/// Parts of one genome as records on either strand, in several widths and cases.
pub fn collection(random: &mut Rng, bases: usize, records: usize) -> Vec<u8> {
    let is_rna = random.u8(..4) == 0;
    let genome = letters(random, if is_rna { b"ACGU" } else { b"ACGT" }, bases);
    let next = |number| {
        let mut copy = genome[random.usize(..=bases / 8)..].to_vec();
        let mut range = || {
            let start = random.usize(..copy.len());
            start..random.usize(start..=copy.len())
        };
        let inverted = range();
        let masked = range();
        copy[masked].make_ascii_lowercase();
        let complement = reverse_complement(&copy[inverted.clone()], is_rna);
        copy.splice(inverted, complement);
        for _ in 0..copy.len() / 500 {
            let at = random.usize(..copy.len());
            copy[at] = b"ACGNRy-"[random.usize(..7)];
        }
        if random.bool() {
            copy = reverse_complement(&copy, is_rna);
        }
        let width = [60, 60, 70, random.usize(1..100), usize::MAX][random.usize(..5)];
        record(&format!("r{number} of many"), &copy, width, ["\n", "\n", "\r\n"][random.usize(..3)])
    };
    (0..records).flat_map(next).collect()
}

/// Inserts and removes what matters to the filter.
pub fn mangle(random: &mut Rng, bytes: &mut Vec<u8>) {
    let junk =
        [">", "\n", "\n\n", "\r", " \n ", "\n>\n", "\0\0\0", "\n+\n", "7", "\n;x\n", "\n\n\n\n\n\n\n\n\n\n"];
    for _ in 0..random.usize(..40) {
        let at = random.usize(..=bytes.len());
        let end = bytes.len().min(at + (random.usize(..200) >> random.u8(..12)));
        bytes.splice(at..end, junk[random.usize(..junk.len())].bytes());
    }
    bytes.truncate(bytes.len().saturating_sub(random.usize(..3)));
}
