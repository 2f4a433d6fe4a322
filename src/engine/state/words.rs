//! Taking in distinct words with their weights, as pieces that have no spine.

use super::State;
use super::packer::Packer;
use crate::engine::pieces::{MAX_PIECES, Pieces};
use crate::engine::rank::COUNT_BITS;
use crate::engine::{Error, Recipe};
use crate::environment::Environment;
use crate::text::Symbol;

/// What each word takes beside its symbols while they are laid out: its start, weight and key, old and new.
const BYTES_PER_WORD: usize = 48;

impl<'a> State<'a> {
    pub fn load_words(
        words: impl Iterator<Item = (impl AsRef<[u8]>, u64)>,
        recipe: &'a Recipe,
        environment: &'a Environment,
    ) -> Result<Self, Error> {
        let mut state = Self::new(recipe, environment);
        let mut packer = Packer::new(state.read_bytes() / 4, 1);
        let mut starts = vec![0];
        let mut weights = Vec::new();
        let mut len = 0;
        let mut text_len = 0u64;
        for (word, weight) in words.filter(|(word, weight)| !word.as_ref().is_empty() && *weight > 0) {
            let word = word.as_ref();
            len += word.len();
            text_len = text_len.saturating_add(weight.saturating_mul(word.len() as u64));
            if text_len >> COUNT_BITS != 0 || weights.len() == MAX_PIECES {
                return Err(Error::TooLarge);
            }
            // The policy sizes the room by the input, for which the distinct words stand.
            state.account.input_bytes = (len + BYTES_PER_WORD * starts.len()) as u64;
            if !state.account.fits(len + BYTES_PER_WORD * starts.len() + len / 2) {
                return Err(Error::over_cap_for(state.account.input_bytes, recipe));
            }
            packer.push(&mut state, word)?;
            starts.push(len);
            weights.push(weight);
        }
        packer.finish(&mut state, 1)?;
        state.workspace.truncate(0);
        let symbols = state.take_held()?;
        let end_mark = state.alphabet.len() as Symbol;
        state.adopt(Pieces::of_words(
            symbols,
            &starts,
            &weights,
            end_mark,
            recipe.tactics.pieces,
            environment.threads,
        ));
        state.find_separators();
        Ok(state)
    }
}
