//! How much memory it takes to write a frame.

use std::ops::Range;

use super::header::{Layout, PAGE_BYTES};
use super::model::{self, Plan, Preamble, Tokens};
use super::{Contents, WriteError, seekable};
use crate::filter::RESTORER_BYTES;
use crate::grammar::{Expander, Grammar, MAX_SYMBOLS};
use crate::memory::Budget;
use crate::text::{packed_bytes, width_for};

pub(super) const BUFFER_BYTES: usize = 4 * PAGE_BYTES;

/// Enough memory to hold and write any grammar within these bounds.
pub fn most_encoder_bytes(symbols: usize, size: usize) -> usize {
    // A rule that the file defines is used at least twice, so there are at most half as many as the size.
    let rules = symbols.min(size / 2);
    let ring_bits = (2 * size).next_power_of_two().ilog2().clamp(20, Preamble::MAX_RING_BITS);
    let preamble = Preamble {
        terminals: symbols - rules,
        rules,
        references: size,
        code_width: 8,
        ring_bits,
        ..Preamble::default()
    };
    packed_bytes(size, width_for(symbols))
        + 8 * symbols
        + Tokens::heap_bytes(&preamble)
        + model::encoder_bytes(&preamble).1.max(seekable::encoder_bytes(symbols, size))
        + BUFFER_BYTES
}

/// Plans a frame if there is room for that.
pub(super) fn plan_within(contents: &Contents, budget: &Budget, threads: usize) -> Result<Plan, WriteError> {
    let grammar = &contents.grammar;
    if grammar.sequence.len() >= MAX_SYMBOLS {
        return Err(WriteError::TooLarge);
    }
    let planning = size_of::<u32>() * (grammar.symbol_count() + grammar.alphabet.len());
    let spare = budget
        .require(contents.heap_bytes() + BUFFER_BYTES + planning)
        .map_err(|_| budget.shortfall(most_bytes(contents)))?;
    let has_room_for_two = 2 * planning <= (spare + planning).min(contents.original.bytes as usize / 2);
    Plan::new(grammar, threads, has_room_for_two).ok_or(WriteError::TooLarge)
}

fn most_bytes(contents: &Contents) -> usize {
    most_encoder_bytes(contents.grammar.symbol_count(), contents.grammar.size())
        + 2 * contents.formatting_bytes()
}

/// What writing a compact frame takes. The grammar is first turned into tokens, and those are then coded.
pub(super) struct Compact {
    /// Coding is sure to pay, so the grammar need not be kept for storing the original instead.
    pub drops_grammar: bool,
    tokenising: usize,
    pub beside_model: usize,
    /// The model's size at first, and at most.
    pub model: Range<usize>,
    storing: usize,
}

impl Compact {
    pub fn of(contents: &Contents, plan: &Plan) -> Self {
        // The estimate leaves out what defining a symbol costs, and a fifth is kept in hand for its error.
        let most_body = estimated_bytes(contents, plan) + 4 * plan.preamble.symbols() as u64 + 256;
        let drops_grammar = most_body <= contents.original.bytes / 5 * 4;
        let tokens = plan.heap_bytes()
            + Tokens::heap_bytes(&plan.preamble)
            + contents.formatting_bytes()
            + BUFFER_BYTES;
        let tokenising = contents.heap_bytes() + tokens;
        let (least, most) = model::encoder_bytes(&plan.preamble);
        let (beside_model, storing) =
            if drops_grammar { (tokens, 0) } else { (tokenising, contents.expanding_bytes() + BUFFER_BYTES) };
        Self { drops_grammar, tokenising, beside_model, model: least..most, storing }
    }

    pub fn least(&self) -> usize {
        self.tokenising.max(self.beside_model + self.model.start)
    }

    pub fn most(&self) -> usize {
        self.tokenising.max(self.beside_model + self.model.end).max(self.storing)
    }
}

/// Whether writing a compact frame may run short of memory after it has dropped the grammar.
pub fn may_lose_contents(contents: &Contents, budget: &Budget) -> bool {
    let plan = (most_bytes(contents) > budget.free()).then(|| plan_within(contents, budget, 1));
    let Some(Ok(plan)) = plan else { return false };
    let needs = Compact::of(contents, &plan);
    needs.drops_grammar && (needs.least()..needs.most()).contains(&budget.free())
}

/// What a frame takes in memory, for choosing the length of the next one.
pub struct Footprint {
    /// A guess at the peak of writing or restoring it, and the part of that which grows with the text.
    pub likely: usize,
    pub growing: usize,
    /// A bound on what restoring takes beyond writing.
    pub reader_surplus: usize,
}

impl Footprint {
    pub fn of(contents: &Contents, layout: Layout, budget: &Budget) -> Result<Self, WriteError> {
        let plan = plan_within(contents, budget, 1)?;
        if estimated_bytes(contents, &plan) >= contents.original.bytes {
            let growing = contents.expanding_bytes();
            return Ok(Self { likely: growing + BUFFER_BYTES, growing, reader_surplus: 0 });
        }
        if layout == Layout::Seekable {
            let likely = seekable_bytes(contents, &plan);
            return Ok(Self { likely, growing: likely - seekable::encoder_bytes(0, 0), reader_surplus: 0 });
        }
        let needs = Compact::of(contents, &plan);
        let symbols = plan.preamble.symbols();
        let loaded = loaded_bytes(contents, &plan);
        let expanding = loaded
            + Expander::most_heap_bytes(symbols, plan.preamble.references + plan.preamble.rules)
            + RESTORER_BYTES;
        // The reader has the same model, with the grammar beside it, and afterwards expands that.
        let reader_surplus = (loaded - BUFFER_BYTES)
            .saturating_sub(needs.beside_model)
            .max(expanding.saturating_sub(needs.least()));
        // The model forgets a symbol after its last use, so it seldom grows more than halfway.
        let coding = needs.beside_model + needs.model.start.midpoint(needs.model.end);
        let growing = needs.beside_model - BUFFER_BYTES + needs.model.len();
        Ok(Self { likely: coding.max(needs.tokenising) + reader_surplus, growing, reader_surplus })
    }
}

pub(super) fn estimated_bytes(contents: &Contents, plan: &Plan) -> u64 {
    plan.estimated_bytes() + contents.stored_events().len() as u64
}

/// The contents as a frame stores them.
fn loaded_bytes(contents: &Contents, plan: &Plan) -> usize {
    let size = plan.preamble.references + plan.preamble.rules;
    Grammar::most_heap_bytes(plan.preamble.symbols(), size) + BUFFER_BYTES + 2 * contents.formatting_bytes()
}

/// What writing a seekable frame takes.
pub(super) fn seekable_bytes(contents: &Contents, plan: &Plan) -> usize {
    let symbols = plan.preamble.symbols();
    let size = plan.preamble.references + plan.preamble.rules;
    let renumbering = plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + size_of::<u32>() * symbols;
    let loaded = loaded_bytes(contents, plan);
    (renumbering + loaded.max(contents.heap_bytes())).max(loaded + seekable::encoder_bytes(symbols, size))
}
