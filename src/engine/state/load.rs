//! Taking in the input: left in its file, packed as it is read, or cut into distinct pieces.

use std::fs::File;
use std::hash::Hasher;
use std::io::Read;

use twox_hash::XxHash3_64;

use super::State;
use super::numbering::distinct_bytes;
use super::packer::Packer;
use crate::engine::pieces::{Deduplicator, MAX_PIECES, Probe, is_mostly_bases};
use crate::engine::rank::COUNT_BITS;
use crate::engine::{Error, Recipe, RescueSink};
use crate::environment::{Environment, Event};
use crate::grammar::SymbolWidth;
use crate::memory::policy;
use crate::text::{self, Symbol, Text, width_for};
use crate::{parallel, system};

/// How the engine gets its text.
pub enum Feed<'a> {
    /// A regular file of this many one-byte symbols, which is its own first text. See [`Survey::LeaveInFile`].
    File(File, u64),
    Stream(&'a mut dyn Read),
}

/// How a file is best taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Survey {
    /// It has many letters and few copies, so taking it in would save no memory.
    LeaveInFile,
    /// So many of its first bytes are mostly copies. See [`Tactics::copies_within`](crate::engine::options::Tactics::copies_within).
    Copies(u64),
    /// Read it as a stream, which decides as it goes.
    Stream,
}

/// A text with no more letters than this is packed from the start, as DNA is. It then stays narrow for longer.
const FEW_LETTERS: usize = 16;

/// The size of a probe's table, in buffers of input. That is at most 256 KiB, and stays in the cache.
const PROBE_BUFFERS: usize = 4;

/// Looks at a file of `len` bytes, and reads on until it finds enough copies or the end.
pub fn survey(file: &File, len: u64, recipe: &Recipe, environment: &Environment) -> Result<Survey, Error> {
    /// A file may begin unlike it goes on, so at least one part in this many is looked at.
    const MIN_PART: usize = 32;
    /// The letters are counted in this many samples from all over the file, each of a few lines.
    const SAMPLES: usize = 16;
    const SAMPLE_BYTES: usize = 512;
    if recipe.symbol_width != SymbolWidth::One || environment.memory.is_minimal() {
        return Ok(Survey::Stream);
    }
    let read_at = |offset: usize, bytes: &mut [u8]| {
        system::read_exact_at(file, bytes, offset as u64).map_err(text::Error::of_source)
    };
    let len = len as usize;
    let mut samples = Vec::new();
    for nth in 0..SAMPLES {
        let sample = &mut [0; SAMPLE_BYTES][..len.min(SAMPLE_BYTES)];
        read_at((len - sample.len()) / SAMPLES * nth, sample)?;
        samples.extend_from_slice(sample);
    }
    let letters = distinct_bytes(&samples).len();
    if letters <= FEW_LETTERS {
        return Ok(Survey::Stream);
    }
    let mut buffer = vec![0; policy::for_reading(environment.memory.for_original(len as u64).free())];
    let mut probe = Probe::new(recipe.tactics.pieces, environment.cpu, PROBE_BUFFERS * buffer.len(), 0);
    for start in (0..len).step_by(buffer.len()) {
        let end = len.min(start + buffer.len());
        let block = &mut buffer[..end - start];
        read_at(start, block)?;
        probe.look(block);
        if end >= len / MIN_PART && probe.finds_copies(f64::from(width_for(letters)) / 8.0) {
            return Ok(Survey::Copies(end as u64));
        }
    }
    Ok(Survey::LeaveInFile)
}

impl<'a> State<'a> {
    pub fn load(
        input: Feed,
        rescue: RescueSink<'a>,
        recipe: &'a Recipe,
        environment: &'a Environment,
    ) -> Result<Self, Error> {
        let mut state = Self { rescue, ..Self::new(recipe, environment) };
        match input {
            Feed::Stream(stream) => {
                let chosen_at =
                    recipe.tactics.copies_within.filter(|_| !state.account.is_minimal()).unwrap_or(0);
                let form = if chosen_at > 0 { state.deduplicator() } else { Form::Plain(state.probe(0)) };
                Loader { chosen_at, ..Loader::new(form, &state) }.read(&mut state, stream)?
            }
            Feed::File(_, len) if len >> COUNT_BITS != 0 => return Err(Error::TooLarge),
            Feed::File(file, len) => {
                state.account.input_bytes = len;
                state.text = Text::from_source(file, len as usize);
                state.alphabet = (0..256).collect();
            }
        }
        state.find_separators();
        Ok(state)
    }

    /// Looks up the recipe's separators among the terminals.
    pub(super) fn find_separators(&mut self) {
        let terminals = &self.alphabet[..self.alphabet.len() - usize::from(self.end_mark.is_some())];
        let terminal = |value| terminals.binary_search(value).ok().map(|terminal| terminal as Symbol);
        self.separators = self.recipe.separators.iter().filter_map(terminal).chain(self.end_mark).collect();
        self.separators.sort_unstable();
    }

    /// A probe for a text of which `seen` bytes have passed. The paper's model has no pieces.
    fn probe(&self, seen: u64) -> Option<Probe> {
        let pieces = self.recipe.tactics.pieces;
        let cpu = self.environment.cpu;
        (!self.account.is_minimal()).then(|| Probe::new(pieces, cpu, PROBE_BUFFERS * self.read_bytes(), seen))
    }

    fn deduplicator(&self) -> Form {
        let pieces = self.recipe.tactics.pieces;
        let cpu = self.environment.cpu;
        Form::Pieces(Box::new(Deduplicator::new(pieces, self.recipe.symbol_width.bytes(), cpu)))
    }

    /// Bytes that are read at a time: whole symbols, and few enough for several to be under way.
    pub(super) fn read_bytes(&self) -> usize {
        self.account.for_reading().next_multiple_of(size_of::<u32>())
    }
}

/// How the input so far is held. It changes from one form to the other when that takes less.
enum Form {
    /// In the state's text. The probe is absent once pieces are ruled out.
    Plain(Option<Probe>),
    Pieces(Box<Deduplicator>),
    /// Not at all: it cannot become one grammar, and goes to the rescue.
    GivenUp,
}

/// Takes a stream in, block by block.
struct Loader {
    form: Form,
    packer: Packer,
    /// The input bytes that the present form holds.
    taken: u64,
    /// The input bytes that had been seen when the form was chosen. It is not judged again before it holds
    /// that many.
    chosen_at: u64,
}

impl Loader {
    fn new(form: Form, state: &State) -> Self {
        Self {
            form,
            packer: Packer::new(state.read_bytes() / 4, state.recipe.symbol_width.bytes()),
            taken: 0,
            chosen_at: 0,
        }
    }

    /// Reads and hashes on this thread, and takes the blocks in on another.
    fn read(mut self, state: &mut State, stream: &mut dyn Read) -> Result<(), Error> {
        let block = state.read_bytes();
        let symbol_bytes = state.recipe.symbol_width.bytes();
        let environment = state.environment;
        let in_parallel = state.environment.threads > 1 && !state.account.is_minimal();
        let buffers = block * if in_parallel { parallel::PIPELINE_BATCHES } else { 1 }
            + if state.account.is_minimal() { 0 } else { PROBE_BUFFERS * block };
        let mut hash = XxHash3_64::new();
        let mut total = 0;
        let mut read = Ok(0);
        state.beside(buffers, |state| {
            parallel::pipeline(
                1 + usize::from(in_parallel),
                |hand_over| {
                    let mut bytes = vec![0; block];
                    loop {
                        bytes.resize(block, 0);
                        read = system::fill(stream, &mut bytes);
                        let Ok(len) = read else { break };
                        bytes.truncate(len);
                        hash.write(&bytes);
                        if hand_over(&mut bytes).is_none() || len < block {
                            break;
                        }
                    }
                },
                [&mut |bytes: &mut Vec<u8>| {
                    total += bytes.len() as u64;
                    environment.report(Event::Bytes { done: total, total: None });
                    state.account.input_bytes = total;
                    let (symbols, trailing) = bytes.split_at(bytes.len() - bytes.len() % symbol_bytes);
                    state.trailing = trailing.to_vec();
                    self.take(state, symbols)?;
                    let fits = total >> COUNT_BITS == 0 && self.packer.fits(state);
                    if fits || matches!(self.form, Form::GivenUp) {
                        Ok(())
                    } else {
                        self.change_to(Form::GivenUp, state)
                    }
                }],
            )
        })?;
        read.map_err(text::Error::of_source)?;
        state.checksum = hash.finish();
        if matches!(self.form, Form::GivenUp) {
            let trailing = std::mem::take(&mut state.trailing);
            self.take(state, &trailing)?;
            return Err(if total >> COUNT_BITS == 0 {
                Error::over_cap_for(total, state.recipe)
            } else {
                Error::TooLarge
            });
        }
        self.finish(state)
    }

    /// Adds whole symbols to the present form, and changes the form if another has become better.
    fn take(&mut self, state: &mut State, bytes: &[u8]) -> Result<(), Error> {
        /// The deduplicator may take this much beyond the input's size before it is given up, since its
        /// tables dominate at first.
        const LEEWAY: f64 = (1 << 20) as f64;
        /// Pieces that would not pay at the end are given up once the input has grown this much since they were
        /// chosen, and has this size. Both forms are held during the change, so a late one would set the peak.
        const PATIENCE: u64 = 2;
        const MIN_JUDGED_BYTES: u64 = 16 << 20;
        let is_first = self.taken == 0 && self.chosen_at == 0;
        // DNA takes no more as pieces than plain, and its copies may lie a whole genome apart.
        if is_first && matches!(self.form, Form::Plain(Some(_))) && is_mostly_bases(bytes) {
            self.form = state.deduplicator();
        }
        self.taken += bytes.len() as u64;
        match &mut self.form {
            Form::GivenUp => match &mut state.rescue {
                Some(rescue) => rescue.write_all(bytes).map_err(Error::TempFile),
                None => Ok(()),
            },
            Form::Plain(probe) => {
                self.packer.push(state, bytes)?;
                let Some(probe) = probe else { return Ok(()) };
                if self.taken > self.chosen_at {
                    probe.look(bytes);
                }
                let packed = f64::from(state.text.width()) / (8 * state.recipe.symbol_width.bytes()) as f64;
                // A text of one or two letters packs to almost nothing, but takes as long as one of four.
                // The two forms are both held for a while, so a large text must first go to disk.
                if probe.finds_copies(packed.max(0.25)) && state.account.fits_pieces(state.text.heap_bytes())
                {
                    self.change_to(state.deduplicator(), state)
                } else {
                    Ok(())
                }
            }
            Form::Pieces(pieces) => {
                pieces.push(bytes);
                let held = pieces.heap_bytes();
                let max_held = state.recipe.tactics.pieces.max_work.max(1.0) * self.taken as f64 + LEEWAY;
                let is_judged = self.taken > (PATIENCE * self.chosen_at).max(MIN_JUDGED_BYTES);
                let saves_little =
                    pieces.stored_bytes() as f64 > state.recipe.tactics.pieces.max_work * self.taken as f64;
                state.account.record_peak(held + self.packer.heap_bytes());
                if !state.account.fits_pieces(held) || pieces.count() > MAX_PIECES / 2 {
                    // DNA became pieces without any evidence of copies. They may yet come, and under a ratio
                    // so may the room, so it is probed from here on.
                    let probe = if self.chosen_at == 0 { state.probe(self.taken) } else { None };
                    self.change_to(Form::Plain(probe), state)
                } else if (self.taken > self.chosen_at && held as f64 > max_held)
                    || (is_judged && saves_little)
                {
                    self.change_to(Form::Plain(state.probe(self.taken)), state)
                } else {
                    Ok(())
                }
            }
        }
    }

    /// Feeds all input so far from the old form into a new one.
    fn change_to(&mut self, form: Form, state: &mut State) -> Result<(), Error> {
        let new = Self { chosen_at: self.taken.max(self.chosen_at), ..Self::new(form, state) };
        let old = std::mem::replace(self, new);
        match old.form {
            Form::Plain(_) => {
                let text = std::mem::take(&mut state.text);
                state.beside(text.heap_bytes() + old.packer.heap_bytes(), |state| {
                    old.packer.unpack(state, text, |state, bytes| self.take(state, bytes))
                })
            }
            Form::Pieces(pieces) => {
                state.beside(pieces.heap_bytes(), |state| pieces.replay(|bytes| self.take(state, bytes)))
            }
            Form::GivenUp => Ok(()),
        }
    }

    /// Settles on a form, and leaves the text in `state`.
    fn finish(mut self, state: &mut State) -> Result<(), Error> {
        let max_distinct = state.recipe.tactics.pieces.max_work * self.taken as f64;
        let is_costly = |pieces: &Deduplicator| {
            // Numbering the symbols takes up to twelve bytes for each that is distinct.
            let symbols = (pieces.distinct_bytes() / state.recipe.symbol_width.bytes())
                .min(state.recipe.symbol_width.max_value() as usize);
            pieces.distinct_bytes() as f64 > max_distinct
                || !state.account.fits(pieces.heap_bytes() + 12 * symbols)
        };
        // A file that showed copies may have been emptied since, and an empty text has no last piece.
        if matches!(&self.form, Form::Pieces(pieces) if self.taken == 0 || is_costly(pieces)) {
            self.change_to(Form::Plain(None), state)?;
        }
        let Form::Pieces(pieces) = self.form else { return self.packer.finish(state, 0) };
        state.workspace.truncate(0);
        state.adopt_deduplicated(*pieces);
        Ok(())
    }
}
