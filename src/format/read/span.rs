//! A *span* is the frames that load as one grammar: a frame on its own, or all the frames of a base.

use std::ops::Range;

use crate::format::Error;
use crate::format::container::{Container, Frame};

#[derive(Clone)]
pub struct Span {
    /// Its part of the file's original.
    pub range: Range<u64>,
    /// The size of all its frames' bodies together.
    pub body_bytes: u64,
    /// Whether any of its frames is filtered.
    pub is_filtered: bool,
    pub last: Frame,
}

impl Span {
    /// The span of a frame that the file has found. It ends before any damaged header, which is reported later.
    fn of(frame: &Frame, file: &Container) -> Self {
        let mut span = Self { range: frame.range(), body_bytes: 0, is_filtered: false, last: *frame };
        if frame.header.base_part().is_none() {
            span.add_frame(frame);
            return span;
        }
        for earlier in file.base_up_to(frame, None) {
            span.add_frame(&earlier);
        }
        while span.last.header.next_text_start() > 0
            && let Ok(Some(next)) = file.frame_after(Some(&span.last))
            && next.header.base_part().is_some_and(|part| part.text_start > 0)
        {
            span.add_frame(&next);
        }
        span
    }

    pub fn is_base(&self) -> bool {
        self.last.header.base_part().is_some()
    }

    fn add_frame(&mut self, frame: &Frame) {
        self.range = self.range.start.min(frame.range().start)..frame.range().end;
        self.body_bytes += frame.header.body_bytes;
        self.is_filtered |= frame.header.is_filtered;
        self.last = *frame;
    }
}

impl Container {
    /// The spans that hold the original, in order. An error is the last item.
    pub fn spans(&self) -> impl Iterator<Item = Result<Span, Error>> + use<> {
        let file = self.clone();
        let mut previous = None;
        let mut has_failed = false;
        std::iter::from_fn(move || {
            while !has_failed {
                match file.frame_after(previous.as_ref()).transpose()? {
                    Ok(frame) if frame.header.is_auxiliary() => previous = Some(frame),
                    Ok(frame) => {
                        let span = Span::of(&frame, &file);
                        previous = Some(span.last);
                        return Some(Ok(span));
                    }
                    Err(error) => {
                        has_failed = true;
                        return Some(Err(error));
                    }
                }
            }
            None
        })
    }

    /// The span that holds this byte of the original.
    pub fn span_at(&self, offset: u64) -> Result<Option<Span>, Error> {
        Ok(self.frame_at(offset)?.map(|frame| Span::of(&frame, self)))
    }
}
