//! Taking in the input: packed as it is read, at the width of the symbols seen so far.

use std::fs::File;
use std::hash::Hasher;
use std::io::{self, Read};

use twox_hash::XxHash3_64;

use super::State;
use super::numbering::{Numbering, distinct_bytes};
use crate::engine::rank::COUNT_BITS;
use crate::engine::{Error, Event, Observer, Recipe, Resources};
use crate::grammar::{MAX_SYMBOLS, SymbolWidth};
use crate::memory::Held;
use crate::text::{PADDING, Symbol, Text, buffer_bytes, width_for};

pub enum Input<'a> {
    /// A regular file of this length, which can be read more than once.
    File(File, u64),
    Stream(&'a mut dyn Read),
}

/// A text with no more letters than this is packed from the start, as DNA is. It then stays narrow for longer.
const FEW_LETTERS: usize = 16;

impl<'a> State<'a> {
    /// A file of bytes with many letters is its own first text. Any other input is packed as it is read.
    pub fn load(
        input: Input,
        recipe: &'a Recipe,
        resources: &'a Resources,
        observer: &'a dyn Observer,
    ) -> Result<Self, Error> {
        let mut state = Self::new(recipe, resources, observer);
        match input {
            Input::Stream(stream) => pack(&mut state, stream)?,
            Input::File(_, len) if len >> COUNT_BITS != 0 => return Err(Error::TooLarge),
            Input::File(file, len) => {
                state.account.input_bytes = len;
                let source = Text::from_source(file, len as usize);
                let is_bytes = recipe.symbol_width == SymbolWidth::One;
                if is_bytes && !state.account.is_minimal() && sampled_letters(&source)? > FEW_LETTERS {
                    (state.text, state.alphabet) = (source, (0..256).collect());
                } else {
                    pack(&mut state, &mut source.bytes())?;
                }
            }
        }
        let terminal = |value| state.alphabet.binary_search(value).ok().map(|terminal| terminal as Symbol);
        state.separators = recipe.separators.iter().filter_map(terminal).collect();
        state.separators.sort_unstable();
        Ok(state)
    }
}

/// The distinct bytes in samples from all over a file.
fn sampled_letters(source: &Text) -> Result<usize, Error> {
    const SAMPLE: usize = 512;
    let (mut buffer, mut letters, len) = ([0; SAMPLE + PADDING], Vec::new(), source.len().min(SAMPLE));
    for nth in 0..16 {
        let sample =
            source.read((source.len() - len) / 16 * nth, len, &mut buffer).map_err(Error::of_text)?;
        letters.extend((0..len).map(|at| sample.get(at) as u8));
    }
    Ok(distinct_bytes(&letters).len())
}

/// Packs a stream, widening the text whenever a new value needs it.
fn pack(state: &mut State, stream: &mut dyn Read) -> Result<(), Error> {
    let symbol_bytes = state.recipe.symbol_width.bytes();
    let block = (state.account.for_copying() / 32).max(8);
    let (mut bytes, mut symbols) = (Vec::with_capacity(block * symbol_bytes), Vec::with_capacity(block));
    let mut packed = vec![0; buffer_bytes(block, 32)];
    let buffers = bytes.capacity() + size_of::<Symbol>() * symbols.capacity() + packed.len();
    let (mut hash, mut numbering, mut total) = (XxHash3_64::new(), Numbering::default(), 0);
    loop {
        bytes.clear();
        total +=
            stream.take((block * symbol_bytes) as u64).read_to_end(&mut bytes).map_err(Error::of_input)?
                as u64;
        hash.write(&bytes);
        state.observer.hear(Event::Loaded(total));
        state.account.input_bytes = state.account.input_bytes.max(total);
        symbols.clear();
        if state.text.len() == 0 && symbol_bytes == 1 && !state.account.is_minimal() {
            numbering.expect(&bytes);
        }
        numbering.extend(&mut symbols, &bytes, state.recipe.symbol_width);
        if total >> COUNT_BITS != 0 || numbering.len() >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }

        let held = Held { text: state.text.heap_bytes(), rules: numbering.heap_bytes() };
        if !state.account.fits_rules(held.rules) {
            total += io::copy(stream, &mut io::sink()).map_err(Error::Input)?;
            return Err(Error::over_cap_for(total, state.recipe));
        }
        state.account.record(held, buffers + state.workspace.bytes());
        let width = width_for(numbering.len());
        if width > state.text.width() || !state.account.fits_text(held) {
            state.account.loader_bytes = held.rules + buffers;
            state.resize_workspace(state.account.for_copying() / 2)?;
            state.copy_text(width, |symbol| symbol)?;
            state.account.loader_bytes = 0;
        }
        state.resources.cpu.pack(&symbols, width, &mut packed);
        state.text.append(&mut packed, symbols.len()).map_err(Error::of_text)?;
        if symbols.len() < block {
            break;
        }
    }
    state.checksum = hash.finish();
    state.trailing = bytes[symbols.len() * symbol_bytes..].to_vec();
    state.text.trim();
    drop((bytes, symbols, packed));
    renumber(state, numbering.into_values())
}

/// Numbers the terminals by value, so that ties do not depend on where a symbol first appears.
fn renumber(state: &mut State, mut values: Vec<u32>) -> Result<(), Error> {
    state.alphabet = values.clone();
    if values.is_sorted() {
        return Ok(());
    }
    state.alphabet.sort_unstable();
    for value in &mut values {
        *value = state.alphabet.partition_point(|known| known < value) as Symbol;
    }
    state.account.loader_bytes = size_of_val(&values[..]);
    state.resize_workspace(state.account.for_copying())?;
    state.copy_text(state.text.width(), |symbol| values[symbol as usize])?;
    state.account.loader_bytes = 0;
    Ok(())
}
