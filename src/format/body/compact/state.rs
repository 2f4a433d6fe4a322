//! What encoder and decoder both know at each token, and how each token changes it.

use super::HeapBytes;
use super::buckets::{Buckets, Entry, Slot};
use super::history::{HEAD_BITS, Head, HeadTable, History};
use super::preamble::Preamble;
use super::prefix::PrefixContext;
use crate::text::Symbol;

/// What a token is. The values are those of the format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    /// A symbol named by its prefix, and by its position in the bucket of that prefix.
    Lookup,
    /// A long rule, named by how far it was defined from one that was just used.
    Jump,
    /// A definition begins.
    Open,
    /// A definition ends, or else the sequence.
    Close,
    /// The symbol whose terminals are those that the history predicts.
    Match,
    /// The same, but for one terminal.
    MatchWithChange,
}

impl TokenKind {
    pub const ALL: [Self; 6] =
        [Self::Lookup, Self::Jump, Self::Open, Self::Close, Self::Match, Self::MatchWithChange];
}

/// In place of an index among the long rules, for a symbol that is not one.
pub const NOT_LONG: u32 = u32::MAX;

/// A rule of at least `long_len` terminals. These are listed in the order in which their definitions begin.
#[derive(Clone, Copy)]
struct LongRule {
    /// `Symbol::MAX` until its definition has closed.
    symbol: Symbol,
    /// Where its definition lies in the history.
    history_start: u32,
    history_end: u32,
    /// The first long rule after this one and those defined inside it.
    next: u32,
}

/// A definition that has begun and not ended.
#[derive(Clone, Copy)]
pub struct OpenRule {
    pub head: Head,
    pub tokens: u32,
    history_start: u32,
    /// Its index among the long rules, or else [`NOT_LONG`].
    long_rule: u32,
}

/// The places that a jump can start from, as LZ formats keep a few recent offsets.
pub const RECENT_RULES: usize = 4;
/// A rule of this many terminals seldom recurs by chance, even in DNA, so its use says where in a copy the text is.
const LONG_LEN: u32 = 14;
/// The values of [`ParseState::kind_context`].
pub const KIND_CONTEXTS: usize = 7 * TokenKind::ALL.len() * 4 * 4;

/// The symbols and the text so far, and the definitions that are open.
pub struct ParseState {
    /// Bits in the code of a terminal.
    pub code_width: u32,
    /// The most terminals that a head holds whole.
    pub head_capacity: u32,
    /// The fewest terminals of a long rule. Any rule that no head holds whole is long.
    long_len: u32,
    pub buckets: Buckets,
    long_rules: Vec<LongRule>,
    /// The long rules that follow those last used, the latest first. A near-copy is likely to go on with them.
    pub recent_rules: [u32; RECENT_RULES],
    pub history: History,
    heads: HeadTable,
    /// The innermost open rule. At the top level, it is the sequence.
    open_rule: OpenRule,
    outer_rules: Vec<OpenRule>,
    /// The open rules from this depth inward are still too short to be listed as long.
    first_short: usize,
    /// The codes of the latest terminals, the last highest.
    preceding: u32,
    last_kind: TokenKind,
    /// The latest reference was to a long rule.
    follows_long_rule: bool,
    /// One bit per reference, the latest lowest: whether the cursor was then known to be right.
    pub aligned: u32,
}

impl ParseState {
    /// Its open rules are left out.
    pub fn heap_bytes(preamble: &Preamble) -> HeapBytes {
        let fixed = HeadTable::heap_bytes(preamble.symbols()) + History::heap_bytes(preamble.ring_bits);
        let HeapBytes { at_first, max } = Buckets::heap_bytes(preamble.symbols()).plus(fixed);
        HeapBytes { at_first, max: max + preamble.rules * size_of::<LongRule>() }
    }

    /// What it takes now, beyond what it took at first.
    pub fn grown_bytes(&self) -> usize {
        self.buckets.grown_bytes() + size_of_val(&self.long_rules[..]) + size_of_val(&self.outer_rules[..])
    }

    pub fn new(preamble: &Preamble) -> Self {
        let code_width = preamble.code_width;
        let head_capacity = HEAD_BITS / code_width;
        Self {
            code_width,
            head_capacity,
            long_len: (head_capacity + 1).min(LONG_LEN),
            buckets: Buckets::new(preamble.prefix_bits(), preamble.symbols()),
            long_rules: Vec::with_capacity(preamble.rules),
            recent_rules: [0; _],
            history: History::new(preamble.ring_bits, code_width),
            heads: HeadTable::new(preamble.symbols()),
            open_rule: OpenRule { head: Head::default(), tokens: 0, history_start: 0, long_rule: NOT_LONG },
            outer_rules: Vec::new(),
            first_short: 1,
            preceding: 0,
            last_kind: TokenKind::Lookup,
            follows_long_rule: false,
            aligned: 0,
        }
    }

    /// How many definitions are open.
    pub fn depth(&self) -> usize {
        self.outer_rules.len()
    }

    #[inline(always)]
    pub fn prefix_context(&self) -> PrefixContext {
        PrefixContext {
            preceding: self.preceding,
            predicted: self.buckets.prefix(self.history.prediction()),
            aligned: self.aligned as u8,
        }
    }

    /// Terminals from the cursor to where the likeliest long rule begins, if that lies ahead.
    #[inline(always)]
    pub fn distance_to_long_rule(&self) -> u32 {
        self.long_rules
            .get(self.recent_rules[0] as usize)
            .map_or(u32::MAX, |long_rule| long_rule.history_start.wrapping_sub(self.history.cursor))
    }

    /// The next token's kind is predicted from how far the open rule has got, the last kind, whether the cursor was
    /// right at the last two references, and how near it is to a long rule.
    #[inline(always)]
    pub fn kind_context(&self) -> usize {
        let progress = if self.depth() == 0 {
            0
        } else {
            [1, 2, 3, 4, 5, 5, 5, 5, 6][self.open_rule.tokens.min(8) as usize]
        };
        let distance = self.distance_to_long_rule();
        let nearness = usize::from(distance < 64) + usize::from(distance < 12) + usize::from(distance == 0);
        ((progress * TokenKind::ALL.len() + self.last_kind as usize) * 4 + self.aligned as usize % 4) * 4
            + nearness
    }

    /// The innermost one.
    pub fn open_rule(&self) -> &OpenRule {
        &self.open_rule
    }

    pub fn follows_long_rule(&self) -> bool {
        self.follows_long_rule
    }

    /// The long rule with this index, if it has closed and has a use left.
    #[inline(always)]
    pub fn find_long_rule(&self, index: u32) -> Option<Slot> {
        let symbol = self.long_rules.get(index as usize)?.symbol;
        if symbol == Symbol::MAX { None } else { self.buckets.find(symbol) }
    }

    /// The symbol with this head and a use left.
    #[inline(always)]
    pub fn find_by_head(&self, head: Head) -> Option<Slot> {
        self.heads
            .candidates(head)
            .filter_map(|symbol| self.buckets.find(symbol))
            .find(|&slot| self.buckets.entry(slot).head == head)
    }

    pub fn add_terminal(&mut self, symbol: Symbol, code: u32, uses: u32) {
        let head = Head::new(code.into(), 1, self.code_width);
        let tail = code << (32 - self.code_width);
        self.add(Entry { head, tail, uses_left: uses, symbol, long_rule: NOT_LONG });
    }

    #[inline(always)]
    fn add(&mut self, entry: Entry) {
        self.buckets.add(entry);
        if entry.head.len() <= self.head_capacity {
            self.heads.insert(entry.head, entry.symbol);
        }
    }

    /// Begins a definition.
    #[inline(always)]
    pub fn open(&mut self) {
        self.outer_rules.push(self.open_rule);
        self.open_rule = OpenRule {
            head: Head::default(),
            tokens: 0,
            history_start: self.history.end,
            long_rule: NOT_LONG,
        };
        self.last_kind = TokenKind::Open;
    }

    /// Ends the innermost open rule as `symbol`, which has `uses` still to come.
    #[inline(always)]
    pub fn close(&mut self, symbol: Symbol, uses: u32) {
        let Some(outer) = self.outer_rules.pop() else { return };
        let OpenRule { head, long_rule, .. } = std::mem::replace(&mut self.open_rule, outer);
        let next = self.long_rules.len() as u32;
        if let Some(long_rule) = self.long_rules.get_mut(long_rule as usize) {
            *long_rule = LongRule { symbol, history_end: self.history.end, next, ..*long_rule };
        }
        let tail = self.preceding & !u32::MAX.unbounded_shr(head.len() * self.code_width);
        self.add(Entry { head, tail, uses_left: uses, symbol, long_rule });
        self.first_short = self.first_short.min(self.depth() + 1);
        self.extend_open_rule(head);
        self.last_kind = TokenKind::Close;
    }

    /// Notes a reference to a symbol with uses left. `recent` is the recent rule that a jump started from.
    #[inline(always)]
    pub fn refer(&mut self, slot: Slot, kind: TokenKind, recent: usize) -> Symbol {
        let Entry { head, tail, long_rule, symbol, .. } = self.buckets.take(slot);
        self.preceding = self.preceding.unbounded_shr(head.len() * self.code_width) | tail;
        self.history.append(head.codes(), head.len().min(self.head_capacity));
        let mut is_aligned = matches!(kind, TokenKind::Match | TokenKind::MatchWithChange);
        self.follows_long_rule = long_rule != NOT_LONG;
        if let Some(long_rule) = self.long_rules.get(long_rule as usize) {
            if !is_aligned {
                self.history.cursor = long_rule.history_end;
            }
            is_aligned = true;
            // The rule that follows this one goes to the front, in place of the jump's origin or else the oldest.
            let dropped = if kind == TokenKind::Jump { recent } else { RECENT_RULES - 1 };
            let [first, second, third, fourth] = self.recent_rules;
            let kept = |at: usize, earlier, own| if at <= dropped { earlier } else { own };
            self.recent_rules =
                [long_rule.next, kept(1, first, second), kept(2, second, third), kept(3, third, fourth)];
        }
        self.aligned = self.aligned << 1 | u32::from(is_aligned);
        self.extend_open_rule(head);
        self.last_kind = kind;
        symbol
    }

    /// Appends a symbol with this head to the innermost open rule.
    #[inline(always)]
    fn extend_open_rule(&mut self, head: Head) {
        self.open_rule.head = self.open_rule.head.join(head, self.code_width);
        self.open_rule.tokens = self.open_rule.tokens.saturating_add(1);
        if self.first_short <= self.depth() && self.open_rule.head.len() >= self.long_len {
            self.list_long_rules();
        }
    }

    /// Lists the innermost open rule as long, and with it all around it that are not listed yet.
    fn list_long_rules(&mut self) {
        for open_rule in self.outer_rules[self.first_short..].iter_mut().chain([&mut self.open_rule]) {
            open_rule.long_rule = self.long_rules.len() as u32;
            self.long_rules.push(LongRule {
                symbol: Symbol::MAX,
                history_start: open_rule.history_start,
                history_end: 0,
                next: 0,
            });
        }
        self.first_short = self.depth() + 1;
    }
}
