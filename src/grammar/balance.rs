//! Giving a long list of symbols one name, by a tree of short rules.
//!
//! The tree is balanced by the length of the symbols' texts, and not by their number. A long symbol then stays near
//! the root, so that a text which is cut and joined again every day does not grow deeper every day.

use super::{Grammar, Lexicon};
use crate::text::Symbol;

/// The most symbols in a rule. Cutting a text costs about this many new symbols for each level of its tree, and
/// each rule costs as much memory as six symbols.
const MAX_RULE_LEN: usize = 8;
/// A list is divided into parts of about this many symbols, so that few parts need dividing again.
const USUAL_RULE_LEN: usize = 6;
/// A longer list is balanced in runs of this length, so that it need never be held whole.
pub const RUN_LEN: usize = 4096;
/// No frame has a longer text. Weights stop here, so that their sums cannot overflow.
const MAX_WEIGHT: u64 = 1 << 40;

/// Adds rules to a grammar, and keeps its lexicon in step.
pub struct RuleMaker<'g> {
    pub grammar: &'g mut Grammar,
    pub lexicon: &'g mut Lexicon,
}

impl RuleMaker<'_> {
    /// A symbol with the text of these, of which there is at least one.
    pub fn symbol_for(&mut self, symbols: &[Symbol]) -> Symbol {
        if symbols.len() <= MAX_RULE_LEN {
            return self.short_rule(symbols);
        }
        if symbols.len() > RUN_LEN {
            let runs: Vec<_> = symbols.chunks(RUN_LEN).map(|run| self.symbol_for(run)).collect();
            return self.symbol_for(&runs);
        }
        let mut offsets = Vec::with_capacity(symbols.len() + 1);
        let mut offset = 0;
        offsets.push(offset);
        for &symbol in symbols {
            offset += self.lexicon.len_of(symbol).min(MAX_WEIGHT);
            offsets.push(offset);
        }
        self.tree(symbols, &offsets)
    }

    /// `offsets` has the start of each symbol's text, and the end of the last.
    fn tree(&mut self, symbols: &[Symbol], offsets: &[u64]) -> Symbol {
        if symbols.len() <= MAX_RULE_LEN {
            return self.short_rule(symbols);
        }
        let part_count = symbols.len().div_ceil(USUAL_RULE_LEN).min(MAX_RULE_LEN);
        let weight = offsets[symbols.len()] - offsets[0];
        let mut parts = [0; MAX_RULE_LEN];
        let mut made = 0;
        let mut start = 0;
        for nth in 1..=part_count {
            let goal = offsets[0] + weight * nth as u64 / part_count as u64;
            let fitting = offsets.partition_point(|&offset| offset <= goal) - 1;
            // A symbol that is heavier than its share is a part by itself.
            let end = fitting.max(start + 1);
            if start < symbols.len() {
                parts[made] = self.tree(&symbols[start..end], &offsets[start..=end]);
                made += 1;
                start = end;
            }
        }
        self.short_rule(&parts[..made])
    }

    #[inline]
    fn short_rule(&mut self, symbols: &[Symbol]) -> Symbol {
        if let [only] = *symbols {
            return only;
        }
        let rules = &mut self.grammar.rules;
        rules.push(symbols.iter().copied());
        self.lexicon.add_rule(rules, rules.len() - 1);
        self.grammar.symbol_count() as Symbol - 1
    }
}
