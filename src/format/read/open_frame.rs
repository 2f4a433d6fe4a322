//! One frame that stays open, and gives any range of its original.

use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use super::base::SharedBase;
use super::filtered::{Checkpoints, Events, FilteredOriginal};
use super::load::read_body;
use super::text::{InBase, Loaded, ReadText, Text};
use crate::environment::{Environment, Event};
use crate::format::Error;
use crate::format::body::seekable::{Sections, Walker};
use crate::format::body::{Contents, body_of};
use crate::format::container::{Container, Digest, Frame, Layout, Pages, Storage, seal};
use crate::memory::Budget;
use crate::parallel::lock;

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
    /// A frame without copies. A seekable one is read where it lies, unless it comes from a pipe. Any other grammar is
    /// loaded now.
    pub fn new(frame: Frame, file: &Container, environment: &Environment) -> Result<Self, Error> {
        Self::undecoded(frame, file, environment).decoded()
    }

    /// The same, but a damaged frame still gives what its sound pages spell. It has no [contents](Self::contents).
    pub fn until_damage(frame: Frame, file: &Container, environment: &Environment) -> Result<Self, Error> {
        Self { keeps_sound_pages: true, ..Self::undecoded(frame, file, environment) }.decoded()
    }

    /// Any frame that is part of a base. `None` if it has no copies, and is better read on its own because the base
    /// cannot be joined.
    pub fn in_base(
        frame: Frame,
        base: &SharedBase,
        file: &Container,
        environment: &Environment,
    ) -> Result<Option<Self>, Error> {
        let Some(part) = frame.header.base_part() else { return Ok(None) };
        let mut locked = lock(base);
        let index = locked.reach(&frame)?;
        locked.prepare(index, 0);
        if part.copy_bytes == 0 && !locked.may_join() {
            return Ok(None);
        }
        let mut open = Self::undecoded(frame, file, environment);
        open.budget = locked.budget();
        let is_seekable = frame.header.layout == Layout::Seekable;
        if frame.header.is_filtered {
            let (events, checkpoints) = if is_seekable {
                open.events_in_place()?
            } else {
                let events: Box<dyn Events> = Box::new(io::Cursor::new(locked.events_of(index)?));
                (events, Checkpoints::none_yet(frame.header.original.bytes))
            };
            let text_bytes = part.text_bytes - part.hidden_bytes;
            open.filtered =
                Some(FilteredOriginal::new(events, checkpoints, text_bytes, frame.header.visible_bytes()));
        }
        open.text = Text::InBase(InBase {
            base: base.clone(),
            index,
            start: part.text_start,
            has_events: !is_seekable,
        });
        Ok(Some(open))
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
                self.file = Container::new(
                    Arc::new(KeptFrame { start: self.frame.start(), bytes }),
                    &self.environment.temp_dir,
                );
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
        let walker = Walker::of_text(&self.frame, &self.file.storage, &self.budget)?;
        if self.frame.header.is_filtered {
            let (events, checkpoints) = self.events_in_place()?;
            let original_bytes = self.frame.header.original.bytes;
            self.filtered =
                Some(FilteredOriginal::new(events, checkpoints, walker.text_bytes(), original_bytes));
        }
        self.text = Text::Walked(Box::new(walker));
        Ok(())
    }

    /// Those of a seekable frame, with their checkpoints.
    fn events_in_place(&self) -> Result<(Box<dyn Events>, Checkpoints), Error> {
        let sections = Box::new(Sections::open(&self.frame, &self.file.storage)?);
        let events = sections.events(&self.frame, &self.file.storage, &self.budget)?;
        Ok((events.into(), Checkpoints::Stated(sections)))
    }

    /// Loads the grammar, if there is one and that has not been done.
    fn load(&mut self) -> Result<(), Error> {
        let header = &self.frame.header;
        if let Some(body) = body_of(header.layout)
            && matches!(self.text, Text::Stored(_) | Text::Walked(_))
            && self.damage.is_none()
        {
            let mut bytes = Vec::new();
            match read_body(&self.frame, &self.file, &self.budget, &mut bytes) {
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

    /// The frame's grammar and formatting, unless it is stored or read through its base. The memory for expanding is left to the caller.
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

    /// The most memory that it holds, if its grammar has been loaded.
    pub(super) fn loaded_bytes(&self) -> Option<usize> {
        let Text::Loaded(loaded) = &self.text else { return None };
        let windows = loaded.expansion.as_ref().map_or(0, |(expansion, _)| expansion.window_bytes());
        Some(loaded.contents.expanding_bytes() + windows)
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
            Text::Loaded(loaded) => {
                loaded.prepare()?;
            }
            Text::InBase(InBase { base, index, has_events, .. }) if self.may_load => {
                let base = &mut lock(base);
                base.prepare(*index, len);
                if let Some(filtered) =
                    self.filtered.as_mut().filter(|_| !*has_events && base.joined_with(*index).is_some())
                {
                    filtered.set_events(Box::new(io::Cursor::new(base.events_of(*index)?)));
                    *has_events = true;
                }
            }
            _ => {}
        }
        Ok(())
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
        let reaches_end = range.end == self.frame.header.visible_bytes();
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
        if reaches_end && self.digest.bytes() == self.frame.header.visible_bytes() {
            io::copy(&mut io::repeat(0).take(self.frame.header.hidden_bytes()), &mut self.digest)
                .map_err(Error::Write)?;
        }
        let is_wrong = self.digest.bytes() == original.bytes && self.digest.get() != original;
        if is_wrong { Err(Error::WrongContent) } else { Ok(()) }
    }

    pub fn write_all(&mut self, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        self.write(0..self.frame.header.visible_bytes(), sink)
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
    OpenFrame::new(frame, &Container::new(storage, &environment.temp_dir), environment)?
        .write_all(&mut io::sink())
}
