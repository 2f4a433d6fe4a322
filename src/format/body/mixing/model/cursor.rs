//! A position in the text that a tape stands for. It steps over the rules that it can and into the others,
//! so the text, which may be thousands of times as long as the tape, is never expanded.

use std::ops::Range;

use crate::format::body::mixing::tape::{Place, RuleId, Tape};

/// A move that would take more steps gives up. This bounds the work for a token, however deep the grammar.
/// Real grammars gain nothing from more.
const MAX_STEPS: u32 = 64;

#[derive(Default)]
pub struct Cursor {
    /// What is left of the innermost rule that was entered, or of the tape. Empty if the cursor points nowhere.
    places: Range<Place>,
    /// The same for the rules around that one.
    outer: Vec<Range<Place>>,
    /// The byte here, and the longest rule that begins here. Without a place they are 0 and none.
    pub byte: u8,
    pub rule: Option<RuleId>,
}

impl Cursor {
    #[inline(always)]
    pub fn place(&self) -> Option<Place> {
        (!self.places.is_empty()).then_some(self.places.start)
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.places = 0..0;
        self.byte = 0;
        self.rule = None;
    }

    #[inline(always)]
    pub fn point_at(&mut self, place: Place, tape: &Tape) {
        self.outer.clear();
        self.places = place..Place::MAX;
        self.read(tape);
    }

    #[inline(always)]
    fn read(&mut self, tape: &Tape) {
        if self.places.start < tape.end() {
            self.byte = tape.byte(self.places.start);
            self.rule = tape.rule_at(self.places.start);
        } else {
            self.clear();
        }
    }

    /// Moves on by `bytes` of the text, which are one or more.
    #[inline(always)]
    pub fn advance(&mut self, bytes: u64, tape: &Tape) {
        if bytes == 1 && self.rule.is_none() && self.places.len() > 1 {
            self.places.start += 1;
            self.read(tape);
        } else if !self.places.is_empty() {
            self.walk(bytes, tape);
        }
    }

    fn walk(&mut self, mut bytes: u64, tape: &Tape) {
        for _ in 0..MAX_STEPS {
            let place = self.places.start;
            if let Some(rule) = self.rule {
                let definition = tape.definition(rule);
                if definition.len > bytes {
                    // A definition lies in line, so only a later use needs a way back.
                    if definition.start != place {
                        self.outer.push(tape.after(rule, place)..self.places.end);
                        self.places = definition.start..definition.end;
                    }
                    self.rule = definition.first;
                    continue;
                }
                self.places.start = tape.after(rule, place);
                bytes -= definition.len;
            } else {
                self.places.start += 1;
                bytes -= 1;
            }
            while self.places.is_empty()
                && let Some(outer) = self.outer.pop()
            {
                self.places = outer;
            }
            self.read(tape);
            if bytes == 0 || self.places.is_empty() {
                return;
            }
        }
        self.clear();
    }
}
