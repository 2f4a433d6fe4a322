//! Writing a frame: its header, and its body in pages with their checksums.

use std::io::{self, Write};

use super::header::{CRC_BYTES, Header};

/// Writes the header, and then the body that `fill` writes, with a CRC after each page. `failed` converts the
/// sink's errors.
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
        // A full page is held back until more bytes come. So if `fill` fails after its last byte, the frame
        // lacks its last page, and no reader takes it for complete.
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
