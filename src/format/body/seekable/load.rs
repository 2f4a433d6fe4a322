//! Loading the whole grammar of a seekable body.

use std::ops::Range;

use super::directory::{Directory, Stream};
use crate::filter::Formatting;
use crate::format::body::code::Token;
use crate::format::container::Header;
use crate::format::{Contents, Error};
use crate::grammar::{Grammar, Rules};
use crate::parallel;
use crate::text::kernels::{Cpu, compile_for};
use crate::text::{Packed, Symbol, packed_bytes, width_for};

/// With fewer symbols in the sequence, loading it on another thread saves less than starting that takes.
const MIN_SYMBOLS_FOR_A_THREAD: u64 = 50_000;

/// What [`load`] takes, the body included.
pub fn loader_bytes(directory: &Directory, body_bytes: usize) -> usize {
    let size = (directory.rules.symbols + directory.sequence.symbols) as usize;
    let symbols = directory.symbols() as usize;
    let events = directory.events.end - directory.events.start;
    body_bytes
        + events as usize
        + directory.event_form.decoder_bytes(events as usize)
        + packed_bytes(size, width_for(symbols))
        + size_of::<u32>() * symbols
}

pub fn load(
    body: &[u8],
    directory: Directory,
    header: &Header,
    threads: usize,
    cpu: Cpu,
) -> Result<Contents, Error> {
    let section = |range: &Range<u64>| &body[range.start as usize..range.end as usize];
    let value = |bytes: &[u8]| bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte));
    let alphabet: Vec<u32> =
        section(&directory.alphabet).chunks(header.symbol_width.bytes()).map(value).collect();
    if !alphabet.is_sorted_by(|first, second| first < second) {
        return Err(Error::Invalid("its alphabet is out of order"));
    }
    let (sequence, rules) = parallel::join(
        threads > 1 && directory.sequence.symbols >= MIN_SYMBOLS_FOR_A_THREAD,
        || compile_for!(cpu, load_sequence(section(&directory.sequence.tokens), &directory)),
        || compile_for!(cpu, load_rules(section(&directory.rules.tokens), &directory)),
    );
    let (sequence, rules) = sequence.zip(rules).ok_or(Error::Invalid("its rules do not match its counts"))?;
    let formatting =
        Formatting { text_bytes: directory.text_bytes, events: section(&directory.events).to_vec() };
    let grammar = Grammar {
        symbol_width: header.symbol_width,
        alphabet,
        rules,
        sequence,
        trailing: directory.trailing,
    };
    Ok(Contents {
        formatting: header.is_filtered.then_some(formatting),
        shape: Some(directory.shape),
        ..Contents::unfiltered(grammar, header.original)
    })
}

struct Tokens<'a> {
    bytes: &'a [u8],
    stream: &'a Stream,
    bit: u64,
}

impl Tokens<'_> {
    #[inline(always)]
    fn next(&mut self) -> Option<Token> {
        let rest = self.bytes.get(self.bit as usize / 8..)?;
        let word = match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        let (token, bits) = self.stream.code.read(word >> (self.bit % 8))?;
        self.bit += bits;
        Some(token)
    }
}

#[inline(always)]
fn load_sequence(bytes: &[u8], directory: &Directory) -> Option<Packed> {
    let stream = &directory.sequence;
    let symbols = directory.symbols();
    let mut tokens = Tokens { bytes, stream, bit: 0 };
    let mut sequence = Packed::with_capacity(stream.symbols as usize, width_for(symbols as usize));
    for left in (0..stream.symbols).rev() {
        let token = tokens.next().filter(|token| !token.is_length() && token.is_last() == (left == 0))?;
        sequence.push(token.symbol_in(symbols)? as Symbol);
    }
    Some(sequence)
}

#[inline(always)]
fn load_rules(bytes: &[u8], directory: &Directory) -> Option<Rules> {
    let stream = &directory.rules;
    let symbols = directory.symbols();
    let mut tokens = Tokens { bytes, stream, bit: 0 };
    let mut rules = Rules::of_any_length();
    let mut left = stream.symbols;
    rules.reserve(directory.rule_count as usize, stream.symbols as usize, width_for(symbols as usize));
    for owner in directory.terminals..symbols {
        let mut token = tokens.next()?;
        if token.is_length() {
            token = tokens.next()?;
        }
        if token.is_last() {
            return None;
        }
        loop {
            left = left.checked_sub(1).filter(|_| !token.is_length())?;
            rules.push_symbol(token.symbol_in(owner)? as Symbol);
            if token.is_last() {
                break;
            }
            token = tokens.next()?;
        }
        rules.close();
    }
    (left == 0).then_some(rules)
}
