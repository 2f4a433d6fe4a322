//! The weights of the byte model's inputs. Each input has many, and the situation selects one, so that the
//! model learns when to trust which input. A weight serves all the decisions of a subtree alike.

use super::bytes::CONTEXTS;
use super::matches::{CURSORS, MatchState};

/// A weight of one. The low bits only gather small steps.
const ONE: i32 = 1 << 20;

/// The values of [`Situation::strength`].
const STRENGTHS: usize = 5;
/// The class of a slot's visits: fine where there are few, as each one then says much.
const VISIT_CLASSES: [u8; 16] = [0, 1, 2, 3, 4, 4, 5, 5, 5, 6, 6, 6, 6, 6, 6, 7];

/// In the order of their indices: strength, depth, input, whether a longer context is known, and visits.
const CONTEXT_WEIGHTS: usize = STRENGTHS * 2 * CONTEXTS * 2 * 8;
/// Likewise: cursor, doubt, state, agreement and depth.
const MATCH_WEIGHTS: usize = CURSORS * 2 * MatchState::COUNT * 3 * 2;

/// What selects the weights of all inputs.
#[derive(Clone, Copy)]
pub struct Situation {
    /// 0 unless the first match's byte lies in this subtree, and else 1 to 4 by the length of its run.
    pub strength: usize,
    /// Whether the subtree lies below another.
    pub is_deep: bool,
    /// Whether the text is more likely than usual to differ from the matches.
    pub is_doubtful: bool,
}

/// How a match's guess stands to that of the other one, within a subtree.
#[derive(Clone, Copy)]
pub enum Agreement {
    Alone,
    Contradicted,
    Confirmed,
}

impl Situation {
    #[inline(always)]
    pub fn context_weight(self, input: usize, is_longer_known: bool, visits: usize) -> usize {
        let set = (2 * self.strength + usize::from(self.is_deep)) * CONTEXTS + input;
        (2 * set + usize::from(is_longer_known)) * 8 + usize::from(VISIT_CLASSES[visits])
    }

    #[inline(always)]
    pub fn match_weight(self, cursor: usize, state: MatchState, agreement: Agreement) -> usize {
        let set = (2 * cursor + usize::from(self.is_doubtful)) * MatchState::COUNT + state.0 as usize;
        CONTEXT_WEIGHTS + (3 * set + agreement as usize) * 2 + usize::from(self.is_deep)
    }
}

/// Good values to begin with are worth a few percent on small files. A context starts at about a quarter, since six
/// of them say much the same. A match starts the higher the better it has done.
pub fn initial_weights() -> Vec<i32> {
    let of_context = |index: usize| (76 - 3 * (index % 8) as i32) * (ONE / 256);
    let of_match = |index: usize| {
        let state = MatchState((index / 6 % MatchState::COUNT) as u32);
        let cursor = index / (MATCH_WEIGHTS / CURSORS);
        ((28 + 6 * state.run_class() as i32 - 4 * state.miss_class() as i32) * (ONE / 256)) >> cursor
    };
    (0..CONTEXT_WEIGHTS).map(of_context).chain((0..MATCH_WEIGHTS).map(of_match)).collect()
}
