//! Changing the layout of frames, which keeps their grammars.

use std::io::{self, Write};

use super::encode_frame;
use super::events::recode_events;
use crate::format::Error;
use crate::format::container::{Frame, Layout};
use crate::format::read::{Reader, take_contents};

/// Writes all frames in this layout, and returns their size. Stored frames stay as they are.
pub fn repack(reader: &mut Reader, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
    let mut size = 0;
    for frame in reader.file.frames() {
        let frame = frame?;
        size += if [layout, Layout::Stored].contains(&frame.header.layout) {
            reader.file.copy_frame(&frame, sink)?
        } else {
            convert(reader, &frame, layout, sink)?
        };
    }
    Ok(size)
}

fn convert(reader: &mut Reader, frame: &Frame, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
    // The encoder trusts its contents, so they are first checked as restoring would check them.
    let open = reader.open(frame)?;
    open.contents()?;
    open.write_all(&mut io::sink())?;
    let Some(mut contents) = take_contents(reader, frame)? else {
        return reader.file.copy_frame(frame, sink);
    };
    let environment = reader.environment.silent();
    recode_events(&mut contents, layout, &environment)?;
    let mut converted = encode_frame(&mut contents, layout, &environment)?;
    converted.header.place = frame.header.place;
    converted.write_to(sink)?;
    Ok(converted.header.frame_bytes())
}
