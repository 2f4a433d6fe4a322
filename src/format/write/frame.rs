//! A frame as a value, which can be checked, placed in its run and written.

use std::io::{self, Write};

use twox_hash::XxHash3_64;

use crate::format::WriteError;
use crate::format::body::Contents;
use crate::format::container::{
    BasePart, Checksummed, Digest, Header, Layout, Original, PAGE_BYTES, Place, Role, Storage, seal,
};
use crate::grammar::{Expander, SymbolWidth};
use crate::memory::Shortfall;

/// A frame that is ready to be written.
pub struct EncodedFrame {
    pub header: Header,
    /// Why it is not in the mixing layout, if that was asked for and did not fit.
    pub mixing_shortfall: Option<Shortfall>,
    /// The length of its text, which is shorter than the original if it is filtered.
    pub text_bytes: u64,
    body: Payload,
    /// The coded copies of a delta frame, which are the last part of its body.
    copies: Vec<u8>,
}

enum Payload {
    Bytes(Box<dyn Storage>),
    /// A stored body whose input is gone. It is expanded from the grammar while the frame is written.
    Expansion(Box<Contents>),
}

impl EncodedFrame {
    pub(super) fn new(header: Header, body: Box<dyn Storage>) -> Self {
        Self::of(header, Payload::Bytes(body))
    }

    fn of(header: Header, body: Payload) -> Self {
        Self { header, mixing_shortfall: None, text_bytes: header.original.bytes, body, copies: Vec::new() }
    }

    pub(super) fn append_copies(&mut self, copies: Vec<u8>) {
        self.header.body_bytes += copies.len() as u64;
        self.copies = copies;
    }

    /// The part of its note that places it at `text_start` of a base. A frame with copies is unreadable without it.
    pub fn base_part(&self, text_start: u64) -> BasePart {
        BasePart {
            text_start,
            text_bytes: self.text_bytes,
            copy_bytes: self.copies.len() as u64,
            hidden_bytes: 0,
        }
    }

    /// A stored frame of the original that `storage` begins with.
    pub fn stored(original: Original, symbol_width: SymbolWidth, storage: Box<dyn Storage>) -> Self {
        Self::new(Header::stored(original, symbol_width), storage)
    }

    /// The frame that ends the run of an archive after `last`.
    pub fn member_index(last: &Header, index: Vec<u8>) -> Self {
        let original = Original { bytes: index.len() as u64, checksum: XxHash3_64::oneshot(&index) };
        let mut frame = Self::stored(original, SymbolWidth::One, Box::new(index));
        frame.header.place = Place { link: last.next_link(), has_next: false, role: Role::MemberIndex };
        frame
    }

    /// A stored frame of all but `copied_bytes` of the original.
    pub(super) fn of_expansion(contents: Contents, copied_bytes: u64) -> Self {
        let header = Header::stored(contents.original, contents.grammar.symbol_width);
        Self::of(
            Header { body_bytes: header.body_bytes - copied_bytes, ..header },
            Payload::Expansion(Box::new(contents)),
        )
    }

    pub fn write_to(&self, sink: &mut dyn Write) -> Result<(), WriteError> {
        seal(self.header, sink, WriteError::Output, |pages| {
            let mut pages = Checksummed(pages, Digest::default());
            self.write_body(&mut pages)?;
            // A stored body may be read again from the input file, which may have changed. `seal` still holds back
            // the last page, so failing here leaves a frame that no reader takes for complete.
            let is_original = self.header.layout == Layout::Stored && self.copies.is_empty();
            let is_torn = is_original && pages.1.get() != self.header.original;
            if is_torn { Err(WriteError::SourceChanged) } else { Ok(()) }
        })
    }

    /// As a faulty coder would have made it: the checksums of its pages will match.
    #[cfg(test)]
    pub fn with_spoilt_byte(self) -> Self {
        let mut body = Vec::new();
        self.write_body(&mut body).unwrap();
        body[self.header.body_bytes as usize / 3 * 2] ^= 4;
        Self::new(self.header, Box::new(body))
    }

    pub(super) fn write_body(&self, sink: &mut dyn Write) -> Result<(), WriteError> {
        match &self.body {
            Payload::Bytes(storage) => {
                let unreadable = |error: io::Error| match self.header.layout {
                    Layout::Stored => WriteError::Source(error),
                    _ => WriteError::TempFile(error),
                };
                storage.copy_to(
                    self.header.body_bytes - self.copies.len() as u64,
                    sink,
                    unreadable,
                    WriteError::Output,
                )?;
            }
            Payload::Expansion(contents) => {
                let mut expander =
                    Expander::new(&contents.grammar, PAGE_BYTES).ok_or(WriteError::TooLarge)?;
                contents.restore_with(sink, |text| expander.write_all(text)).map_err(WriteError::Output)?;
            }
        }
        sink.write_all(&self.copies).map_err(WriteError::Output)
    }
}
