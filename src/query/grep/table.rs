//! The matcher's lazy DFA with all its states made, as a table that also reads newlines.

use std::collections::HashMap;

use super::effort::Effort;
use super::matcher::Matcher;
use crate::filter::begins_header;

/// A state of a [`LineDfa`].
pub type StateId = u16;

/// The result of reading some text from a state: the state at its end, and two flags for the line in which it
/// began. They say whether that line has ended, and whether it was selected.
#[derive(Clone, Copy, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Step(u16);

impl Step {
    const ENDS_LINE: u16 = 1 << 15;
    const SELECTS_LINE: u16 = 1 << 14;
    const MAX_STATES: usize = Self::SELECTS_LINE as usize;

    pub fn within_line(state: StateId) -> Self {
        Self(state)
    }

    fn newline(selects: bool) -> Self {
        Self(LineDfa::LINE_START | Self::ENDS_LINE | if selects { Self::SELECTS_LINE } else { 0 })
    }

    pub fn state(self) -> StateId {
        self.0 % Self::SELECTS_LINE
    }

    pub fn ends_line(self) -> bool {
        self.0 & Self::ENDS_LINE != 0
    }

    pub fn selects_line(self) -> bool {
        self.0 & Self::SELECTS_LINE != 0
    }

    /// This step, but leading to `state`.
    pub fn leading_to(self, state: StateId) -> Self {
        Self(self.0 - self.state() + state)
    }
}

/// For each byte, whether it is in the set.
pub type ByteSet = [bool; 256];

/// How the bytes of a grammar stand in the original.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Same,
    /// As under a mask of the sequence filter: letters have the other case, except in headers.
    Flipped,
}

impl Case {
    /// The original of a byte, and whether the line is a header after it.
    fn restore(self, byte: u8, is_in_header: bool) -> (u8, bool) {
        match self {
            Self::Same => (byte, false),
            Self::Flipped if is_in_header || !byte.is_ascii_alphabetic() => {
                (byte, is_in_header || begins_header(byte))
            }
            Self::Flipped => (byte ^ 0x20, false),
        }
    }
}

/// A DFA over whole texts: a newline ends the line, decides whether it is selected, and leads back to the
/// start.
pub struct LineDfa {
    /// The bytes that it was made for. What it does on others means nothing.
    bytes: ByteSet,
    /// Bytes of one class act alike. The newline has a class of its own.
    classes: [u8; 256],
    class_count: usize,
    /// For each state, the step of each class.
    steps: Vec<Step>,
    /// For each state, the state and byte by which it was first reached.
    parents: Vec<(StateId, u8)>,
}

impl LineDfa {
    /// Only a newline leads here, so in any other state a line has begun.
    pub const LINE_START: StateId = 0;

    /// `None` if the table is too large, or not worth the effort.
    pub fn new(
        matcher: &mut Matcher,
        bytes: ByteSet,
        case: Case,
        inverts: bool,
        effort: &mut Effort,
    ) -> Option<Self> {
        let mut classes = [0; 256];
        // One byte of each class.
        let mut examples = vec![b'\n'];
        let mut known_classes = HashMap::new();
        for byte in (0..=u8::MAX).filter(|&byte| byte != b'\n' && bytes[usize::from(byte)]) {
            let (restored, begins_header) = case.restore(byte, false);
            let class = (matcher.class_of(byte), matcher.class_of(restored), begins_header);
            classes[usize::from(byte)] = *known_classes.entry(class).or_insert_with(|| {
                examples.push(byte);
                (examples.len() - 1) as u8
            });
        }
        let mut table =
            Self { bytes, classes, class_count: examples.len(), steps: Vec::new(), parents: vec![(0, 0)] };
        // A breadth-first search over pairs: a state of the matcher, and whether the line is a FASTA header.
        let mut found = vec![(matcher.line_start(), false)];
        let generation = matcher.generation();
        let mut known_states = HashMap::new();
        let mut state = 0;
        while let Some(&(from, is_in_header)) = found.get(state) {
            effort.spend(Effort::PER_TRANSITION * examples.len())?;
            table.steps.push(Step::newline(matcher.accepts(from) != inverts));
            for &byte in &examples[1..] {
                // A matcher that has cleared its cache has forgotten the states that were found.
                if matcher.generation() != generation || found.len() >= Step::MAX_STATES {
                    return None;
                }
                let (byte, is_in_header) = case.restore(byte, is_in_header);
                let to = (matcher.read(from, &[matcher.fold(byte)]), is_in_header);
                // After a match the rest of the line does not matter, so all such states are one.
                let to = *known_states.entry((!to.0.has_matched()).then_some(to)).or_insert_with(|| {
                    found.push(to);
                    table.parents.push((state as StateId, byte));
                    (found.len() - 1) as StateId
                });
                table.steps.push(Step::within_line(to));
            }
            if matcher.generation() != generation {
                return None;
            }
            state += 1;
        }
        Some(table)
    }

    /// Whether it was made for all of these bytes.
    pub fn reads_all(&self, bytes: &ByteSet) -> bool {
        bytes.iter().zip(&self.bytes).all(|(&is_wanted, &is_read)| is_read || !is_wanted)
    }

    pub fn state_count(&self) -> usize {
        self.parents.len()
    }

    pub fn class_of(&self, byte: u8) -> usize {
        self.classes[usize::from(byte)].into()
    }

    pub fn step(&self, state: StateId, byte: u8) -> Step {
        self.steps[usize::from(state) * self.class_count + self.class_of(byte)]
    }

    /// The state after reading the first bytes of a line.
    pub fn state_after(&self, start: &[u8]) -> StateId {
        start.iter().fold(Self::LINE_START, |state, &byte| self.step(state, byte).state())
    }

    /// The shortest start of a line that leads to `state`.
    pub fn shortest_start(&self, mut state: StateId) -> Vec<u8> {
        let mut start = Vec::new();
        while state != Self::LINE_START {
            let (parent, byte) = self.parents[usize::from(state)];
            start.push(byte);
            state = parent;
        }
        start.reverse();
        start
    }
}
