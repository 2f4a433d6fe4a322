//! One frame that stays open, and gives any range of its original.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use super::filtered::{Checkpoints, FilteredOriginal};
use super::text::{Loaded, ReadText, Text};
use crate::environment::{Environment, Event};
use crate::filter::RESTORER_BYTES;
use crate::format::Error;
use crate::format::body::seekable::{Sections, Walker};
use crate::format::body::{BUFFER_BYTES, Contents, Needs, body_of};
use crate::format::container::{Container, Digest, Frame, Header, Layout, PAGE_BYTES, Pages, Storage, seal};
use crate::memory::Budget;

/// For the expander and the hungriest of its users, which is the search.
const MAX_BYTES_PER_SYMBOL: usize = 80;

/// What a body's first page tells of its grammar. A stored body is taken as grammars of one page each.
pub fn needs_of(header: &Header, first_page: &[u8]) -> Result<Needs, Error> {
    let size = header.body_bytes as usize;
    match body_of(header.layout) {
        Some(body) => body.needs(header, first_page),
        None => Ok(Needs { symbols: PAGE_BYTES.min(size), size, loading_bytes: 0 }),
    }
}

/// Enough memory for any work on a frame.
pub fn room_for(needs: &Needs) -> usize {
    needs.loading_bytes + needs.symbols * MAX_BYTES_PER_SYMBOL + BUFFER_BYTES + RESTORER_BYTES
}

pub struct OpenFrame {
    pub frame: Frame,
    /// For all work on the frame, whose size settles a ratio. Its contents count toward it.
    pub budget: Budget,
    file: Container,
    environment: Environment,
    text: Text,
    filtered: Option<FilteredOriginal>,
    /// Of the original from its start, as far as that has been read in order.
    digest: Digest,
    /// Whether a grammar that is walked may yet be loaded.
    pub(in crate::format) may_load: bool,
    /// Whether loading keeps the pages before any damage, in place of failing.
    keeps_sound_pages: bool,
    /// The damage that loading has met. It is reported where the text that is left ends.
    damage: Option<Error>,
}

impl OpenFrame {
    /// A seekable frame is read where it lies, unless it comes from a pipe. Any other grammar is loaded now.
    pub fn new(frame: Frame, file: &Container, environment: &Environment) -> Result<Self, Error> {
        Self::undecoded(frame, file, environment).decoded()
    }

    /// The same, but a damaged frame still gives what its sound pages spell. It has no [contents](Self::contents).
    pub fn until_damage(frame: Frame, file: &Container, environment: &Environment) -> Result<Self, Error> {
        Self { keeps_sound_pages: true, ..Self::undecoded(frame, file, environment) }.decoded()
    }

    fn decoded(mut self) -> Result<Self, Error> {
        if self.can_walk() {
            self.walk()?;
        } else {
            self.load()?;
        }
        Ok(self)
    }

    /// Its text is its body, as is right only for a stored frame.
    fn undecoded(frame: Frame, file: &Container, environment: &Environment) -> Self {
        Self {
            frame,
            budget: environment.memory.for_original(frame.header.original.bytes),
            file: file.clone(),
            environment: environment.clone(),
            text: Text::Stored(Pages::new(file.storage.clone(), &frame, 0)),
            filtered: None,
            digest: Digest::default(),
            may_load: true,
            keeps_sound_pages: false,
            damage: None,
        }
    }

    /// The start of a frame that must be loaded, from the pages before its damage.
    pub fn of_sound_pages(frame: Frame, file: &Container, environment: &Environment) -> Result<Self, Error> {
        Self::until_damage(frame, file, environment)
    }

    /// Makes do with the pages of the body that come before its damage.
    fn load_start(&mut self, sound: Vec<u8>) -> Result<(), Error> {
        self.may_load = false;
        // A frame that is walked needs only the pages that each read touches.
        if self.frame.header.layout == Layout::Seekable {
            if self.file.is_pipe() {
                let mut bytes = Vec::new();
                seal(self.frame.header, &mut bytes, Error::Write, |body| {
                    body.write_all(&sound).map_err(Error::Write)
                })?;
                self.file = Container::new(Arc::new(KeptFrame { start: self.frame.start(), bytes }));
                self.walk()?;
            }
            return Ok(());
        }
        let Some(body) = body_of(self.frame.header.layout) else { return Ok(()) };
        let contents = body.load(&self.frame.header, sound, &self.budget, &self.environment, &|_| ())?;
        let expansion = contents.unchecked_expansion(&self.budget, 0)?;
        self.adopt(contents);
        if let Text::Loaded(loaded) = &mut self.text {
            loaded.expansion = Some(expansion);
        }
        Ok(())
    }

    fn can_walk(&self) -> bool {
        self.frame.header.layout == Layout::Seekable && !self.file.is_pipe()
    }

    fn walk(&mut self) -> Result<(), Error> {
        let Self { frame, file, budget, .. } = self;
        let walker = Walker::of_text(frame, &file.storage, budget)?;
        if frame.header.is_filtered {
            let sections = Box::new(Sections::open(frame, &file.storage)?);
            let events = sections.events(frame, &file.storage, budget)?.into();
            let checkpoints = Checkpoints::Stated(sections);
            let original_bytes = frame.header.original.bytes;
            self.filtered =
                Some(FilteredOriginal::new(events, checkpoints, walker.text_bytes(), original_bytes));
        }
        self.text = Text::Walked(Box::new(walker));
        Ok(())
    }

    /// Loads the grammar, if there is one and that has not been done.
    fn load(&mut self) -> Result<(), Error> {
        let header = &self.frame.header;
        if let Some(body) = body_of(header.layout)
            && !matches!(self.text, Text::Loaded(_))
            && self.damage.is_none()
        {
            let mut bytes = Vec::new();
            match self.read_body(&mut bytes) {
                Err(damage) if self.keeps_sound_pages && damage.is_damage() => {
                    if self.load_start(bytes).is_err() {
                        return Err(damage);
                    }
                    self.damage = Some(damage);
                    return Ok(());
                }
                read => read?,
            }
            let progress = &|share| report(&self.frame, &self.file, &self.environment, share, 0.0);
            self.adopt(body.load(header, bytes, &self.budget, &self.environment, progress)?);
        }
        Ok(())
    }

    /// After an error, `body` has the pages before it, if they fit the memory.
    fn read_body(&self, body: &mut Vec<u8>) -> Result<(), Error> {
        let Self { frame, budget, .. } = self;
        let body_bytes = frame.header.body_bytes as usize;
        let fits = budget.require(2 * body_bytes).is_ok() && body.try_reserve_exact(body_bytes).is_ok();
        // Read even when it is too large, because damage is the likelier cause and the better message.
        frame.for_each_page(&*self.file.storage, |page| {
            if fits || body.is_empty() {
                body.extend_from_slice(page);
            }
            Ok(())
        })?;
        if fits {
            return Ok(());
        }
        Err(budget.shortfall(room_for(&needs_of(&frame.header, body)?).max(2 * body_bytes)).into())
    }

    /// Takes the text and the events from these contents from now on.
    fn adopt(&mut self, contents: Contents) {
        let contents = Arc::new(contents);
        let events = FilteredOriginal::events_of(&contents);
        let original_bytes = self.frame.header.original.bytes;
        if let Some(filtered) = &mut self.filtered {
            filtered.set_events(events);
        } else if self.frame.header.is_filtered {
            let checkpoints = Checkpoints::none_yet(original_bytes);
            self.filtered =
                Some(FilteredOriginal::new(events, checkpoints, contents.text_bytes(), original_bytes));
        }
        self.text = Text::Loaded(Loaded::new(contents, self.budget.clone(), self.environment.threads));
    }

    /// The frame's grammar and formatting, unless it is stored. The memory for expanding is left to the caller.
    pub fn contents(&mut self) -> Result<Option<Arc<Contents>>, Error> {
        self.load()?;
        let (Text::Loaded(loaded), None) = (&mut self.text, &self.damage) else { return Ok(None) };
        loaded.expansion = None;
        Ok(Some(loaded.contents.clone()))
    }

    /// The same for work that can do with the original instead. `None` too if the frame is seekable, and is better
    /// left where it lies because it cannot be expanded under the cap.
    pub fn contents_if_fit(&mut self) -> Result<Option<Arc<Contents>>, Error> {
        match self.contents() {
            Ok(Some(contents)) if self.can_walk() && contents.expanding_bytes() > self.budget.free() => {}
            Err(Error::OverCap(_)) if self.can_walk() => {}
            contents => return contents,
        }
        self.may_load = false;
        self.walk().map(|()| None)
    }

    /// Gets ready to give `len` more bytes. A grammar is loaded once walking it would have cost more.
    pub fn prepare(&mut self, len: u64) -> Result<(), Error> {
        if let Text::Walked(walker) = &self.text
            && self.may_load
            && walker.is_worth_loading(len, self.budget.free())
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
        let mut sink = Tracked {
            sink,
            digest,
            position: range.start,
            frame: &self.frame,
            file: &self.file,
            environment: &self.environment,
        };
        let original = self.frame.header.original;
        let reaches_end = range.end == original.bytes;
        let written = match &mut self.filtered {
            Some(filtered) => filtered.write(range, &mut self.text, &mut sink),
            None => self.text.write(range, &mut sink),
        };
        if let Some(damage) = &self.damage
            && (reaches_end || written.is_err())
            && !matches!(written, Err(Error::Write(_)))
        {
            return Err(damage.copy_of_damage());
        }
        written?;
        let is_wrong = self.digest.bytes() == original.bytes && self.digest.get() != original;
        if is_wrong { Err(Error::WrongContent) } else { Ok(()) }
    }

    pub fn write_all(&mut self, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        self.write(0..self.frame.header.original.bytes, sink)
    }
}

/// What a pipe has given of one frame, at the offset that it had there.
struct KeptFrame {
    start: u64,
    bytes: Vec<u8>,
}

impl Storage for KeptFrame {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.bytes.read_at(into, offset.checked_sub(self.start).ok_or(io::ErrorKind::NotSeekable)?)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.start + self.bytes.len() as u64)
    }
}

/// Hashes what passes to a sink, and reports the progress.
struct Tracked<'a> {
    sink: &'a mut (dyn Write + Send),
    digest: Option<&'a mut Digest>,
    position: u64,
    frame: &'a Frame,
    file: &'a Container,
    environment: &'a Environment,
}

impl Write for Tracked<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(digest) = &mut self.digest {
            digest.write_all(bytes)?;
        }
        self.position += bytes.len() as u64;
        let written = self.position as f64 / self.frame.header.original.bytes as f64;
        report(self.frame, self.file, self.environment, 1.0, written);
        self.sink.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// Reports these shares of a frame's loading and of its writing as done.
pub fn report(frame: &Frame, file: &Container, environment: &Environment, loaded: f64, written: f64) {
    if environment.progress.is_some() {
        // About what share of the time of restoring goes to loading the grammar.
        let loading = match frame.header.layout {
            Layout::Stored | Layout::Seekable => 0.0,
            Layout::Compact => 0.6,
            Layout::Mixing => 0.95,
        };
        let share = loading * loaded + (1.0 - loading) * written;
        let done = frame.body_start + (share * frame.header.sealed_body_bytes() as f64) as u64;
        environment.report(Event::Bytes { done, total: (!file.is_pipe()).then(|| file.bytes()) });
    }
}

/// Restores the frame that a storage begins with, wherever it stands in its run, and compares its checksum.
pub fn check_frame(storage: Arc<dyn Storage>, environment: &Environment) -> Result<(), Error> {
    let frame = Frame::at(0, &*storage)?.ok_or(Error::Empty)?;
    OpenFrame::new(frame, &Container::new(storage), environment)?.write_all(&mut io::sink())
}
