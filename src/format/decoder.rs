//! One frame that stays open, and gives any range of its original.

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::contents::{Contents, Needs};
use super::filtered::{Checkpoints, FilteredOriginal};
use super::header::{Digest, Layout, PAGE_BYTES};
use super::pages::Pages;
use super::seekable::{Sections, Walker};
use super::text::{Loaded, Text};
use super::{Error, Frame, Storage};
use crate::memory::Budget;
use crate::text::kernels::Cpu;

/// Of the time that restoring a compact frame takes.
const LOADING_SHARE: f64 = 0.6;

/// A file, and what reading it may use.
#[derive(Clone)]
pub struct Context {
    pub storage: Arc<dyn Storage>,
    pub budget: Budget,
    pub threads: usize,
    pub cpu: Cpu,
    pub temp_dir: PathBuf,
    /// Hears how many bytes of the file are done with.
    pub progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
}

impl Context {
    /// On one thread, and with no progress.
    pub fn new(storage: Arc<dyn Storage>, budget: Budget) -> Self {
        Self {
            storage,
            budget,
            threads: 1,
            cpu: Cpu::detect(),
            temp_dir: std::env::temp_dir(),
            progress: None,
        }
    }

    /// The same for one frame, whose size settles a ratio.
    pub(super) fn for_frame(&self, frame: &Frame) -> Self {
        Self { budget: self.budget.for_original(frame.header.original.bytes), ..self.clone() }
    }

    /// Reports a share of the loading of a frame, and of its writing, as done.
    fn report(&self, frame: &Frame, loaded: f64, written: f64) {
        let loading = if frame.header.layout == Layout::Compact { LOADING_SHARE } else { 0.0 };
        let done = (loading * loaded + (1.0 - loading) * written) * frame.header.sealed_body_bytes() as f64;
        self.progress.iter().for_each(|progress| progress(frame.body_start + done as u64));
    }

    /// After an error, `body` has the pages before it, if they fit the memory.
    pub(super) fn read_body(&self, frame: &Frame, body: &mut Vec<u8>) -> Result<(), Error> {
        let body_bytes = frame.header.body_bytes as usize;
        let fits = self.budget.require(2 * body_bytes).is_ok() && body.try_reserve_exact(body_bytes).is_ok();
        // Read even when it is too large, because damage is the likelier cause and the better message.
        frame.for_each_page(&*self.storage, |page| {
            if fits || body.is_empty() {
                body.extend_from_slice(page);
            }
            Ok(())
        })?;
        if fits {
            return Ok(());
        }
        Err(self.budget.shortfall(Needs::of(&frame.header, body)?.bytes.max(2 * body_bytes)).into())
    }

    fn load(&self, frame: &Frame) -> Result<Contents, Error> {
        let mut body = Vec::new();
        self.read_body(frame, &mut body)?;
        let progress = &|share| self.report(frame, share, 0.0);
        Contents::decode(&frame.header, body, &self.budget, (self.threads, self.cpu), progress)
    }
}

pub struct Decoder {
    pub frame: Frame,
    context: Context,
    text: Text,
    filtered: Option<FilteredOriginal>,
    /// Of the original from its start, as far as that has been read in order.
    digest: Digest,
    /// Whether a grammar that is walked may yet be loaded.
    pub may_load: bool,
}

impl Decoder {
    /// A seekable frame is read where it lies, unless it comes from a pipe. Any other grammar is loaded now.
    pub fn open(frame: Frame, context: &Context) -> Result<Self, Error> {
        let context = context.for_frame(&frame);
        let (text, filtered) = match frame.header.layout {
            Layout::Stored => (Text::Stored(Pages::new(context.storage.clone(), &frame, PAGE_BYTES)), None),
            Layout::Seekable if !context.storage.is_pipe() => {
                let walker = Walker::of_text(&frame, &context.storage, &context.budget)?;
                let filtered = frame.header.is_filtered.then(|| {
                    let sections = Box::new(Sections::open(&frame, &context.storage)?);
                    let events = sections.events(&frame, &context.storage, &context.budget)?;
                    let text_bytes = walker.text_bytes();
                    let checkpoints = Checkpoints::Stated(sections);
                    Ok::<_, Error>(FilteredOriginal::new(
                        events,
                        checkpoints,
                        text_bytes,
                        frame.header.original.bytes,
                    ))
                });
                let filtered = filtered.transpose()?;
                (Text::Walked(Box::new(walker)), filtered)
            }
            _ => return Ok(Self::of_contents(frame, context.load(&frame)?, context)),
        };
        Ok(Self { frame, context, text, filtered, digest: Digest::default(), may_load: true })
    }

    fn of_contents(frame: Frame, contents: Contents, context: Context) -> Self {
        let contents = Arc::new(contents);
        let original_bytes = frame.header.original.bytes;
        let filtered = frame.header.is_filtered.then(|| {
            let events = FilteredOriginal::events_of(&contents);
            let checkpoints = Checkpoints::none_yet(original_bytes);
            FilteredOriginal::new(events, checkpoints, contents.text_bytes(), original_bytes)
        });
        let text = Text::Loaded(Loaded::new(contents, &context));
        Self { frame, context, text, filtered, digest: Digest::default(), may_load: false }
    }

    /// The start of a compact frame, from the pages before its damage.
    pub fn of_sound_pages(frame: Frame, context: &Context) -> Result<Self, Error> {
        let context = context.for_frame(&frame);
        let mut sound = Vec::new();
        // This fails where the damage is.
        let _ = context.read_body(&frame, &mut sound);
        let contents = Contents::decode(&frame.header, sound, &context.budget, (1, context.cpu), &|_| ())?;
        let expansion = contents.unchecked_expansion(&context.budget, 0)?;
        let mut decoder = Self::of_contents(frame, contents, context);
        if let Text::Loaded(loaded) = &mut decoder.text {
            loaded.expansion = Some(expansion);
        }
        Ok(decoder)
    }

    /// The frame's grammar and formatting, unless it is stored. The memory for expanding is left to the caller.
    pub fn contents(&mut self) -> Result<Option<Arc<Contents>>, Error> {
        self.load()?;
        let Text::Loaded(loaded) = &mut self.text else { return Ok(None) };
        loaded.expansion = None;
        Ok(Some(loaded.contents.clone()))
    }

    fn load(&mut self) -> Result<(), Error> {
        if let Text::Walked(_) = self.text {
            let contents = Arc::new(self.context.load(&self.frame)?);
            self.filtered
                .iter_mut()
                .for_each(|filtered| filtered.set_events(FilteredOriginal::events_of(&contents)));
            self.text = Text::Loaded(Loaded::new(contents, &self.context));
        }
        Ok(())
    }

    /// Gets ready to give `len` more bytes. A grammar is loaded once walking it would have cost more.
    pub fn prepare(&mut self, len: u64) -> Result<(), Error> {
        if let Text::Walked(walker) = &self.text
            && self.may_load
            && walker.is_worth_loading(len, self.context.budget.free())
        {
            self.load()?;
        }
        match &mut self.text {
            Text::Loaded(loaded) => loaded.prepare().map(drop),
            _ => Ok(()),
        }
    }

    /// Writes a range that lies within the frame's original. If all of that has then been read in order,
    /// it is checked against its checksum.
    pub fn write(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        self.prepare(range.end - range.start)?;
        if range.start == 0 {
            self.digest = Digest::default();
        }
        let digest = (self.digest.bytes() == range.start).then_some(&mut self.digest);
        let mut sink =
            Tracked { sink, digest, position: range.start, frame: &self.frame, context: &self.context };
        match &mut self.filtered {
            Some(filtered) => filtered.write(range, &mut self.text, &mut sink)?,
            None => self.text.write(range, &mut sink)?,
        }
        let original = self.frame.header.original;
        let is_wrong = self.digest.bytes() == original.bytes && self.digest.get() != original;
        if is_wrong { Err(Error::WrongContent) } else { Ok(()) }
    }

    pub fn write_all(&mut self, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        self.write(0..self.frame.header.original.bytes, sink)
    }
}

/// Hashes what passes to a sink, and reports the progress.
struct Tracked<'a> {
    sink: &'a mut (dyn Write + Send),
    digest: Option<&'a mut Digest>,
    position: u64,
    frame: &'a Frame,
    context: &'a Context,
}

impl Write for Tracked<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.digest.iter_mut().try_for_each(|digest| digest.write_all(bytes))?;
        self.position += bytes.len() as u64;
        self.context.report(self.frame, 1.0, self.position as f64 / self.frame.header.original.bytes as f64);
        self.sink.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// Restores the frame that a storage begins with, and compares its checksum.
pub fn check_frame(context: &Context) -> Result<(), Error> {
    let frame = Frame::at(0, &*context.storage)?.ok_or(Error::Empty)?;
    Decoder::open(frame, context)?.write_all(&mut io::sink())
}
