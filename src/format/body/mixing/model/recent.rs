//! What came last, as a context for the next token.

use super::history::History;
use crate::format::body::mixing::kind::DataKind;
use crate::format::body::mixing::tape::RuleId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    Byte,
    Open,
    Close,
    Reference,
}

#[derive(Clone, Copy, Default)]
pub struct Recent {
    pub history: History,
    /// The bytes since the last token of another kind.
    pub plain_bytes: u32,
    /// The rule that was last closed or referred to.
    pub rule: RuleId,
    /// Two bits for the kind of each token, the latest lowest.
    kinds: u32,
}

impl Recent {
    #[inline(always)]
    pub fn push_byte(&mut self, byte: u8, kind: DataKind) {
        self.history.push(byte, kind);
        self.plain_bytes += 1;
        self.kinds <<= 2;
    }

    /// For any token but a byte.
    pub fn push_kind(&mut self, kind: TokenKind) {
        self.plain_bytes = 0;
        self.kinds = self.kinds << 2 | kind as u32;
    }

    /// Forgets the kinds of the last bytes, which were no tokens but the head of a rule.
    pub fn drop_kinds(&mut self, bytes: u32) {
        self.kinds >>= 2 * bytes;
    }

    /// The kinds of so many of the last tokens.
    #[inline(always)]
    pub fn kinds(&self, tokens: u32) -> u32 {
        self.kinds % (1 << (2 * tokens))
    }

    /// What came before the last `skipped` bytes: a rule, or else three bytes, in a number that no rule has.
    pub fn predecessor(&self, skipped: u32) -> u32 {
        if self.plain_bytes == skipped { self.rule } else { self.history.four_before(skipped) | 0xFF00_0000 }
    }
}
