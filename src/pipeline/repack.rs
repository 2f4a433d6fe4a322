//! Changing the layout of frames, which keeps their grammars.

use std::io::{self, Write};

use super::Compromise;
use super::stored::full_contents;
use crate::format::{self, Error, Frame, Layout, Reader};

/// Writes all frames in this layout, and returns their size. Stored frames stay as they are.
pub fn repack(
    reader: &mut Reader,
    layout: Layout,
    sink: &mut dyn Write,
    on_fallback: &dyn Fn(Compromise),
) -> Result<u64, Error> {
    let environment = reader.environment.silent();
    let mut size = 0;
    for frame in reader.file.frames() {
        let frame = frame?;
        let is_copied = [layout, Layout::Stored].contains(&frame.header.layout);
        let contents = if is_copied { None } else { checked_contents(reader, &frame)? };
        let Some(mut contents) = contents else {
            size += reader.file.copy_frame(&frame, sink)?;
            continue;
        };
        format::recode_events(&mut contents, layout, &environment)?;
        let mut converted = format::encode_frame(&mut contents, layout, &environment)?;
        if let Some(shortfall) = converted.mixing_shortfall {
            on_fallback(Compromise::NotMixed(shortfall));
        }
        converted.header.place = frame.header.place;
        converted.write_to(sink)?;
        size += converted.header.frame_bytes();
    }
    Ok(size)
}

/// The encoder trusts its contents, so they are first checked as restoring would check them.
fn checked_contents(reader: &mut Reader, frame: &Frame) -> Result<Option<format::Contents>, Error> {
    let open = reader.open(frame)?;
    open.contents()?;
    open.write_all(&mut io::sink())?;
    full_contents(reader, frame)
}
