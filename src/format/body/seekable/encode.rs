//! Writing a seekable body.

use std::io;

use super::directory::BodyWriter;
use super::indexes::{OriginalIndex, WINDOW_BYTES};
use super::{MAX_MEASURED_SYMBOLS, SYMBOLS_PER_SAMPLE};
use crate::filter::RESTORER_BYTES;
use crate::format::Contents;
use crate::format::body::Indexes;
use crate::format::body::bits::BitWriter;
use crate::format::body::code::{Code, Counts, Token};
use crate::grammar::{Expander, Grammar, Shape};
use crate::text::{Symbol, packed_bytes, width_for};

/// The rough size of a coded copy. Copies count toward the body's size, which decides how large the indexes may be.
const TOKEN_BYTES_PER_COPY: u64 = 2;

/// The most that [`encode`] takes beside the contents, for a grammar of `size` symbols out of `symbols`.
pub fn encoder_bytes(symbols: usize, size: usize) -> usize {
    // A token has about two bits more than its symbol, and samples and lengths add a few.
    let tokens = packed_bytes(size, width_for(symbols) + 8);
    2 * tokens + Expander::max_heap_bytes(symbols, size) + WINDOW_BYTES + RESTORER_BYTES
}

/// The body, for contents whose rules are in the order of their first use.
pub fn encode(contents: &Contents, shape: Shape, indexes: Indexes, is_extended: bool) -> io::Result<Vec<u8>> {
    let grammar = &contents.grammar;
    let lengths = Lengths::of(grammar);
    let streams = [Part::Sequence, Part::Rules].map(|part| Stream::of(grammar, &lengths, part));
    drop(lengths);
    let token_bytes = streams.iter().map(|stream| stream.tokens.len() as u64).sum::<u64>()
        + TOKEN_BYTES_PER_COPY * contents.copies.len() as u64;
    let index = OriginalIndex::of(contents, token_bytes, indexes)?;

    let mut body = BodyWriter::new();
    body.numbers([contents.text_bytes(), grammar.alphabet.len() as u64, grammar.rules.len() as u64]);
    body.numbers([shape.rules, shape.sequence_length, shape.grammar_size, shape.depth]);
    body.bytes(&grammar.trailing);
    let value_bytes = |value: &u32| value.to_le_bytes().into_iter().take(grammar.symbol_width.bytes());
    body.section(grammar.alphabet.iter().flat_map(value_bytes).collect());
    body.section(contents.stored_events().to_vec());
    body.table(&index.checkpoints);
    for Stream { symbols, code_lengths, samples, tokens } in streams {
        body.numbers([symbols, code_lengths.len() as u64]);
        body.bytes(code_lengths.as_flattened());
        body.table(&samples);
        body.section(tokens);
    }
    body.section(index.records);
    if is_extended {
        let mut form = Vec::new();
        contents.event_form().push_to(&mut form);
        body.bytes(&form);
        body.table(&index.irregular);
        body.numbers([index.line_stride]);
        body.table(&index.newlines);
    }
    Ok(body.finish())
}

/// The length of each symbol's text, and whether the body states it.
struct Lengths {
    bytes: Vec<u64>,
    is_stated: Vec<bool>,
}

impl Lengths {
    fn of(grammar: &Grammar) -> Self {
        let mut bytes = Vec::with_capacity(grammar.symbol_count());
        bytes.resize(grammar.alphabet.len(), grammar.symbol_width.bytes() as u64);
        // How many symbols a reader visits to measure each.
        let mut costs = vec![0u8; bytes.len()];
        let mut is_stated = vec![false; bytes.len()];
        for rule in 0..grammar.rules.len() {
            let (len, cost) = grammar.rules.get(rule).fold((0, 0u8), |(len, cost), symbol| {
                (len + bytes[symbol as usize], cost.saturating_add(1 + costs[symbol as usize]))
            });
            bytes.push(len);
            is_stated.push(cost > MAX_MEASURED_SYMBOLS);
            costs.push(if cost > MAX_MEASURED_SYMBOLS { 0 } else { cost });
        }
        Self { bytes, is_stated }
    }
}

#[derive(Clone, Copy)]
enum Part {
    Sequence,
    Rules,
}

struct Stream {
    symbols: u64,
    code_lengths: Vec<[u8; 2]>,
    samples: Vec<[u64; 3]>,
    tokens: Vec<u8>,
}

/// Where a symbol stands: the rule's index, and the offset in its text.
type Position = [u64; 2];

impl Stream {
    fn of(grammar: &Grammar, lengths: &Lengths, part: Part) -> Self {
        let mut counts = Counts::new();
        for_each_symbol(grammar, lengths, part, |_, length, token| {
            length.into_iter().chain([token]).for_each(|token| counts.add(token));
        });
        let code_lengths = counts.code_lengths();
        let code = Code::new(&code_lengths).expect("Huffman's lengths make a prefix code");
        let mut writer = BitWriter::with_capacity(counts.bits(&code_lengths));
        let mut samples = Vec::new();
        let mut symbols = 0;
        for_each_symbol(grammar, lengths, part, |[rule, offset], length, token| {
            if symbols % SYMBOLS_PER_SAMPLE == 0 {
                samples.push([rule, offset, writer.position()]);
            }
            symbols += 1;
            length.into_iter().chain([token]).for_each(|token| code.write(token, &mut writer));
        });
        Self { symbols, code_lengths, samples, tokens: writer.finish() }
    }
}

/// Visits each symbol's position and token, and the length that is stated before it, if any.
fn for_each_symbol(
    grammar: &Grammar,
    lengths: &Lengths,
    part: Part,
    mut visit: impl FnMut(Position, Option<Token>, Token),
) {
    let mut define = |index: usize, owner: usize, symbols: &mut dyn ExactSizeIterator<Item = Symbol>| {
        let is_stated = lengths.is_stated.get(owner) == Some(&true);
        let mut length = is_stated.then(|| Token::length(lengths.bytes[owner]));
        let mut offset = 0;
        while let Some(symbol) = symbols.next() {
            visit(
                [index as u64, offset],
                length.take(),
                Token::symbol(symbol.into(), owner as u64, symbols.len() == 0),
            );
            offset += lengths.bytes[symbol as usize];
        }
    };
    match part {
        Part::Sequence => define(0, grammar.symbol_count(), &mut grammar.sequence.iter()),
        Part::Rules => (0..grammar.rules.len())
            .for_each(|rule| define(rule, grammar.alphabet.len() + rule, &mut grammar.rules.get(rule))),
    }
}
