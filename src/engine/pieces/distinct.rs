//! The distinct pieces of an input that has ended, before they have symbols.

use super::spine::Spine;
use super::stored::Stored;
use super::{Id, Pieces, Source, Workers};
use crate::text::{Packed, Symbol, Writer, width_for};

/// What a [`super::Deduplicator`] leaves. Each chain of its pieces will become one of [`Pieces`].
pub struct Distinct {
    pub(super) pieces: Vec<Stored>,
    pub(super) store: Vec<u8>,
    /// The first piece of each chain, and then the number of pieces.
    pub(super) firsts: Vec<Id>,
    /// The order of the chains.
    pub(super) spine: Spine,
    pub(super) symbol_bytes: usize,
    pub(super) workers: Workers,
}

impl Distinct {
    /// Calls `visit` with bytes that together contain every distinct symbol of the input.
    pub fn visit_letters(&self, mut visit: impl FnMut(&[u8])) {
        if self.symbol_bytes > 1 {
            let mut unpacked = Vec::new();
            return self.pieces.iter().for_each(|piece| visit(piece.bytes(&self.store, &mut unpacked)));
        }
        let letters = |pieces: &[Stored]| {
            let mut unpacked = Vec::new();
            let mut seen = [false; 256];
            for piece in pieces {
                // Once all four bases have come, a piece that is packed has nothing to add.
                if !(piece.is_packed() && b"ACGT".iter().all(|&base| seen[usize::from(base)])) {
                    piece
                        .bytes(&self.store, &mut unpacked)
                        .iter()
                        .for_each(|&byte| seen[usize::from(byte)] = true);
                }
            }
            (0..=u8::MAX).filter(|&byte| seen[usize::from(byte)]).collect::<Vec<_>>()
        };
        self.workers
            .map(self.pieces.chunks(self.workers.part), letters)
            .iter()
            .for_each(|letters| visit(letters));
    }

    /// Packs the pieces. `symbols` writes the symbols of some bytes, and they must all be below `end_mark`.
    pub fn into_pieces(
        self,
        symbols: impl Fn(&[u8], &mut Writer) + Sync,
        end_mark: Symbol,
    ) -> (Pieces, Packed) {
        let Self { pieces, store, firsts, spine, symbol_bytes, workers } = self;
        let weights = spine.weights_below(0, firsts.len() - 1);
        let chain = |chain: usize| &pieces[firsts[chain] as usize..firsts[chain + 1] as usize];
        let len = |number| chain(number).iter().map(|piece| piece.len()).sum::<usize>() / symbol_bytes;
        let write = |number: Id, store: &Packed, writer: &mut Writer| {
            let mut bytes = Vec::new();
            for piece in chain(number as usize) {
                symbols(piece.bytes(store.bytes(), &mut bytes), writer);
            }
        };
        let piece = |number| (len(number), chain(number)[0].start);
        let width = width_for(end_mark as usize + 1);
        let source = Source { symbols: Packed::of_bytes(store), width, piece, write };
        Pieces::new(source, Some(spine), &weights, end_mark, workers)
    }
}
