//! What format version 4 adds to a header: how the frame was made, and its place among delta frames.

use std::ops::Range;

use super::header::{Header, LENGTH_BITS, Layout};
use super::run::Role;

/// A byte of flags, four numbers of [`LENGTH_BITS`], and the count of hidden bytes.
pub const NOTE_BYTES: usize = 1 + 4 * NUMBER_BYTES + HIDDEN_COUNT_BYTES;
const NUMBER_BYTES: usize = LENGTH_BITS as usize / 8;
const HIDDEN_COUNT_BYTES: usize = 3;
/// Far more than any tar is padded with.
pub const MAX_HIDDEN_BYTES: u64 = (1 << (8 * HIDDEN_COUNT_BYTES)) - 1;

/// The bits of the flags, above the two of the layout.
const IS_SPLIT: u8 = 4;
const IS_IN_BASE: u8 = 8;
const LOST_BASE: u8 = 16;

/// An optional part of a header. A frame has one if it is part of a base, or if `add` would otherwise infer
/// the wrong options from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Note {
    /// The layout that the user asked for. The frame has another if that came out smaller.
    pub asked_layout: Layout,
    /// The `--block-size` that the user asked for, where the frames' lengths do not show it.
    pub block_bytes: Option<u64>,
    /// Whether it is a part of a block that did not fit one frame.
    pub is_split: bool,
    /// Whether it was to be part of a base, which did not fit the memory.
    pub has_lost_base: bool,
    pub base: Option<BasePart>,
}

/// A *base* is the texts of some consecutive frames, end to end. Each may copy from those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BasePart {
    /// Where the frame's text starts in the base. At 0, a new base begins.
    pub text_start: u64,
    pub text_bytes: u64,
    /// The size of the copies, which end the body. It is 0 if there are none.
    pub copy_bytes: u64,
    /// Zeros at the end of the text and of the original that are part of neither the base nor the file's original.
    /// They ended a tar, until more members were added.
    pub hidden_bytes: u64,
}

impl BasePart {
    /// Its part of the base.
    pub fn range(&self) -> Range<u64> {
        self.text_start..self.text_start + self.text_bytes - self.hidden_bytes
    }
}

impl Note {
    pub(super) fn to_bytes(self) -> Vec<u8> {
        let base = self.base.unwrap_or_default();
        let is_split = if self.is_split { IS_SPLIT } else { 0 };
        let is_in_base = if self.base.is_some() { IS_IN_BASE } else { 0 };
        let has_lost_base = if self.has_lost_base { LOST_BASE } else { 0 };
        let mut bytes = vec![self.asked_layout as u8 | is_split | is_in_base | has_lost_base];
        for number in [self.block_bytes.unwrap_or(0), base.text_start, base.text_bytes, base.copy_bytes] {
            bytes.extend(&number.to_le_bytes()[..NUMBER_BYTES]);
        }
        bytes.extend(&base.hidden_bytes.to_le_bytes()[..HIDDEN_COUNT_BYTES]);
        bytes
    }

    /// `None` if it has an unknown flag, or a field that its flags do not call for.
    pub(super) fn parse(bytes: &[u8; NOTE_BYTES]) -> Option<Self> {
        let (&flags, numbers) = bytes.split_first()?;
        let mut numbers = numbers
            .chunks(NUMBER_BYTES)
            .map(|number| number.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)));
        let block_bytes = numbers.next()?;
        let base = BasePart {
            text_start: numbers.next()?,
            text_bytes: numbers.next()?,
            copy_bytes: numbers.next()?,
            hidden_bytes: numbers.next()?,
        };
        let note = Self {
            asked_layout: Some(Layout::from_bits(flags)).filter(|&layout| layout != Layout::Stored)?,
            block_bytes: (block_bytes > 0).then_some(block_bytes),
            is_split: flags & IS_SPLIT != 0,
            has_lost_base: flags & LOST_BASE != 0,
            base: (flags & IS_IN_BASE != 0).then_some(base),
        };
        (note.to_bytes() == bytes).then_some(note)
    }
}

impl Header {
    pub fn base_part(&self) -> Option<BasePart> {
        self.note?.base
    }

    pub fn copy_bytes(&self) -> u64 {
        self.base_part().map_or(0, |part| part.copy_bytes)
    }

    pub fn hidden_bytes(&self) -> u64 {
        self.base_part().map_or(0, |part| part.hidden_bytes)
    }

    /// The length of its original, without the hidden bytes.
    pub fn visible_bytes(&self) -> u64 {
        self.original.bytes - self.hidden_bytes()
    }

    /// The header that the body would have without its copies.
    pub fn without_copies(&self) -> Self {
        Self { body_bytes: self.body_bytes - self.copy_bytes(), note: None, ..*self }
    }

    /// Whether its note agrees with its other fields.
    pub(super) fn has_sound_note(&self) -> bool {
        self.base_part().is_none_or(|part| {
            self.may_have_text_of(part.text_bytes)
                && self.place.role != Role::MemberIndex
                && part.hidden_bytes <= part.text_bytes
                && part.copy_bytes <= self.body_bytes
                && (part.copy_bytes == 0 || self.symbol_width.bytes() == 1)
                && (part.text_start + part.text_bytes) >> LENGTH_BITS == 0
        })
    }
}
