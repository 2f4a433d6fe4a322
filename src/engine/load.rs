//! Taking in the input: packed as it is read, at the width of the symbols seen so far.

use std::fs::File;
use std::hash::Hasher;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};

use twox_hash::XxHash3_64;

use super::rank::{COUNT_BITS, next_slot, slot_of};
use super::state::State;
use super::{Error, Event, Observer, Recipe, Resources};
use crate::grammar::{MAX_SYMBOLS, SymbolWidth};
use crate::memory::Held;
use crate::text::{PADDING, Symbol, Text, buffer_bytes, width_for};

pub enum Input<'a> {
    /// A regular file of this length, which can be read more than once.
    File(File, u64),
    Stream(&'a mut dyn Read),
}

pub fn load<'a>(
    input: Input,
    recipe: &'a Recipe,
    resources: &'a Resources,
    observer: &'a dyn Observer,
) -> Result<State<'a>, Error> {
    let mut state = State::new(recipe, resources, observer);
    match input {
        Input::File(_, len) if len >> COUNT_BITS != 0 => return Err(Error::TooLarge),
        Input::File(file, len) if recipe.symbol_width == SymbolWidth::One => {
            state.account.input_bytes = len;
            state.text = Text::from_source(file, len as usize);
            state.alphabet = (0..256).collect();
            // With few letters, as in DNA, the packed text is small from the start and stays narrow for longer.
            if state.account.is_minimal() || seems_to_have_few_letters(&state.text)? {
                pack_source(&mut state)?;
            }
        }
        Input::File(mut file, len) => {
            state.account.input_bytes = len;
            pack(&mut state, &mut file)?;
        }
        Input::Stream(stream) => pack(&mut state, stream)?,
    }
    let terminal = |value| state.alphabet.binary_search(value).ok().map(|terminal| terminal as Symbol);
    state.separators = recipe.separators.iter().filter_map(terminal).collect();
    state.separators.sort_unstable();
    Ok(state)
}

fn count_letters(bytes: impl Iterator<Item = u8>) -> usize {
    let mut seen = [false; 256];
    bytes.for_each(|byte| seen[usize::from(byte)] = true);
    seen.into_iter().filter(|&seen| seen).count()
}

fn seems_to_have_few_letters(source: &Text) -> Result<bool, Error> {
    const SAMPLE: usize = 512;
    let (mut buffer, mut letters, len) = ([0; SAMPLE + PADDING], Vec::new(), source.len().min(SAMPLE));
    for nth in 0..16 {
        let sample =
            source.read((source.len() - len) / 16 * nth, len, &mut buffer).map_err(Error::of_text)?;
        letters.extend((0..len).map(|at| sample.get(at) as u8));
    }
    Ok(count_letters(letters.into_iter()) <= 16)
}

/// Finds the bytes that occur in one pass, and packs them in another.
fn pack_source(state: &mut State) -> Result<(), Error> {
    state.resize_workspace(state.account.for_copying())?;
    let (streamer, mut space) = (state.streamer, state.workspace.space());
    let buffers = &mut streamer.take_buffers(&mut space, 8)[..];
    let (seen, _) = streamer.read(
        &state.text,
        buffers,
        std::iter::repeat([false; 256]),
        |packed| packed.len(),
        |seen, scratch, chunk| {
            streamer.cpu.unpack(&chunk.packed, scratch.symbols).padded[..chunk.owned]
                .iter()
                .for_each(|&byte| seen[byte as usize % 256] = true);
        },
    )?;
    state.alphabet.retain(|&byte| seen.iter().any(|seen| seen[byte as usize]));
    let mut terminals = [None; 256];
    state
        .alphabet
        .iter()
        .zip(0..=u8::MAX)
        .for_each(|(&byte, terminal)| terminals[byte as usize] = Some(terminal));
    let has_changed = AtomicBool::new(false);
    state.copy_text(width_for(state.alphabet.len()), |byte| {
        terminals[byte as usize % 256].map_or_else(
            || {
                has_changed.store(true, Ordering::Relaxed);
                0
            },
            Symbol::from,
        )
    })?;
    if has_changed.into_inner() { Err(Error::InputChanged) } else { Ok(()) }
}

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
            stream.take((block * symbol_bytes) as u64).read_to_end(&mut bytes).map_err(Error::Input)? as u64;
        hash.write(&bytes);
        state.observer.hear(Event::Loaded(total));
        state.account.input_bytes = state.account.input_bytes.max(total);
        symbols.clear();
        if state.text.len() == 0 && symbol_bytes == 1 && !state.account.is_minimal() {
            // Text with this many letters needs seven or eight bits anyway, so its bytes can be their own numbers.
            numbering.is_identity = count_letters(bytes.iter().copied()) > 64;
        }
        numbering.extend(&mut symbols, &bytes, state.recipe.symbol_width);
        if total >> COUNT_BITS != 0 || numbering.values.len() >= MAX_SYMBOLS {
            return Err(Error::TooLarge);
        }

        let held = Held { text: state.text.heap_bytes(), rules: numbering.heap_bytes() };
        if !state.account.fits_rules(held.rules) {
            total += io::copy(stream, &mut io::sink()).map_err(Error::Input)?;
            return Err(Error::over_cap_for(total, state.recipe));
        }
        state.account.record(held, buffers + state.workspace.bytes());
        let width = width_for(numbering.values.len());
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

/// Numbers values in the order of their first appearance.
struct Numbering {
    values: Vec<u32>,
    bytes: [Symbol; 256],
    /// An open-addressed index into `values`, for those above a byte.
    slots: Vec<Symbol>,
    /// Each byte is its own number, which spares the look-up and the renumbering.
    is_identity: bool,
}

const UNSEEN: Symbol = Symbol::MAX;

impl Default for Numbering {
    fn default() -> Self {
        Self { values: Vec::new(), bytes: [UNSEEN; 256], slots: Vec::new(), is_identity: false }
    }
}

impl Numbering {
    fn heap_bytes(&self) -> usize {
        size_of::<u32>() * (self.values.capacity() + self.slots.capacity())
    }

    fn into_values(mut self) -> Vec<u32> {
        self.values.shrink_to_fit();
        self.values
    }

    fn extend(&mut self, symbols: &mut Vec<Symbol>, bytes: &[u8], width: SymbolWidth) {
        match width {
            SymbolWidth::One if self.is_identity => {
                symbols.extend(bytes.iter().map(|&byte| Symbol::from(byte)));
                self.values.extend(self.values.len() as u32..if bytes.is_ascii() { 128 } else { 256 });
            }
            SymbolWidth::One => symbols.extend(bytes.iter().map(|&byte| self.number(byte.into()))),
            SymbolWidth::Two => {
                symbols.extend(
                    bytes.as_chunks().0.iter().map(|&value| self.number(u16::from_le_bytes(value).into())),
                );
            }
            SymbolWidth::Four => {
                symbols
                    .extend(bytes.as_chunks().0.iter().map(|&value| self.number(u32::from_le_bytes(value))));
            }
        }
    }

    #[inline(always)]
    fn number(&mut self, value: u32) -> Symbol {
        let known = match self.bytes.get(value as usize) {
            Some(&symbol) => symbol,
            None if self.slots.is_empty() => UNSEEN,
            None => self.slots[self.slot(value)],
        };
        if known == UNSEEN { self.add(value) } else { known }
    }

    #[inline(always)]
    fn slot(&self, value: u32) -> usize {
        let mut at = slot_of(value.into(), 1, self.slots.len());
        while self.values.get(self.slots[at] as usize).is_some_and(|&known| known != value) {
            at = next_slot(at, self.slots.len());
        }
        at
    }

    #[cold]
    fn add(&mut self, value: u32) -> Symbol {
        let symbol = self.values.len() as Symbol;
        if self.values.len() == self.values.capacity() {
            self.values.reserve_exact(self.values.len() / 4 + 64);
            self.slots = Vec::new();
            self.slots = vec![UNSEEN; self.values.capacity() / 3 * 4];
            for (known, &value) in self.values.iter().enumerate() {
                let at = self.slot(value);
                self.slots[at] = known as Symbol;
            }
        }
        match self.bytes.get_mut(value as usize) {
            Some(byte) => *byte = symbol,
            None => {
                let at = self.slot(value);
                self.slots[at] = symbol;
            }
        }
        self.values.push(value);
        symbol
    }
}
