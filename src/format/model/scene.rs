//! What encoder and decoder both know at each token, and how each token changes it.

use super::echo::{HEAD_BITS, Head, Sketch, Spellings};
use super::openings::Context;
use super::preamble::Preamble;
use super::urn::{Entry, Lot, Urns};
use crate::text::Symbol;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A symbol drawn from the urn of its opening.
    Draw,
    /// A long rule defined near one that was just used.
    Place,
    /// A definition begins.
    Open,
    /// A definition ends, or else the sequence.
    Close,
    /// The symbol that spells what the sketch predicts.
    Echo,
    /// The same, but for one terminal.
    EchoWithChange,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Draw, Self::Place, Self::Open, Self::Close, Self::Echo, Self::EchoWithChange];
}

pub const NO_PLACE: u32 = u32::MAX;

/// A long rule, in the order in which definitions begin.
#[derive(Clone, Copy)]
struct Place {
    symbol: Symbol,
    sketch_start: u32,
    sketch_end: u32,
    /// The first place after this rule's own and those inside it.
    next: u32,
}

/// A definition that has begun and not ended.
#[derive(Clone, Copy)]
pub struct Draft {
    head: Head,
    tokens: u32,
    sketch_start: u32,
    place: u32,
}

pub const ANCHORS: usize = 4;
pub const KIND_CONTEXTS: usize = 7 * Kind::ALL.len() * 4 * 4;

pub struct Scene {
    pub code_width: u32,
    /// The most terminals that a head holds whole.
    pub most_spelled: u32,
    long_len: u32,
    pub urns: Urns,
    places: Vec<Place>,
    /// Places that are likely to come next, the latest first.
    pub anchors: [u32; ANCHORS],
    pub sketch: Sketch,
    spellings: Spellings,
    /// The innermost draft. At the top level, it is the sequence.
    draft: Draft,
    outer_drafts: Vec<Draft>,
    /// Drafts from here inward are still too short for a place.
    first_unplaced: usize,
    /// The codes of the latest terminals, the last highest.
    recent: u32,
    last_kind: Kind,
    /// The latest reference was to a long rule.
    follows_place: bool,
    /// One bit per reference, the latest lowest: whether the cursor was then known to be right.
    pub aligned: u32,
}

impl Scene {
    /// What the scene takes at first, and the most that it can grow to, its drafts left out.
    pub fn heap_bytes(preamble: &Preamble) -> (usize, usize) {
        let fixed = Spellings::heap_bytes(preamble.symbols()) + Sketch::heap_bytes(preamble.ring_bits);
        let (least, most) = Urns::heap_bytes(preamble.symbols());
        (fixed + least, fixed + most + preamble.rules * size_of::<Place>())
    }

    pub fn grown_bytes(&self) -> usize {
        self.urns.grown_bytes() + size_of_val(&self.places[..]) + size_of_val(&self.outer_drafts[..])
    }

    pub fn new(preamble: &Preamble) -> Self {
        let code_width = preamble.code_width;
        let most_spelled = HEAD_BITS / code_width;
        Self {
            code_width,
            most_spelled,
            long_len: (most_spelled + 1).min(14),
            urns: Urns::new(preamble.opening_bits(), preamble.symbols()),
            places: Vec::with_capacity(preamble.rules),
            anchors: [0; _],
            sketch: Sketch::new(preamble.ring_bits, code_width),
            spellings: Spellings::new(preamble.symbols()),
            draft: Draft { head: Head::default(), tokens: 0, sketch_start: 0, place: NO_PLACE },
            outer_drafts: Vec::new(),
            first_unplaced: 1,
            recent: 0,
            last_kind: Kind::Draw,
            follows_place: false,
            aligned: 0,
        }
    }

    pub fn depth(&self) -> usize {
        self.outer_drafts.len()
    }

    #[inline(always)]
    pub fn opening_context(&self) -> Context {
        Context {
            recent: self.recent,
            predicted: self.urns.opening(self.sketch.prediction()),
            aligned: self.aligned as u8,
        }
    }

    /// Terminals from the cursor to where the likeliest place begins, if that lies ahead.
    #[inline(always)]
    pub fn distance_to_place(&self) -> u32 {
        self.places
            .get(self.anchors[0] as usize)
            .map_or(u32::MAX, |place| place.sketch_start.wrapping_sub(self.sketch.cursor))
    }

    #[inline(always)]
    pub fn kind_context(&self) -> usize {
        let progress = if self.depth() == 0 {
            0
        } else {
            [1, 2, 3, 4, 5, 5, 5, 5, 6][self.draft.tokens.min(8) as usize]
        };
        let distance = self.distance_to_place();
        let nearness = usize::from(distance < 64) + usize::from(distance < 12) + usize::from(distance == 0);
        ((progress * Kind::ALL.len() + self.last_kind as usize) * 4 + self.aligned as usize % 4) * 4
            + nearness
    }

    /// The terminals in the innermost draft, up to 255, and its tokens.
    pub fn draft_size(&self) -> (u32, u32) {
        (self.draft.head.len(), self.draft.tokens)
    }

    pub fn follows_place(&self) -> bool {
        self.follows_place
    }

    #[inline(always)]
    pub fn at_place(&self, place: u32) -> Option<Lot> {
        self.urns.find(
            self.places
                .get(place as usize)
                .map(|place| place.symbol)
                .filter(|&symbol| symbol != Symbol::MAX)?,
        )
    }

    #[inline(always)]
    pub fn spelled(&self, head: Head) -> Option<Lot> {
        self.spellings
            .candidates(head)
            .filter_map(|symbol| self.urns.find(symbol))
            .find(|&lot| self.urns.entry(lot).head == head)
    }

    pub fn add_terminal(&mut self, symbol: Symbol, code: u32, uses: u32) {
        let (head, tail) = (Head::new(code.into(), 1, self.code_width), code << (32 - self.code_width));
        self.add(Entry { head, tail, remaining: uses, symbol, place: NO_PLACE });
    }

    #[inline(always)]
    fn add(&mut self, entry: Entry) {
        self.urns.add(entry);
        if entry.head.len() <= self.most_spelled {
            self.spellings.insert(entry.head, entry.symbol);
        }
    }

    #[inline(always)]
    pub fn open(&mut self) {
        self.outer_drafts.push(self.draft);
        self.draft =
            Draft { head: Head::default(), tokens: 0, sketch_start: self.sketch.end, place: NO_PLACE };
        self.last_kind = Kind::Open;
    }

    /// Ends the innermost draft as `symbol`, which has `uses` still to come.
    #[inline(always)]
    pub fn close(&mut self, symbol: Symbol, uses: u32) {
        let Some(outer) = self.outer_drafts.pop() else { return };
        let Draft { head, place, .. } = std::mem::replace(&mut self.draft, outer);
        let next = self.places.len() as u32;
        if let Some(place) = self.places.get_mut(place as usize) {
            *place = Place { symbol, sketch_end: self.sketch.end, next, ..*place };
        }
        let tail = self.recent & !u32::MAX.unbounded_shr(head.len() * self.code_width);
        self.add(Entry { head, tail, remaining: uses, symbol, place });
        self.first_unplaced = self.first_unplaced.min(self.depth() + 1);
        self.extend_draft(head);
        self.last_kind = Kind::Close;
    }

    /// Notes a reference to a symbol with uses left. `anchor` is the one that a `Place` started from.
    #[inline(always)]
    pub fn refer(&mut self, lot: Lot, kind: Kind, anchor: usize) -> Symbol {
        let Entry { head, tail, place, symbol, .. } = self.urns.take(lot);
        self.recent = self.recent.unbounded_shr(head.len() * self.code_width) | tail;
        self.sketch.append(head.codes(), head.len().min(self.most_spelled));
        let mut is_aligned = matches!(kind, Kind::Echo | Kind::EchoWithChange);
        self.follows_place = place != NO_PLACE;
        if let Some(place) = self.places.get(place as usize) {
            if !is_aligned {
                self.sketch.cursor = place.sketch_end;
            }
            is_aligned = true;
            let dropped = if kind == Kind::Place { anchor } else { ANCHORS - 1 };
            let [first, second, third, fourth] = self.anchors;
            let kept = |at: usize, earlier, own| if at <= dropped { earlier } else { own };
            self.anchors =
                [place.next, kept(1, first, second), kept(2, second, third), kept(3, third, fourth)];
        }
        self.aligned = self.aligned << 1 | u32::from(is_aligned);
        self.extend_draft(head);
        self.last_kind = kind;
        symbol
    }

    #[inline(always)]
    fn extend_draft(&mut self, head: Head) {
        self.draft.head = self.draft.head.join(head, self.code_width);
        self.draft.tokens = self.draft.tokens.saturating_add(1);
        if self.first_unplaced <= self.depth() && self.draft.head.len() >= self.long_len {
            self.place_drafts();
        }
    }

    /// The innermost draft has become long, and so have all around it.
    fn place_drafts(&mut self) {
        for draft in self.outer_drafts[self.first_unplaced..].iter_mut().chain([&mut self.draft]) {
            draft.place = self.places.len() as u32;
            self.places.push(Place {
                symbol: Symbol::MAX,
                sketch_start: draft.sketch_start,
                sketch_end: 0,
                next: 0,
            });
        }
        self.first_unplaced = self.depth() + 1;
    }
}
