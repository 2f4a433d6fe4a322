//! Giving a long list of symbols one name, by a tree of short rules.
//!
//! The tree is balanced by the length of the symbols' texts, and not by their number. A long symbol then stays near
//! the root, so that a text which is cut and joined again every day does not grow deeper every day.

use super::lexicon::add_lengths;
use super::{Grammar, Lexicon};
use crate::text::Symbol;

/// The lowest rules of a tree have a text of at least this length. Longer ones expand faster and take less memory,
/// but each cut through one repeats its symbols.
const LEAF_BYTES: u64 = if cfg!(test) { 8 } else { 128 };
/// From one level of a tree to the next, the texts grow by this factor.
const FAN_OUT: u64 = 8;
/// The most symbols in a rule, which only very short ones reach.
const MAX_RULE_LEN: usize = 32;

/// A symbol with the length of its text, which would cost a cache miss to look up again.
#[derive(Clone, Copy)]
pub struct Part {
    pub symbol: Symbol,
    pub len: u64,
}

/// Adds rules to a grammar, and keeps its lexicon in step.
pub struct RuleMaker<'g> {
    pub grammar: &'g mut Grammar,
    pub lexicon: &'g mut Lexicon,
}

impl RuleMaker<'_> {
    #[inline]
    pub fn part(&self, symbol: Symbol) -> Part {
        Part { symbol, len: self.lexicon.len_of(symbol) }
    }

    /// A symbol with the text of these parts, which it uses up. `None` if there are none. The new rules hold fewer
    /// than twice as many symbols.
    ///
    /// The tree is made level by level, so that the rules which are read together lie together.
    pub fn fold(&mut self, parts: &mut Vec<Part>) -> Option<Part> {
        let mut goal = LEAF_BYTES;
        while parts.len() > MAX_RULE_LEN {
            self.group(parts, goal);
            goal = goal.saturating_mul(FAN_OUT);
        }
        let whole = if parts.len() > 1 { Some(self.rule(parts)) } else { parts.first().copied() };
        parts.clear();
        whole
    }

    /// Replaces each run of short parts that reaches `goal` bytes by a rule. What falls short waits for the next level.
    fn group(&mut self, parts: &mut Vec<Part>, goal: u64) {
        let mut kept = 0;
        let mut run_start = 0;
        let mut run_bytes = 0;
        for index in 0..parts.len() {
            let part = parts[index];
            parts[kept] = part;
            kept += 1;
            run_bytes = add_lengths(run_bytes, part.len);
            if part.len < goal {
                if run_bytes < goal && kept - run_start < MAX_RULE_LEN {
                    continue;
                }
                parts[run_start] = self.rule(&parts[run_start..kept]);
                kept = run_start + 1;
            }
            run_start = kept;
            run_bytes = 0;
        }
        parts.truncate(kept);
    }

    #[inline]
    fn rule(&mut self, parts: &[Part]) -> Part {
        let rules = &mut self.grammar.rules;
        rules.push(parts.iter().map(|part| part.symbol));
        let len = self.lexicon.add_measured_rule(rules, rules.len() - 1, parts.iter().map(|part| part.len));
        Part { symbol: self.grammar.symbol_count() as Symbol - 1, len }
    }
}
