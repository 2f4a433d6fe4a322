//! The model of a reference to a rule. There are two ways to name one.
//!
//! - An *offer*: the rules that begin where a match stands are put forward, and each is taken or refused.
//! - A *lookup*: the rule's head is coded as bytes. A flag then says that they stand for a rule, and that is
//!   picked from those with this head.

use hashbrown::HashTable;

use super::matches::{CURSORS, Match, MatchState};
use super::recent::Recent;
use crate::format::body::mixing::coder::Coder;
use crate::format::body::mixing::flag::FlagModel;
use crate::format::body::mixing::hash::{hash, hash_wide, magnitude, pack};
use crate::format::body::mixing::tape::{HEAD_BYTES, Place, RuleId, Tape};

/// The rules that one match may offer at one place. The one that is taken is hardly ever deeper.
const MAX_OFFERS: u32 = 3;
/// So many of a bucket's latest rules get a flag each, and the others are equally likely. Twice as many gain 0.03%.
const MAX_CANDIDATES: usize = 32;

/// What is known of a rule's uses.
#[derive(Clone, Copy)]
pub struct Usage {
    /// The last bytes of the text at the end of its definition.
    pub tail: u128,
    /// The place after its latest use, and the four bytes before that use.
    pub after: Place,
    before: u32,
    references: u32,
    /// The place at which it was last offered and refused.
    refused_at: Place,
    /// Its index in its bucket.
    index: u32,
}

impl Usage {
    /// A class of its references that tells 0, 1 and 2 apart.
    fn frequency_class(&self) -> u32 {
        self.references.min(2) + magnitude(self.references.into())
    }

    /// How many of the bytes before its latest use, up to four, came before this one too.
    fn agreement(&self, before: u32) -> u32 {
        (self.before ^ before).trailing_zeros() / 8
    }

    /// A class of the distance to its latest use.
    fn age(&self, now: Place) -> u32 {
        magnitude((now - self.after).into())
    }
}

/// The rules that have one head. The latest to be used is the last.
struct Bucket {
    head: u32,
    rules: Vec<RuleId>,
}

/// A rule that was taken, and the match that offered it.
#[derive(Clone, Copy)]
pub struct Offer {
    pub rule: RuleId,
    pub by: usize,
}

pub struct References {
    /// By rule.
    usages: Vec<Usage>,
    buckets: HashTable<Bucket>,
    /// The latest place at which an offer was refused.
    last_refusal: Place,
    is_taken: FlagModel<6>,
    is_lookup: FlagModel<4>,
    is_picked: FlagModel<5>,
}

/// The table uses both ends of a hash.
fn bucket_hash(head: u32) -> u64 {
    hash_wide(head.into()).rotate_left(26)
}

impl References {
    /// For a rule with a bucket to itself, in a table that has just doubled, and with the least list that is allocated.
    pub const MAX_BYTES_PER_RULE: usize = size_of::<Usage>() + 4 * size_of::<Bucket>() + 32;

    pub fn new(rules: usize, counters: usize) -> Self {
        Self {
            usages: Vec::with_capacity(rules),
            buckets: HashTable::new(),
            last_refusal: Place::MAX,
            is_taken: FlagModel::new(4 * CURSORS, counters),
            is_lookup: FlagModel::new(2, counters),
            is_picked: FlagModel::new(2, counters),
        }
    }

    pub fn usage(&self, rule: RuleId) -> Usage {
        self.usages[rule as usize]
    }

    pub fn has_refused_at(&self, place: Place) -> bool {
        self.last_refusal == place
    }

    fn bucket<'a>(buckets: &'a mut HashTable<Bucket>, rule: RuleId, tape: &Tape) -> &'a mut Vec<RuleId> {
        let head = u32::from_be_bytes(tape.head(rule));
        let entry =
            buckets.entry(bucket_hash(head), |bucket| bucket.head == head, |bucket| bucket_hash(bucket.head));
        &mut entry.or_insert(Bucket { head, rules: Vec::new() }).into_mut().rules
    }

    /// Adds the rule whose definition has just closed.
    pub fn define(&mut self, rule: RuleId, before: u32, tail: u128, tape: &Tape) {
        let bucket = Self::bucket(&mut self.buckets, rule, tape);
        let index = bucket.len() as u32;
        self.usages.push(Usage {
            tail,
            after: tape.end(),
            before,
            references: 0,
            refused_at: Place::MAX,
            index,
        });
        bucket.push(rule);
    }

    /// Notes the reference that the tape ends with, and moves its rule to the end of its bucket.
    pub fn note_use(&mut self, rule: RuleId, before: u32, tape: &Tape) {
        let usage = &mut self.usages[rule as usize];
        usage.after = tape.end();
        usage.before = before;
        usage.references += 1;

        let mut index = usage.index as usize;
        let bucket = Self::bucket(&mut self.buckets, rule, tape);
        // Only the candidates are kept in order, so that a large bucket takes no longer.
        let first_candidate = bucket.len().saturating_sub(MAX_CANDIDATES);
        for next in first_candidate.max(index + 1)..bucket.len() {
            bucket.swap(index, next);
            self.usages[bucket[index] as usize].index = index as u32;
            index = next;
        }
        self.usages[rule as usize].index = index as u32;
    }

    /// Offers the rules that begin where the matches stand, each match's longest first.
    pub fn code_offers(
        &mut self,
        coder: &mut impl Coder,
        matches: &[Match; CURSORS],
        recent: &Recent,
        tape: &Tape,
        known: Option<RuleId>,
    ) -> Option<Offer> {
        let now = tape.end();
        let before = recent.history.four_before(0);
        let [first, second] = matches.each_ref().map(|each| &each.cursor);
        for (by, each) in matches.iter().enumerate() {
            let mut next = each.cursor.rule;
            let mut refused_class = 0;
            for depth in 0..MAX_OFFERS {
                let Some(rule) = next else { break };
                let definition = tape.definition(rule);
                next = definition.first;
                let usage = &mut self.usages[rule as usize];
                if usage.refused_at == now {
                    continue;
                }
                let frequency = usage.frequency_class();
                let support =
                    u32::from(first.byte == second.byte) + u32::from(by == 0 && second.rule == Some(rule));
                let contexts = [
                    pack([each.state().0, recent.kinds(2), support]),
                    pack([frequency, magnitude(definition.len), depth, next.is_some().into()]),
                    hash(rule, depth.min(1)),
                    hash(rule, recent.predecessor(0)),
                    pack([usage.age(now), usage.agreement(before), frequency.min(4), support]),
                    pack([refused_class, frequency, recent.kinds(3)]),
                ];
                let case = 4 * by + 2 * usize::from(depth > 0) + usize::from(recent.plain_bytes == 0);
                if self.is_taken.code(coder, case, contexts, known == Some(rule)) {
                    return Some(Offer { rule, by });
                }
                usage.refused_at = now;
                self.last_refusal = now;
                refused_class = 1 + frequency;
            }
        }
        None
    }

    /// Codes which rule, if any, the last bytes are the head of.
    #[inline(always)]
    pub fn code_lookup(
        &mut self,
        coder: &mut impl Coder,
        match_state: MatchState,
        recent: &Recent,
        now: Place,
        known: Option<RuleId>,
    ) -> Option<RuleId> {
        let earlier_bytes = recent.plain_bytes.checked_sub(HEAD_BYTES)?;
        let head = recent.history.four_before(0);
        let bucket = &self.buckets.find(bucket_hash(head), |bucket| bucket.head == head)?.rules[..];
        let start = now - HEAD_BYTES;
        let before = recent.history.four_before(HEAD_BYTES);
        let latest = &self.usages[*bucket.last()? as usize];
        let kind_before = recent.kinds(HEAD_BYTES + 1) >> (2 * HEAD_BYTES);
        let contexts = [
            head,
            hash(head, before & 0xFFFF),
            pack([earlier_bytes.min(3), match_state.0, kind_before, (latest.refused_at == start).into()]),
            pack([
                latest.age(now),
                latest.agreement(before),
                magnitude(bucket.len() as u64),
                latest.references.min(3),
            ]),
        ];
        if !self.is_lookup.code(coder, usize::from(earlier_bytes == 0), contexts, known.is_some()) {
            return None;
        }

        let first_candidate = bucket.len().saturating_sub(MAX_CANDIDATES).max(1);
        for index in (first_candidate..bucket.len()).rev() {
            let rule = bucket[index];
            let usage = &self.usages[rule as usize];
            if usage.refused_at == start {
                continue;
            }
            let rank = (bucket.len() - 1 - index) as u32;
            let others = magnitude(index as u64);
            let contexts = [
                pack([rank, others]),
                pack([usage.frequency_class(), usage.agreement(before), others]),
                rule,
                hash(rule, recent.predecessor(HEAD_BYTES)),
                pack([usage.age(now), usage.frequency_class()]),
            ];
            if self.is_picked.code(coder, usize::from(rank > 0), contexts, known == Some(rule)) {
                return Some(rule);
            }
        }
        let known_index = known.map_or(0, |rule| self.usages[rule as usize].index);
        Some(bucket[coder.uniform(first_candidate as u32, known_index) as usize])
    }
}
