//! The split of GPT-2, whose words are the matches of this expression, one after another:
//!
//! ```text
//! 's|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+
//! ```
//! A byte that is not valid UTF-8 counts as punctuation.

use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

const CONTRACTIONS: [&[u8]; 7] = [b"'s", b"'t", b"'re", b"'ve", b"'m", b"'ll", b"'d"];
/// Where a word ends can depend on the two characters after it.
const LOOKAHEAD_BYTES: usize = 8;

/// The classes of characters that the expression tells apart.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Letter,
    Number,
    Space,
    Other,
}

impl Kind {
    fn of(character: char) -> Self {
        match character.general_category_group() {
            GeneralCategoryGroup::Letter => Self::Letter,
            GeneralCategoryGroup::Number => Self::Number,
            _ if character.is_whitespace() => Self::Space,
            _ => Self::Other,
        }
    }
}

/// Splits text as the expression does, but without a regex engine, which is several times slower.
pub struct Splitter {
    ascii: [Kind; 128],
    /// A cache of the kinds of the Basic Multilingual Plane, because Unicode's table is slow to search.
    known: Vec<Option<Kind>>,
}

impl Splitter {
    pub fn new() -> Self {
        Self {
            ascii: std::array::from_fn(|byte| Kind::of(char::from(byte as u8))),
            known: vec![None; 1 << 16],
        }
    }

    /// Removes the first word from `text`. Unless the text `is_whole`, a word near its end is left, since it
    /// may go on.
    #[inline]
    pub fn take_word<'t>(&mut self, text: &mut &'t [u8], is_whole: bool) -> Option<&'t [u8]> {
        let len = self.word_len(text)?;
        if is_whole || len + LOOKAHEAD_BYTES <= text.len() { text.split_off(..len) } else { None }
    }

    #[inline]
    fn word_len(&mut self, text: &[u8]) -> Option<usize> {
        let (mut kind, mut end) = self.first_of(text)?;
        if text[0] == b'\''
            && let Some(contraction) = CONTRACTIONS.iter().find(|&contraction| text.starts_with(contraction))
        {
            return Some(contraction.len());
        }
        if text[0] == b' ' {
            kind = self.first_of(&text[1..]).map_or(kind, |(next, _)| next);
        }
        let mut last = 0;
        while let Some((next, len)) = self.first_of(&text[end..]) {
            if next != kind {
                // The last of several spaces is left for the next word.
                return Some(if kind == Kind::Space && last > 0 { last } else { end });
            }
            last = end;
            end += len;
        }
        Some(end)
    }

    /// The kind and the length of the first character.
    #[inline(always)]
    fn first_of(&mut self, text: &[u8]) -> Option<(Kind, usize)> {
        let first = *text.first()?;
        Some(if first.is_ascii() {
            (self.ascii[usize::from(first)], 1)
        } else {
            self.first_beyond_ascii(text)
        })
    }

    fn first_beyond_ascii(&mut self, text: &[u8]) -> (Kind, usize) {
        let len = text[0].leading_ones() as usize;
        let Some(character) = text.get(..len).and_then(|bytes| str::from_utf8(bytes).ok()?.chars().next())
        else {
            return (Kind::Other, 1);
        };
        match self.known.get_mut(character as usize) {
            Some(known) => (*known.get_or_insert_with(|| Kind::of(character)), len),
            None => (Kind::of(character), len),
        }
    }
}
