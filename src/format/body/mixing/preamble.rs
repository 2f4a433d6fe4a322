//! The plain numbers at the start of a mixing body, from which a reader knows the time and memory that it takes.

use super::kind::DataKind;
use super::tape::{HEAD_BYTES, TERMINALS};
use crate::format::Error;
use crate::grammar::MAX_SYMBOLS;
use crate::varint;

/// A body is padded to keep to this, so that a small file cannot ask for much time or memory.
/// Real data stays far below it, because the grammar takes what is that predictable.
const MAX_PLACES_PER_BYTE: usize = 256;

/// It keeps the preamble within the body's first page.
const MAX_RECIPE_LEN: usize = 4096;

#[derive(Clone, Debug)]
pub struct Preamble {
    /// The length of the tape.
    pub places: usize,
    pub rules: usize,
    pub references: usize,
    pub data_kind: DataKind,
    /// See [`Contents::recipe`](crate::format::Contents::recipe).
    pub recipe: Vec<u64>,
}

impl Preamble {
    /// Each rule has two symbols or more, so there are fewer rules than places.
    pub fn is_within_limits(&self) -> bool {
        self.places + self.rules + (TERMINALS as usize) < MAX_SYMBOLS
            && self.recipe.len() <= MAX_RECIPE_LEN
            && self.rules <= self.places
            && self.references <= self.places / HEAD_BYTES as usize
    }

    pub fn min_body_bytes(&self) -> usize {
        self.places / MAX_PLACES_PER_BYTE
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let kind_and_recipe = self.data_kind as usize + DataKind::ALL.len() * self.recipe.len();
        let mut bytes = Vec::new();
        for count in [self.places, self.rules, self.references, kind_and_recipe] {
            varint::push(&mut bytes, count as u64);
        }
        for &number in &self.recipe {
            varint::push(&mut bytes, number);
        }
        bytes
    }

    /// Reads from the front of a body of `body_bytes`.
    pub fn read(body: &mut &[u8], body_bytes: usize) -> Result<Self, Error> {
        let mut next = || varint::take(body).ok_or(Error::Invalid("a count is cut or too long"));
        let places = next()? as usize;
        let rules = next()? as usize;
        let references = next()? as usize;
        let kind_and_recipe = next()? as usize;
        let data_kind = DataKind::ALL[kind_and_recipe % DataKind::ALL.len()];
        let recipe_len = kind_and_recipe / DataKind::ALL.len();
        let recipe = (0..recipe_len.min(MAX_RECIPE_LEN + 1)).map(|_| next()).collect::<Result<_, _>>()?;
        let preamble = Self { places, rules, references, data_kind, recipe };
        if !preamble.is_within_limits() {
            return Err(Error::Invalid("a count is over the format's limit"));
        }
        if preamble.min_body_bytes() > body_bytes {
            return Err(Error::Invalid("it claims more symbols than its size can hold"));
        }
        Ok(preamble)
    }
}
