//! All that the encoder and the decoder keep in step. A *step* codes one of these, and asks in this order:
//!
//! ```text
//! a bracket? --no--> an offered rule? --no--> a byte --> are the last four bytes the head of a rule?
//! ```

mod brackets;
mod bytes;
mod cursor;
mod history;
mod matches;
mod recent;
mod references;
mod settings;
mod slots;
mod weights;

use std::ops::Range;

use super::coder::Coder;
use super::hash::pack;
use super::kind::DataKind;
use super::preamble::Preamble;
use super::tape::{HEAD_BYTES, Place, RuleId, Tape};
use super::tree::code_tree;
use crate::text::kernels::Cpu;
pub use brackets::Bracket;
use brackets::{Brackets, OpenRule};
use bytes::{ByteModel, Guesses};
use history::{HISTORY_CONTEXTS, History};
use matches::Matches;
use recent::{Recent, TokenKind};
use references::References;
use settings::Settings;
use slots::SlotTable;

/// The encoder's answers to the questions of a step. The decoder passes the default.
#[derive(Clone, Copy, Default)]
pub struct Known {
    pub bracket: Option<Bracket>,
    /// The rule to take if it is offered.
    pub offered: Option<RuleId>,
    pub byte: u8,
    /// The rule whose head the byte completes.
    pub looked_up: Option<RuleId>,
}

/// What a step has coded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Byte,
    Open,
    Close,
    Reference,
}

pub struct Model {
    pub tape: Tape,
    data_kind: DataKind,
    recent: Recent,
    /// The history before each of the last bytes, by its place, to go back to if they turn out to be a head.
    earlier: [History; HEAD_BYTES as usize],
    brackets: Brackets,
    references: References,
    matches: Matches,
    bytes: ByteModel,
}

impl Model {
    /// The most that it takes, beside its tape.
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        // A rule may be open, or a cursor may be within it, in lists that grow by doubling.
        let per_rule =
            References::MAX_BYTES_PER_RULE + 2 * size_of::<OpenRule>() + 4 * size_of::<Range<Place>>();
        Settings::of(preamble).heap_bytes() + ByteModel::MAX_HEAP_BYTES + preamble.rules * per_rule
    }

    /// Begins by coding the tree of bytes.
    pub fn new(coder: &mut impl Coder, preamble: &Preamble, known_counts: &[u64; 256], cpu: Cpu) -> Self {
        let settings = Settings::of(preamble);
        let slots = SlotTable::new(settings.slot_lines, settings.min_rate);
        let mut model = Self {
            tape: Tape::new(preamble),
            data_kind: preamble.data_kind,
            recent: Recent::default(),
            earlier: Default::default(),
            brackets: Brackets::new(settings.counters),
            references: References::new(preamble.rules, settings.counters),
            matches: Matches::new(settings.match_orders, settings.index_lines, preamble.places),
            bytes: ByteModel::new(code_tree(coder, known_counts), slots, cpu),
        };
        model.prepare_for_byte();
        model
    }

    /// The length of the text so far.
    pub fn text_bytes(&self) -> u64 {
        self.recent.history.position
    }

    /// Frees the tables.
    pub fn into_tape(self) -> Tape {
        self.tape
    }

    pub fn step(&mut self, coder: &mut impl Coder, known: Known) -> Step {
        let matches = &self.matches.matches;
        match self.brackets.code(coder, matches, &self.recent, self.tape.end(), known.bracket) {
            Some(Bracket::Open) => return self.open(),
            Some(Bracket::Close) => return self.close(),
            None => {}
        }
        if matches.iter().any(|each| each.cursor.rule.is_some())
            && let Some(offer) =
                self.references.code_offers(coder, matches, &self.recent, &self.tape, known.offered)
        {
            for byte in self.tape.head(offer.rule) {
                self.tape.push(byte);
            }
            return self.refer(offer.rule, Some(offer.by));
        }

        let match_state = matches[0].state();
        let byte = self.code_byte(coder, known.byte);
        let now = self.tape.end();
        if let Some(rule) =
            self.references.code_lookup(coder, match_state, &self.recent, now, known.looked_up)
        {
            self.recent.history = self.earlier[(now % HEAD_BYTES) as usize];
            self.recent.drop_kinds(HEAD_BYTES);
            return self.refer(rule, None);
        }
        self.matches.after_byte(byte, &self.tape);
        self.matches.prepare(&self.recent.history);
        self.set_match_context();
        Step::Byte
    }

    #[inline(always)]
    fn code_byte(&mut self, coder: &mut impl Coder, known: u8) -> u8 {
        let now = self.tape.end();
        let history = &self.recent.history;
        let shift = history.shift();
        let matches = self.matches.matches.each_ref();
        let guesses = Guesses {
            bytes: matches.map(|each| each.cursor.byte.wrapping_add(shift)),
            states: matches.map(|each| each.state()),
            // Where a rule ends or is refused, and in an address, the text often differs from its match.
            is_doubtful: self.recent.plain_bytes == 0
                || self.references.has_refused_at(now)
                || history.address.bytes_left > 0,
        };
        let byte = self.bytes.code(coder, guesses, known.wrapping_add(shift)).wrapping_sub(shift);
        self.earlier[(now % HEAD_BYTES) as usize] = self.recent.history;
        self.recent.push_byte(byte, self.data_kind);
        self.set_history_contexts();
        self.tape.push(byte);
        byte
    }

    #[inline(always)]
    fn set_history_contexts(&mut self) {
        for (input, context) in self.recent.history.contexts(self.data_kind).into_iter().enumerate() {
            self.bytes.set_context(input, context);
        }
    }

    #[inline(always)]
    fn set_match_context(&mut self) {
        let first = &self.matches.matches[0];
        let last_byte = self.recent.history.four_before(0) & 0xFF;
        let context = pack([first.cursor.byte.into(), first.state().run_class().min(4), last_byte]);
        self.bytes.set_context(HISTORY_CONTEXTS, context);
    }

    fn prepare_for_byte(&mut self) {
        self.set_history_contexts();
        self.set_match_context();
        self.matches.prepare(&self.recent.history);
    }

    fn open(&mut self) -> Step {
        let start = self.tape.end();
        let before = self.recent.history.four_before(0);
        self.brackets.open_rules.push(OpenRule {
            start,
            position: self.recent.history.position,
            before,
            after_first: start,
        });
        self.tape.open();
        self.recent.push_kind(TokenKind::Open);
        Step::Open
    }

    fn close(&mut self) -> Step {
        let open = self.brackets.open_rules.pop().expect("a close is only coded within a definition");
        let rule = self.tape.close(open.start, self.recent.history.position - open.position);
        self.references.define(rule, open.before, self.recent.history.bytes, &self.tape);
        self.end_rule(rule, open.start, TokenKind::Close);
        Step::Close
    }

    /// The rule's head is on the tape already.
    fn refer(&mut self, rule: RuleId, offered_by: Option<usize>) -> Step {
        let definition = *self.tape.definition(rule);
        let usage = self.references.usage(rule);
        self.tape.refer(rule);
        self.references.note_use(rule, self.recent.history.four_before(0), &self.tape);
        self.recent.history.push_tail(usage.tail, definition.len, self.data_kind);
        self.end_rule(rule, self.tape.end() - HEAD_BYTES, TokenKind::Reference);

        // The matches go on where the rule was offered, or else where it was last used, and where it was defined.
        match offered_by {
            Some(by) => self.matches.skip_offered(by, definition.len, &self.tape),
            None => self.matches.resume(0, usage.after, &self.tape),
        }
        let is_first_there = self.matches.matches[0].cursor.place() == Some(usage.after);
        self.matches.resume(1, if is_first_there { definition.end } else { usage.after }, &self.tape);
        self.prepare_for_byte();
        Step::Reference
    }

    /// Notes that the tape ends with a rule, which began at `start`.
    fn end_rule(&mut self, rule: RuleId, start: Place, kind: TokenKind) {
        self.recent.rule = rule;
        self.recent.push_kind(kind);
        if let Some(open) = self.brackets.open_rules.last_mut()
            && open.start == start
        {
            open.after_first = self.tape.end();
        }
    }
}
