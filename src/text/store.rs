//! The text that the engine works on, and where its bytes live.

use std::collections::TryReserveError;
use std::fs::File;
use std::io;
use std::path::Path;

use super::packed::{load, low_bits, store};
use super::{PADDING, Packed, PackedSlice, packed_bytes};
use crate::system;

/// A text in memory grows by at most this much beyond its need. Small steps are cheap, because the allocator
/// remaps a large block and does not copy it.
const GROWTH_STEP: usize = 16 << 10;

/// Where a new text is to be kept.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Memory,
    /// An unlinked file in this folder.
    Disk(&'a Path),
}

/// Why a text could not be read or written.
#[derive(Debug)]
pub enum Error {
    /// The user's file could not be read.
    Source(io::Error),
    /// The user's file no longer holds what an earlier pass has seen.
    SourceChanged,
    TempFile(io::Error),
    OutOfMemory,
}

impl Error {
    pub fn of_source(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::SourceChanged } else { Self::Source(error) }
    }
}

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

/// The bytes of a text.
pub(super) enum Store {
    Memory(Vec<u8>),
    Temporary(File),
    /// The user's own file, which is only read.
    Source(File),
}

impl Store {
    pub(super) fn new(place: Place, capacity: usize) -> Result<Self, Error> {
        Ok(match place {
            Place::Memory => Self::Memory(Vec::with_capacity(capacity)),
            Place::Disk(folder) => Self::Temporary(tempfile::tempfile_in(folder).map_err(Error::TempFile)?),
        })
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Memory(bytes) => bytes.capacity(),
            Self::Temporary(_) | Self::Source(_) => 0,
        }
    }

    pub(super) fn read_at(&self, offset: usize, into: &mut [u8]) -> Result<(), Error> {
        match self {
            Self::Memory(bytes) => into.copy_from_slice(&bytes[offset..offset + into.len()]),
            Self::Temporary(file) => {
                system::read_exact_at(file, into, offset as u64).map_err(Error::TempFile)?
            }
            Self::Source(file) => {
                system::read_exact_at(file, into, offset as u64).map_err(Error::of_source)?
            }
        }
        Ok(())
    }

    fn write_at(&mut self, offset: usize, new: &[u8]) -> Result<(), Error> {
        match self {
            Self::Memory(bytes) => {
                let end = offset + new.len();
                if end > bytes.capacity() {
                    bytes.try_reserve_exact(end + GROWTH_STEP.min(end / 16) - bytes.len())?;
                }
                bytes.resize(end.max(bytes.len()), 0);
                bytes[offset..end].copy_from_slice(new);
                Ok(())
            }
            Self::Temporary(file) => system::write_all_at(file, new, offset as u64).map_err(Error::TempFile),
            Self::Source(_) => Err(Error::Source(io::ErrorKind::ReadOnlyFilesystem.into())),
        }
    }

    /// Writes the first `bits` bits of `packed` at bit offset `at`. To align them, it shifts them within
    /// `packed`.
    pub(super) fn write_bits(&mut self, at: usize, packed: &mut [u8], bits: usize) -> Result<(), Error> {
        let phase = (at % 8) as u32;
        let bytes = (bits + phase as usize).div_ceil(8);
        if phase > 0 {
            let mut shared = [0];
            self.read_at(at / 8, &mut shared)?;
            let mut carry = u64::from(shared[0]) & low_bits(phase);
            for word in packed[..bytes.next_multiple_of(8)].chunks_exact_mut(8) {
                let value = load(word, 0);
                store(word, 0, value << phase | carry);
                carry = value >> (64 - phase);
            }
        }
        self.write_at(at / 8, &packed[..bytes])
    }

    /// Reads `len` symbols from symbol `start` of a text whose first byte is at `base`.
    pub(super) fn read_symbols<'b>(
        &self,
        base: usize,
        width: u32,
        start: usize,
        len: usize,
        buffer: &'b mut [u8],
    ) -> Result<PackedSlice<'b>, Error> {
        let bit = start * width as usize;
        let bytes = (bit % 8 + len * width as usize).div_ceil(8);
        self.read_at(base + bit / 8, &mut buffer[..bytes])?;
        Ok(PackedSlice::new(buffer, (bit % 8) as u32, width, len))
    }
}

/// A range of a text that counts `weight` times. It begins where the group before it ends.
#[derive(Clone, Copy)]
pub struct Group {
    pub end: usize,
    pub weight: u64,
}

/// A sequence of packed symbols, in memory or in a file.
pub struct Text {
    pub(super) store: Store,
    pub(super) width: u32,
    pub(super) len: usize,
    /// The weights, in text order. No chunk spans two groups, and symbols after the last group have weight 1.
    pub groups: Vec<Group>,
}

impl Default for Text {
    fn default() -> Self {
        Self { store: Store::Memory(Vec::new()), width: 1, len: 0, groups: Vec::new() }
    }
}

impl Text {
    /// The bytes of a regular file as 8-bit symbols, streamed where they lie.
    pub fn from_source(file: File, len: usize) -> Self {
        Self { store: Store::Source(file), width: 8, len, groups: Vec::new() }
    }

    pub fn from_packed(packed: Packed, groups: Vec<Group>) -> Self {
        Self { width: packed.width(), len: packed.len(), store: Store::Memory(packed.into_bytes()), groups }
    }

    /// An empty text that expects `len` symbols.
    pub fn with_capacity(place: Place, len: usize, width: u32) -> Result<Self, Error> {
        Ok(Self { store: Store::new(place, packed_bytes(len, width))?, width, ..Self::default() })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The length with each symbol counted by its weight.
    pub fn weighted_len(&self) -> usize {
        let mut len = self.len;
        let mut start = 0;
        for group in &self.groups {
            len += (group.end - start) * (group.weight as usize - 1);
            start = group.end;
        }
        len
    }

    pub fn width(&self) -> u32 {
        self.width
    }

    pub fn is_source(&self) -> bool {
        matches!(self.store, Store::Source(_))
    }

    pub fn is_temporary(&self) -> bool {
        matches!(self.store, Store::Temporary(_))
    }

    pub fn is_in_memory(&self) -> bool {
        matches!(self.store, Store::Memory(_))
    }

    pub fn heap_bytes(&self) -> usize {
        self.store.heap_bytes() + size_of::<Group>() * self.groups.capacity()
    }

    /// Copies `len` symbols from `start` on into `buffer`.
    pub fn read<'b>(&self, start: usize, len: usize, buffer: &'b mut [u8]) -> Result<PackedSlice<'b>, Error> {
        debug_assert!(start + len <= self.len);
        self.store.read_symbols(0, self.width, start, len, buffer)
    }

    /// Starts loading a symbol into the cache, if the text is in memory.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        if let Store::Memory(bytes) = &self.store {
            super::kernels::prefetch(bytes, index * self.width as usize / 8);
        }
    }

    /// The bytes that are in memory, so that those which will not be read again can be freed.
    pub fn memory_mut(&mut self) -> &mut [u8] {
        if let Store::Memory(bytes) = &mut self.store { bytes } else { &mut [] }
    }

    /// Appends `len` symbols that are packed at the text's width. It overwrites `packed`.
    pub fn append(&mut self, packed: &mut [u8], len: usize) -> Result<(), Error> {
        let width = self.width as usize;
        self.store.write_bits(self.len * width, packed, len * width)?;
        self.len += len;
        Ok(())
    }

    /// Gives back memory past the last symbol.
    pub fn trim(&mut self) {
        if let Store::Memory(bytes) = &mut self.store {
            bytes.truncate(packed_bytes(self.len, self.width));
            bytes.shrink_to_fit();
        }
    }

    /// Brings the text into memory, if it is not there, for random access.
    pub fn into_packed(self) -> Result<Packed, Error> {
        let size = packed_bytes(self.len, self.width);
        let mut bytes = match self.store {
            Store::Memory(bytes) => bytes,
            file => {
                let mut bytes = vec![0; size];
                file.read_at(0, &mut bytes)?;
                bytes
            }
        };
        bytes.truncate(size);
        bytes.reserve_exact(PADDING);
        bytes.resize(size + PADDING, 0);
        Ok(Packed::from_bytes(bytes, self.width, self.len))
    }
}
