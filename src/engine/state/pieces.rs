//! The steps that a round takes only while the text is held as pieces. On a plain text they do nothing.

use std::ops::Range;

use super::State;
use super::numbering::{Numbering, Terminals};
use crate::engine::Error;
use crate::engine::count::{HotBigrams, hot_set};
use crate::engine::forecast::Forecast;
use crate::engine::pieces::{Deduplicator, Pieces, Refusal, Untouched};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::stretches::{breaking_prefix, playable_prefix};
use crate::memory::Held;
use crate::text::{Packed, Place, Symbol, packed_bytes};

impl State<'_> {
    /// Takes over the loader's pieces.
    pub(super) fn adopt_deduplicated(&mut self, deduplicator: Deduplicator) {
        let twice = 2 * deduplicator.heap_bytes();
        let splits = deduplicator.are_worth_splitting() && self.account.fits(twice);
        self.account.record_peak(if splits { twice } else { 0 });
        let distinct = deduplicator.finish(splits, self.environment.threads);
        let mut numbering = Numbering::default();
        let symbol_width = self.recipe.symbol_width;
        distinct.visit_letters(|bytes| numbering.note(bytes, symbol_width));
        let terminals = Terminals::new(numbering, symbol_width);
        let end_mark = terminals.values.len() as Symbol;
        let made = distinct.into_pieces(|bytes, writer| terminals.write(bytes, writer), end_mark);
        self.alphabet = terminals.values;
        self.adopt(made);
    }

    /// Takes over pieces and their symbols. Their end mark follows the alphabet.
    pub(super) fn adopt(&mut self, (pieces, held): (Pieces, Packed)) {
        self.end_mark = Some(self.alphabet.len() as Symbol);
        self.alphabet.reserve_exact(1);
        self.alphabet.push(u32::MAX);
        self.account.deduplicated(held.heap_bytes(), pieces.heap_bytes(), pieces.count());
        self.text = pieces.weigh(held);
        self.pieces = Some(pieces);
    }

    /// The pieces, if they make up a text and so have joints. Words have none, and are never given up.
    fn jointed(&self) -> Option<&Pieces> {
        self.pieces.as_ref().filter(|pieces| pieces.have_joints())
    }

    /// Takes the pieces' symbols out of the text, for random access. The text is empty until
    /// [`Pieces::weigh`] puts them back.
    pub(super) fn take_held(&mut self) -> Result<Packed, Error> {
        let mut held = std::mem::take(&mut self.text).into_packed()?;
        self.pieces.iter().for_each(|pieces| pieces.drop_joints(&mut held));
        Ok(held)
    }

    /// Gives the pieces up once they save too little work, or take too much room.
    pub fn give_up_costly_pieces(&mut self, is_sweep: bool) -> Result<(), Error> {
        let Some(pieces) = self.jointed() else { return Ok(()) };
        let text = packed_bytes(self.text.len(), self.text.width()) + pieces.heap_bytes();
        if pieces.still_pay(is_sweep) && self.account.fits_text(Held { text, ..self.held() }) {
            return Ok(());
        }
        self.workspace.truncate(0);
        self.flatten()
    }

    /// Adds the bigrams at the joints for the count, or else gives the pieces up.
    pub fn add_joints(&mut self) -> Result<(), Error> {
        if self.jointed().is_none() {
            return Ok(());
        }
        self.in_place_of_workspace(|state| {
            let room = state.room_for_joints();
            let symbols = state.take_held()?;
            let Some(pieces) = &state.pieces else { return Ok(()) };
            let counted = pieces.with_joints(symbols, room);
            let has_joints = counted.is_ok();
            state.text = counted.unwrap_or_else(|symbols| pieces.weigh(symbols));
            if has_joints && state.account.fits_text(state.held()) { Ok(()) } else { state.flatten() }
        })
    }

    /// Frees the workspace to make room for the tables of `work`, and takes it again afterwards.
    fn in_place_of_workspace<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.workspace.truncate(0);
        let result = work(self)?;
        self.refit_workspace()?;
        Ok(result)
    }

    fn room_for_joints(&self) -> usize {
        self.account.for_joints(self.held().total() + self.spare_rule_bytes())
    }

    /// The share of the bigrams that a sweep may take. With more, many pieces would have no place for a joint.
    pub fn max_hot_share(&self) -> f64 {
        if self.jointed().is_some() { 0.7 } else { 1.0 }
    }

    /// Moves every joint to a bigram outside `window`, and says whether it could.
    pub fn move_joints_out_of(&mut self, window: &Range<Bigram>) -> Result<bool, Error> {
        if self.jointed().is_none() {
            return Ok(true);
        }
        self.in_place_of_workspace(|state| Ok(state.recut(Untouched::Outside(window))?.is_none()))
    }

    /// Shortens `hot` to what a round on pieces should play, and moves every joint to a cold bigram. Returns
    /// `false` if even the best bigram alone leaves too few that are cold.
    pub fn move_joints_to_cold(&mut self, hot: &mut HotBigrams, forecast: &Forecast) -> Result<bool, Error> {
        if self.jointed().is_none() {
            return Ok(true);
        }
        let wanted = forecast.hot_occurrences(self.text_len());
        // A stretch also takes in the ends of the pieces beside it, so a quarter of a chunk is kept for
        // those.
        let max_stretch = self.streamer.with_long_chunks(self.workspace.bytes()).chunk_len.max / 4 * 3;
        let mut bigrams = 0;
        self.with_table_aside(hot, |state, table, threshold| {
            let mut max_bigrams = table.len();
            let mut is_sampled = false;
            loop {
                bigrams = playable_prefix(table, threshold, wanted, max_bigrams, state.recipe.variant);
                if bigrams == 0 {
                    return Ok(());
                }
                let mut words = vec![0; 2 * bigrams + 1024];
                let hot = hot_set(&table[..bigrams], &mut words);
                if !is_sampled {
                    is_sampled = true;
                    let held = state.take_held()?;
                    let Some(pieces) = &state.pieces else { return Ok(()) };
                    max_bigrams = pieces.max_hot(&held, &table[..bigrams], hot).max(1);
                    state.text = pieces.weigh(held);
                    if max_bigrams < bigrams {
                        continue;
                    }
                }
                let untouched = Untouched::Cold { hot, max_stretch, cpu: state.environment.cpu };
                let Some(stretches) = state.recut(untouched)? else { return Ok(()) };
                let prefixes =
                    stretches.into_iter().map(|stretch| breaking_prefix(&table[..bigrams], stretch));
                max_bigrams = prefixes.fold(bigrams, usize::min);
            }
        })?;
        if bigrams > 0 && self.pieces.is_some() {
            hot.keep(&mut self.workspace.space(), bigrams);
        }
        Ok(bigrams > 0)
    }

    /// Moves every joint off the `bigrams` that a search of the text is about to replace. A run is replaced in
    /// units of `unit` symbols.
    pub fn move_joints_off(&mut self, bigrams: &[Bigram], unit: usize) -> Result<(), Error> {
        if self.jointed().is_none() {
            return Ok(());
        }
        let untouched = Untouched::NotReplaced { bigrams, unit };
        self.in_place_of_workspace(|state| state.recut(untouched).map(drop))
    }

    /// Gives up the pieces, because a maximal repeat must be grown in the plain text, and says whether the
    /// text is now plain. The pieces stay if the best bigram occurs twice in a row, since it then cannot
    /// grow.
    pub fn flatten_for_growing(&mut self, hot: &mut HotBigrams) -> Result<bool, Error> {
        if self.pieces.is_none() {
            return Ok(true);
        }
        self.with_table_aside(hot, |state, table, _| {
            let best = table[0].bigram();
            let held = state.take_held()?;
            let Some(pieces) = &state.pieces else { return Ok(()) };
            let is_run = best.is_run() && pieces.begin_with_run(&held, best.newer(), 4);
            state.text = pieces.weigh(held);
            if is_run { Ok(()) } else { state.flatten() }
        })?;
        Ok(self.pieces.is_none())
    }

    /// Copies the table out of the workspace, frees that for `work`, and afterwards puts the table back.
    /// `work` gets the table and its threshold.
    fn with_table_aside(
        &mut self,
        hot: &mut HotBigrams,
        work: impl FnOnce(&mut Self, &[Rank], Rank) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut table = self.workspace.take_back_and_free(hot.len);
        self.beside(size_of_val(&table[..]), |state| {
            work(state, &table, hot.threshold)?;
            state.refit_workspace()
        })?;
        // The workspace may have shrunk, and the table must leave the stretches most of it.
        let mut space = self.workspace.space();
        hot.len = hot.len.min(space.share::<Rank>(4));
        hot.threshold = table.split_off(hot.len).first().copied().unwrap_or(hot.threshold);
        hot.ranks(&mut space).copy_from_slice(&table);
        Ok(())
    }

    /// Moves the joints, or gives the pieces up if there is no room for that. If some stretches are too long,
    /// it changes nothing, and returns a sample of the bigrams of each.
    fn recut(&mut self, untouched: Untouched) -> Result<Option<Vec<Vec<Bigram>>>, Error> {
        let room = self.room_for_joints();
        let mut held = self.take_held()?;
        let Some(pieces) = &mut self.pieces else { return Ok(None) };
        let result = pieces.recut(&mut held, untouched, room);
        self.text = pieces.weigh(held);
        match result {
            Ok(()) if self.account.fits_text(self.held()) => Ok(None),
            Err(Refusal::LongStretches(bigrams)) => Ok(Some(bigrams)),
            Ok(()) | Err(Refusal::TooLarge) => self.flatten().map(|()| None),
        }
    }

    /// Writes out the plain text, in memory if it fits there. The workspace must be empty.
    pub(super) fn flatten(&mut self) -> Result<(), Error> {
        let old = self.held();
        let Some(pieces) = self.pieces.take() else { return Ok(()) };
        let text = packed_bytes(pieces.text_len(), self.text.width());
        let fits = self.account.fits_text(Held { text, ..old })
            && self.account.fits(text + old.total() + self.spare_rule_bytes());
        let place = if fits { Place::Memory } else { Place::Disk(&self.environment.temp_dir) };
        self.text = pieces.flatten(std::mem::take(&mut self.text), place)?;
        Ok(())
    }
}
