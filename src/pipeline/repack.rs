//! Changing the layout of frames, which keeps their grammars and their copies.

use std::io::{self, Write};
use std::sync::Arc;

use super::Compromise;
use super::settings::WriteSettings;
use super::stored::full_contents;
use crate::format::{self, BasePart, EncodedFrame, Error, Frame, Header, Layout, Link, Place, Reader};

/// Writes all frames in this layout, and returns their size. Stored frames keep their bodies.
pub fn repack(
    reader: &mut Reader,
    layout: Layout,
    sink: &mut dyn Write,
    on_fallback: &dyn Fn(Compromise),
) -> Result<u64, Error> {
    let mut size = 0;
    // Within a base, a link depends on the size of the body before it.
    let mut link = Link::default();
    for frame in reader.file.frames() {
        let frame = frame?;
        let note = frame.header.note;
        let settings = WriteSettings {
            layout,
            block_bytes: note.and_then(|note| note.block_bytes),
            is_delta: note.is_some_and(|note| note.has_lost_base),
            looks_split: false,
        };
        let placed = |header: Header, base: Option<BasePart>| {
            let header = Header { place: Place { link, ..frame.header.place }, ..header };
            Header {
                note: settings.note_for(&header, note.is_some_and(|note| note.is_split), base),
                ..header
            }
        };
        let base = frame.header.base_part();
        let header = match convert(reader, &frame, layout)? {
            Some(mut converted) => {
                if let Some(shortfall) = converted.mixing_shortfall {
                    on_fallback(Compromise::NotMixed(shortfall));
                }
                let base = base.map(|old| BasePart {
                    hidden_bytes: old.hidden_bytes,
                    ..converted.base_part(old.text_start)
                });
                converted.header = placed(converted.header, base);
                converted.write_to(sink)?;
                converted.header
            }
            None => {
                let header = placed(frame.header, base);
                reader.file.copy_frame(&frame.with_header(header), sink)?;
                header
            }
        };
        size += header.frame_bytes();
        link = header.next_link();
    }
    Ok(size)
}

/// `None` if the frame keeps its body.
fn convert(reader: &mut Reader, frame: &Frame, layout: Layout) -> Result<Option<EncodedFrame>, Error> {
    if [layout, Layout::Stored].contains(&frame.header.layout) {
        return Ok(None);
    }
    // The encoder trusts its contents, so they are first checked as restoring would check them.
    let open = reader.open(frame)?;
    open.contents()?;
    open.write_all(&mut io::sink())?;
    let Some(mut contents) = full_contents(reader, frame)? else { return Ok(None) };
    let mut _lease = None;
    if !contents.copies.is_empty() {
        let (text, lease) = format::whole_text_of(reader, frame)?;
        contents.whole_text = Some(Arc::new(text));
        _lease = Some(lease);
    }
    let environment = reader.environment.silent();
    format::recode_events(&mut contents, layout, &environment)?;
    let converted = format::encode_frame(&mut contents, layout, &environment)?;
    // Later frames copy from its text, which must not turn into the unfiltered original.
    let loses_text =
        frame.header.base_part().is_some() && converted.header.is_filtered != frame.header.is_filtered;
    Ok((!loses_text).then_some(converted))
}
