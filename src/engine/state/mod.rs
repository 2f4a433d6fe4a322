//! The text, the rules and the workspace. Only this module makes them grow or shrink, and each time
//! it asks the [`Account`] first and tells it afterwards.

mod finish;
mod load;
mod numbering;
mod packer;
mod pieces;
mod words;

use super::pieces::Pieces;
use super::strategy::{NewRules, Rewrite, TextView};
use super::streamer::Streamer;
use super::workspace::{Space, Workspace};
use super::{Error, Recipe, RescueSink, Round, Variant};
use crate::environment::Environment;
use crate::grammar::{MAX_SYMBOLS, Rules};
use crate::memory::{Account, Held};
use crate::text::{Place, Rewriter, Symbol, Text, packed_bytes, width_for};

pub use finish::Outcome;
pub use load::{Feed, Survey, survey};

/// A round's tables take at least this much for each rule that it makes, which bounds the room to reserve for rules.
const TABLE_BYTES_PER_RULE: usize = 80;
/// The same in a sweep, or at frequency two.
const SMALL_TABLE_BYTES_PER_RULE: usize = 40;
/// A text has no use for more workspace than this per symbol, and fresh memory costs time.
const MAX_BYTES_PER_SYMBOL: usize = 64;

/// All that one run of the engine holds.
pub struct State<'a> {
    recipe: &'a Recipe,
    environment: &'a Environment,
    rescue: RescueSink<'a>,
    account: Account,
    workspace: Workspace,
    streamer: Streamer<'a>,
    /// The *held* text: the whole of it, or else its distinct pieces.
    text: Text,
    pieces: Option<Pieces>,
    /// The extra terminal that pieces need. It keeps its number until the grammar is finished.
    end_mark: Option<Symbol>,
    /// The value of each terminal.
    alphabet: Vec<u32>,
    /// The terminals that no rule may contain, ascending.
    separators: Vec<Symbol>,
    /// The rules so far, and how far this round may add to them.
    made: NewRules,
    /// The bytes after the last whole symbol.
    trailing: Vec<u8>,
    /// XXH3-64 of the input.
    checksum: u64,
    rounds: Vec<Round>,
}

impl<'a> State<'a> {
    fn new(recipe: &'a Recipe, environment: &'a Environment) -> Self {
        let rules = if recipe.variant == Variant::RePair { Rules::default() } else { Rules::of_any_length() };
        Self {
            recipe,
            environment,
            rescue: None,
            account: Account::new(environment.memory.clone()),
            workspace: Workspace::default(),
            streamer: Streamer::new(environment, recipe.tactics.grain, 0, 0),
            text: Text::default(),
            pieces: None,
            end_mark: None,
            alphabet: Vec::new(),
            separators: Vec::new(),
            made: NewRules { rules, variant: recipe.variant, max_rules: 0, max_symbols: 0 },
            trailing: Vec::new(),
            checksum: 0,
            rounds: Vec::new(),
        }
    }

    pub fn record(&mut self, round: Round) {
        if self.recipe.records_rounds {
            self.rounds.push(round);
        }
    }

    /// The parts that a strategy works with.
    pub fn lend(&mut self) -> (TextView<'_>, &mut NewRules, Space<'_>) {
        let length = self.text_len();
        let symbols = self.symbols() as Symbol;
        let view = TextView {
            text: &self.text,
            length,
            streamer: self.streamer,
            symbols,
            separators: &self.separators,
            has_separators: !self.recipe.separators.is_empty()
                || self.pieces.as_ref().is_some_and(|pieces| !pieces.have_joints()),
            end_mark: self.end_mark.filter(|_| self.pieces.is_some()),
        };
        (view, &mut self.made, self.workspace.space())
    }

    pub fn text(&self) -> &Text {
        &self.text
    }

    /// The length of the whole text, however it is held.
    pub fn text_len(&self) -> usize {
        self.pieces.as_ref().map_or(self.text.len(), Pieces::text_len)
    }

    pub fn piece_count(&self) -> usize {
        self.pieces.as_ref().map_or(0, Pieces::count)
    }

    pub fn rule_count(&self) -> usize {
        self.made.rules.len()
    }

    pub fn round_peak(&self) -> usize {
        self.account.round_peak
    }

    /// Whether the text is long enough for a bigram to occur twice, and more rules are wanted.
    pub fn may_add_rules(&self) -> bool {
        self.text_len() >= 4 && self.made.rules.len() < self.recipe.max_rules
    }

    /// Terminals and rules so far.
    fn symbols(&self) -> usize {
        self.alphabet.len() + self.made.rules.len()
    }

    /// The memory of the text and the rules.
    fn held(&self) -> Held {
        let alphabet = size_of::<u32>() * (self.alphabet.capacity() + self.separators.capacity());
        let text = self.text.heap_bytes() + self.pieces.as_ref().map_or(0, Pieces::heap_bytes);
        Held { text, rules: self.made.rules.used_bytes() + alphabet }
    }

    /// The room set aside for new rules.
    fn spare_rule_bytes(&self) -> usize {
        self.made.rules.heap_bytes() - self.made.rules.used_bytes()
    }

    /// The memory that the round has beyond [`Self::held`].
    fn table_bytes(&self) -> usize {
        self.workspace.bytes() + self.spare_rule_bytes()
    }

    fn over_cap(&self) -> Error {
        Error::OverCap {
            max_symbols: self.symbols() + self.text_len() / 2,
            max_size: self.made.rules.symbols().len() + self.text_len(),
        }
    }

    /// Runs `work` while `bytes` more are held outside the state.
    fn beside<T>(&mut self, bytes: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        self.account.held_beside += bytes;
        let result = work(self);
        self.account.held_beside -= bytes;
        result
    }

    /// Gives the workspace up to `bytes`, and sizes the streamer to match.
    fn resize_workspace(&mut self, bytes: usize) -> Result<(), Error> {
        self.workspace
            .resize(bytes.min(self.text.len().saturating_mul(MAX_BYTES_PER_SYMBOL) + (64 << 10)))?;
        self.streamer = Streamer::new(
            self.environment,
            self.recipe.tactics.grain,
            self.workspace.bytes(),
            self.text.len(),
        );
        self.account.record(self.held(), self.table_bytes());
        Ok(())
    }

    /// Shares the free space between the round's tables and the rules that it will make.
    pub fn begin_round(&mut self, has_small_tables: bool) -> Result<(), Error> {
        if self.symbols() >= MAX_SYMBOLS || self.made.rules.symbols().len() >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }
        if !self.account.fits_rules(self.held().rules) {
            return Err(self.over_cap());
        }
        self.account.round_peak = 0;
        let mut max_symbols = MAX_SYMBOLS;
        if self.account.is_minimal() {
            // Widening in the middle of a round would need room that the tables have taken.
            let width = width_for(self.symbols() + 1);
            if width > self.text.width() {
                self.resize_workspace(self.account.for_copying())?;
                self.copy_text(width, |symbol| symbol)?;
            }
            max_symbols = max_symbols.min(1 << width);
        }
        let table_bytes_per_rule =
            if has_small_tables { SMALL_TABLE_BYTES_PER_RULE } else { TABLE_BYTES_PER_RULE };
        let rules = (self.account.for_tables(self.held()) / table_bytes_per_rule)
            .min(self.text.len().min(self.text_len() / 2))
            .min(self.recipe.max_rules - self.made.rules.len())
            .min(max_symbols - self.symbols())
            .max(1);
        // Maximal repeats have about three symbols on average.
        let rule_symbols = if self.recipe.variant == Variant::RePair { 2 * rules } else { 3 * rules };
        let width = width_for(self.symbols() + rules);
        self.made.max_rules = self.made.rules.len() + rules;
        self.made.max_symbols = self.made.rules.symbols().len() + rule_symbols;

        // A maximal repeat in a stretch is added whole, even past the limit.
        let overshoot = if self.recipe.variant == Variant::RePair {
            0
        } else {
            Streamer::max_chunk_len(self.account.for_tables(self.held()))
        };
        let growth = self.made.rules.heap_bytes_after(rules, rule_symbols + overshoot, width)
            - self.made.rules.used_bytes();
        self.workspace.truncate(self.account.for_tables(self.held()).saturating_sub(growth));
        self.made.rules.reserve(rules, rule_symbols + overshoot, width);
        self.refit_workspace()
    }

    /// Gives the workspace all that the budget leaves.
    pub fn refit_workspace(&mut self) -> Result<(), Error> {
        // Recorded first: rules that have just been widened may raise what the tables can have.
        self.account.record(self.held(), self.table_bytes());
        self.resize_workspace(self.account.for_tables(self.held()).saturating_sub(self.spare_rule_bytes()))
    }

    /// Makes room for one rule of any length, at the workspace's expense.
    pub fn make_room_for_rule(&mut self, len: usize) -> Result<(), Error> {
        if self.made.rules.symbols().len() + len >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }
        let held = self.held();
        let width = width_for(self.symbols() + 1);
        let rules =
            held.rules + self.made.rules.heap_bytes_after(1, len, width) - self.made.rules.used_bytes();
        if !self.account.fits_rules(rules)
            || !self.account.fits(held.text + rules + self.account.for_copying())
        {
            return Err(self.over_cap());
        }
        self.workspace.truncate(0);
        self.made.rules.reserve(1, len, width);
        Ok(())
    }

    /// Runs the pass that ends a round.
    pub fn rewrite(&mut self, rewrite: Rewrite) -> Result<(), Error> {
        // The saving counts each piece by its weight, so it does not say how the held symbols shrink.
        let new_len = self.text.len().saturating_sub(if self.pieces.is_some() { 0 } else { rewrite.saved });
        self.streamer.chunk_len = rewrite.chunk_len.unwrap_or(self.streamer.chunk_len);
        let min_width = if self.account.is_minimal() { self.text.width() } else { 1 };
        self.rewrite_at(width_for(self.symbols()).max(min_width), new_len, rewrite.kept_bytes, rewrite.pass)
    }

    /// Rewrites the text symbol by symbol, to widen, renumber or move it.
    fn copy_text(&mut self, width: u32, map: impl Fn(Symbol) -> Symbol + Sync) -> Result<(), Error> {
        self.rewrite_at(width, self.text.len(), 0, |streamer, rewriter, space| {
            streamer.rewrite(
                rewriter,
                space,
                |packed| packed.len(),
                |_, chunk, output| {
                    streamer.cpu.unpack(&chunk.packed, output);
                    output[..chunk.owned].iter_mut().for_each(|symbol| *symbol = map(*symbol));
                    Ok(chunk.owned)
                },
            )
        })
    }

    /// Runs `pass`, which makes about `new_len` symbols of `width` bits, and needs the first `kept` bytes of
    /// the workspace. The new text is written in place if it fits in memory, and else into a temporary file.
    fn rewrite_at(
        &mut self,
        width: u32,
        new_len: usize,
        kept: usize,
        pass: impl FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.account.record(self.held(), self.table_bytes());
        let old = self.held();
        let spine = self.pieces.as_ref().map_or(0, Pieces::heap_bytes);
        let new_bytes = packed_bytes(new_len, width) + spine;
        // In place, the front may widen before the back has shrunk.
        let peak_text_bytes =
            (old.text + new_bytes).min((packed_bytes(self.text.len(), width) + spine).max(old.text));
        if peak_text_bytes > old.text {
            self.workspace.truncate(kept + self.streamer.rewrite_bytes(width.max(self.text.width())));
        }
        let fits = self.account.fits_text(Held { text: new_bytes, ..old })
            && self.account.fits(peak_text_bytes + old.rules + self.table_bytes());
        let place = if fits { Place::Memory } else { Place::Disk(&self.environment.temp_dir) };

        let text = std::mem::take(&mut self.text);
        let rewriter = Rewriter::new(text, self.streamer.chunk_len, width, place, new_len)?;
        pass(&self.streamer, &rewriter, self.workspace.space())?;
        let rewritten = rewriter.finish()?;
        self.text = rewritten.text;
        self.checksum = rewritten.source_checksum.unwrap_or(self.checksum);
        self.account.record_peak(rewritten.peak_bytes + spine + old.rules + self.table_bytes());
        self.account.record(self.held(), self.table_bytes());
        if let Some(pieces) = &mut self.pieces {
            pieces.find_starts(&mut self.text, self.environment.cpu)?;
        }
        Ok(())
    }
}
