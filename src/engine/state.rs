//! Everything that the engine holds, and every step at which that grows or shrinks.

use super::streamer::Streamer;
use super::workspace::{Space, Workspace};
use super::{Error, Observer, Recipe, Resources, Variant};
use crate::grammar::{Grammar, MAX_SYMBOLS, Rules};
use crate::memory::{Account, Held};
use crate::text::{Place, Rewriter, Symbol, Text, packed_bytes, width_for};

pub struct Outcome {
    pub grammar: Grammar,
    pub original_bytes: u64,
    /// XXH3-64 of the input.
    pub checksum: u64,
    pub peak_workspace_bytes: usize,
}

/// How far the rules may grow in this round.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    pub rules: usize,
    rule_symbols: usize,
}

impl Allowance {
    pub fn admits_another(self, rules: &Rules) -> bool {
        self.admits(rules, 1)
    }

    pub fn admits(self, rules: &Rules, len: usize) -> bool {
        rules.len() < self.rules && rules.symbols().len() + len <= self.rule_symbols
    }
}

pub struct State<'a> {
    pub recipe: &'a Recipe,
    pub resources: &'a Resources,
    pub observer: &'a dyn Observer,
    pub account: Account,
    pub workspace: Workspace,
    pub streamer: Streamer<'a>,
    pub text: Text,
    pub alphabet: Vec<u32>,
    /// Ascending terminals that no rule may contain.
    pub separators: Vec<Symbol>,
    pub rules: Rules,
    pub allowance: Allowance,
    pub trailing: Vec<u8>,
    pub checksum: u64,
}

impl<'a> State<'a> {
    pub fn new(recipe: &'a Recipe, resources: &'a Resources, observer: &'a dyn Observer) -> Self {
        Self {
            recipe,
            resources,
            observer,
            account: Account::new(resources.budget.clone()),
            workspace: Workspace::default(),
            streamer: Streamer::new(resources, observer, 0, 0),
            text: Text::default(),
            alphabet: Vec::new(),
            separators: Vec::new(),
            rules: match recipe.variant {
                Variant::RePair => Rules::default(),
                Variant::MaximalRepeats => Rules::of_any_length(),
            },
            allowance: Allowance::default(),
            trailing: Vec::new(),
            checksum: 0,
        }
    }

    /// Terminals and rules so far, which is also the symbol of the next rule.
    pub fn symbols(&self) -> usize {
        self.alphabet.len() + self.rules.len()
    }

    pub fn may_add_rules(&self) -> bool {
        self.text.len() >= 4 && self.rules.len() < self.recipe.max_rules
    }

    pub fn held(&self) -> Held {
        let alphabet = size_of::<u32>() * (self.alphabet.capacity() + self.separators.capacity());
        Held { text: self.text.heap_bytes(), rules: self.rules.used_bytes() + alphabet }
    }

    /// The room set aside for new rules.
    fn spare_rule_bytes(&self) -> usize {
        self.rules.heap_bytes() - self.rules.used_bytes()
    }

    fn table_bytes(&self) -> usize {
        self.workspace.bytes() + self.spare_rule_bytes()
    }

    pub fn over_cap(&self) -> Error {
        Error::OverCap {
            most_symbols: self.symbols() + self.text.len() / 2,
            most_size: self.rules.symbols().len() + self.text.len(),
        }
    }

    /// Makes the workspace, and the streamer that works in it, this large.
    pub fn resize_workspace(&mut self, bytes: usize) -> Result<(), Error> {
        // A short text has no use for more, and fresh memory costs time.
        self.workspace.resize(bytes.min(self.text.len().saturating_mul(64) + (64 << 10)))?;
        self.streamer = Streamer::new(self.resources, self.observer, self.workspace.bytes(), self.text.len());
        self.account.record(self.held(), self.table_bytes());
        Ok(())
    }

    /// Shares the free space between the round's tables and the rules that it will make.
    pub fn begin_round(&mut self, top_frequency: u64) -> Result<(), Error> {
        if self.symbols() >= MAX_SYMBOLS || self.rules.symbols().len() >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }
        if !self.account.fits_rules(self.held().rules) {
            return Err(self.over_cap());
        }
        self.account.round_peak = 0;
        let mut most_symbols = MAX_SYMBOLS;
        if self.account.is_minimal() {
            // Widening in the middle of a round would need room that the tables have taken.
            let width = width_for(self.symbols() + 1);
            if width > self.text.width() {
                self.resize_workspace(self.account.for_copying())?;
                self.copy_text(width, |symbol| symbol)?;
            }
            most_symbols = most_symbols.min(1 << width);
        }
        let table_bytes_per_rule = if top_frequency == 2 { 40 } else { 80 };
        let rules = (self.account.for_tables(self.held()) / table_bytes_per_rule)
            .min(self.text.len() / 2)
            .min(self.recipe.max_rules - self.rules.len())
            .min(most_symbols - self.symbols())
            .max(1);
        let rule_symbols = if self.recipe.variant == Variant::RePair { 2 * rules } else { 3 * rules };
        let width = width_for(self.symbols() + rules);
        self.allowance = Allowance {
            rules: self.rules.len() + rules,
            rule_symbols: self.rules.symbols().len() + rule_symbols,
        };

        // A maximal repeat in a stretch is added whole, even past the allowance.
        let overshoot = if self.recipe.variant == Variant::RePair {
            0
        } else {
            Streamer::most_chunk_len(self.account.for_tables(self.held()))
        };
        let growth =
            self.rules.heap_bytes_after(rules, rule_symbols + overshoot, width) - self.rules.used_bytes();
        self.workspace.truncate(self.account.for_tables(self.held()).saturating_sub(growth));
        self.rules.reserve(rules, rule_symbols + overshoot, width);
        self.refit_workspace()
    }

    /// Gives the workspace all that the budget leaves.
    pub fn refit_workspace(&mut self) -> Result<(), Error> {
        // First, because rules that have just been widened may be the largest so far.
        self.account.record(self.held(), self.table_bytes());
        self.resize_workspace(self.account.for_tables(self.held()).saturating_sub(self.spare_rule_bytes()))
    }

    /// Makes room for one rule of any length, at the workspace's expense.
    pub fn make_room_for_rule(&mut self, len: usize) -> Result<(), Error> {
        if self.rules.symbols().len() + len >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }
        let (held, width) = (self.held(), width_for(self.symbols() + 1));
        let rules = held.rules + self.rules.heap_bytes_after(1, len, width) - self.rules.used_bytes();
        if !self.account.fits_rules(rules)
            || !self.account.fits(held.text + rules + self.account.for_copying())
        {
            return Err(self.over_cap());
        }
        self.workspace.truncate(0);
        self.rules.reserve(1, len, width);
        Ok(())
    }

    /// Replaces the text by the `new_len` symbols that `pass` writes.
    /// The first `kept` bytes of the workspace reach `pass` unchanged, and its buffers fit behind them.
    pub fn rewrite(
        &mut self,
        new_len: usize,
        kept: usize,
        pass: impl FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let least_width = if self.account.is_minimal() { self.text.width() } else { 1 };
        self.rewrite_at(width_for(self.symbols()).max(least_width), new_len, kept, pass)
    }

    /// Rewrites the text symbol by symbol, to widen, renumber or move it.
    pub fn copy_text(&mut self, width: u32, map: impl Fn(Symbol) -> Symbol + Sync) -> Result<(), Error> {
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

    fn rewrite_at(
        &mut self,
        width: u32,
        new_len: usize,
        kept: usize,
        pass: impl FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.account.record(self.held(), self.table_bytes());
        let (old, new) = (self.held(), packed_bytes(new_len, width));
        // In place, the front may widen before the back has shrunk.
        let most = (old.text + new).min(packed_bytes(self.text.len(), width).max(old.text));
        if most > old.text {
            self.workspace.truncate(kept + self.streamer.rewrite_bytes(width.max(self.text.width())));
        }
        let fits = self.account.fits_text(Held { text: new, ..old })
            && self.account.fits(most + old.rules + self.table_bytes());
        let place = if fits { Place::Memory } else { Place::Disk(&self.resources.temp_dir) };

        let text = std::mem::take(&mut self.text);
        let rewriter =
            Rewriter::new(text, self.streamer.chunk_len, width, place, new_len).map_err(Error::of_text)?;
        pass(&self.streamer, &rewriter, self.workspace.space())?;
        let rewritten = rewriter.finish().map_err(Error::of_text)?;
        self.text = rewritten.text;
        self.checksum = rewritten.source_checksum.unwrap_or(self.checksum);
        self.account.record_peak(rewritten.peak_bytes + old.rules + self.table_bytes());
        self.account.record(self.held(), self.table_bytes());
        Ok(())
    }

    pub fn finish(mut self) -> Result<Outcome, Error> {
        if self.text.is_source() {
            self.resize_workspace(self.account.for_copying())?;
            self.copy_text(self.text.width(), |symbol| symbol)?;
        }
        if !self.recipe.keeps_sequence {
            self.text = Text::default();
        }
        self.workspace.truncate(0);
        self.rules.reserve(0, 0, 1);
        let held = Held { text: packed_bytes(self.text.len(), self.text.width()), ..self.held() };
        if !self.account.fits(held.text + held.rules) {
            return Err(Error::OverCap {
                most_symbols: self.symbols(),
                most_size: self.rules.symbols().len() + self.text.len(),
            });
        }
        self.account.record(held, 0);
        Ok(Outcome {
            original_bytes: self.account.input_bytes,
            checksum: self.checksum,
            peak_workspace_bytes: self.account.peak,
            grammar: Grammar {
                symbol_width: self.recipe.symbol_width,
                alphabet: self.alphabet,
                rules: self.rules,
                sequence: self.text.into_packed().map_err(Error::of_text)?,
                trailing: self.trailing,
            },
        })
    }
}
