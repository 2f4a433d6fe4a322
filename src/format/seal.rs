//! A frame as a value, and writing it: its header, and its body in pages with their checksums.

use std::io::{self, Write};

use twox_hash::XxHash3_64;

use super::header::{CRC_BYTES, Checksummed, Digest, Header, Layout, Original, PAGE_BYTES};
use super::{Contents, Place, Role, Storage, WriteError};
use crate::grammar::{Expander, SymbolWidth};

/// A frame that is ready to be written.
pub struct EncodedFrame {
    pub header: Header,
    body: Body,
}

enum Body {
    Bytes(Box<dyn Storage>),
    /// A stored original of which only the grammar is left.
    Expansion(Box<Contents>),
}

impl EncodedFrame {
    pub(super) fn new(header: Header, body: Box<dyn Storage>) -> Self {
        Self { header, body: Body::Bytes(body) }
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

    pub(super) fn of_expansion(contents: Contents) -> Self {
        let header = Header::stored(contents.original, contents.grammar.symbol_width);
        Self { header, body: Body::Expansion(Box::new(contents)) }
    }

    pub fn write_to(&self, sink: &mut dyn Write) -> Result<(), WriteError> {
        seal(self.header, sink, WriteError::Output, |pages| {
            let mut pages = Checksummed(pages, Digest::default());
            self.write_body(&mut pages)?;
            // The last page is still held back, so no reader can take a torn copy for a whole one.
            let is_torn = self.header.layout == Layout::Stored && pages.1.get() != self.header.original;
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
            Body::Bytes(storage) => {
                let unreadable = |error: io::Error| match self.header.layout {
                    Layout::Stored => WriteError::Source(error),
                    _ => WriteError::TempFile(error),
                };
                storage.copy_to(self.header.body_bytes, sink, unreadable, WriteError::Output)
            }
            Body::Expansion(contents) => {
                let mut expander =
                    Expander::new(&contents.grammar, PAGE_BYTES).ok_or(WriteError::TooLarge)?;
                contents.restore_with(sink, |text| expander.write_all(text)).map_err(WriteError::Output)
            }
        }
    }
}

/// Writes the header, and with its checksums the body that `fill` gives.
pub fn seal<E>(
    header: Header,
    sink: &mut dyn Write,
    failed: impl Fn(io::Error) -> E,
    fill: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    sink.write_all(&header.to_bytes()).map_err(&failed)?;
    let mut sealer =
        Sealer { header, sink, index: 0, page: Vec::with_capacity(header.page_bytes() + CRC_BYTES) };
    fill(&mut sealer)?;
    sealer.end_page().map_err(failed)
}

struct Sealer<'a> {
    header: Header,
    sink: &'a mut dyn Write,
    index: u64,
    page: Vec<u8>,
}

impl Sealer<'_> {
    fn end_page(&mut self) -> io::Result<()> {
        if !self.page.is_empty() {
            self.page.extend(self.header.page_crc(self.index, &self.page));
            self.sink.write_all(&self.page)?;
            self.page.clear();
            self.index += 1;
        }
        Ok(())
    }
}

impl Write for Sealer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A full page waits for the next byte, so that a body whose filling fails at its end is never whole.
        if self.page.len() == self.header.page_bytes() {
            self.end_page()?;
        }
        let taken = bytes.len().min(self.header.page_bytes() - self.page.len());
        self.page.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
