//! The frames of a base as one grammar, in which each copy is a few symbols of the earlier texts.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use crate::filter::{Change, Event, Formatting};
use crate::format::Error;
use crate::format::body::Contents;
use crate::format::container::Digest;
use crate::grammar::{Expander, Expansion, FirstUses, Grammar, Lexicon, Rules, SpliceError, Splicer};
use crate::memory::{Budget, Lease};

/// What a symbol in a rule takes, with its share of what the rule takes, if rules have five symbols.
pub const BYTES_PER_RULE_SYMBOL: usize = 8;

/// The grammar of the first frames of a base. Frames are appended in order, and after an error it must be dropped.
pub struct Joined {
    /// As if all the frames were one. Their events are parted by [`Change::Restart`].
    contents: Arc<Contents>,
    lexicon: Arc<Lexicon>,
    frames: Vec<JoinedFrame>,
    /// The position of the last event in `contents`.
    last_event: u64,
    /// The parts of the text that a writer must index to find copies. A reader does not collect them.
    pub first_uses: Option<FirstUses>,
    /// What the engine's grammars of all new bytes come to, in bits and in bytes of text.
    grammar_bits: u64,
    new_bytes: u64,
    lease: Option<Lease>,
}

struct JoinedFrame {
    text_start: u64,
    /// Its own events, within those of all frames.
    events: Range<usize>,
}

impl Default for Joined {
    fn default() -> Self {
        let grammar = Grammar { rules: Rules::of_any_length(), ..Grammar::of_bytes(Vec::new()) };
        Self {
            lexicon: Arc::new(Lexicon::new(&grammar)),
            contents: Arc::new(Contents::unfiltered(grammar, Digest::default().get())),
            frames: Vec::new(),
            last_event: 0,
            first_uses: None,
            grammar_bits: 0,
            new_bytes: 0,
            lease: None,
        }
    }
}

impl Joined {
    /// An empty one that new frames can be parsed against.
    pub fn for_writing() -> Self {
        Self { first_uses: Some(FirstUses::default()), ..Self::default() }
    }

    pub fn frame_count(&self) -> usize {
        self.frames.len()
    }

    pub fn text_bytes(&self) -> u64 {
        self.lexicon.len
    }

    pub fn last_text_start(&self) -> u64 {
        self.frames.last().map_or(0, |frame| frame.text_start)
    }

    /// About what the engine has spent on each new byte so far.
    pub fn bits_per_new_byte(&self) -> f64 {
        self.grammar_bits as f64 / self.new_bytes.max(1) as f64
    }

    pub fn grammar(&self) -> &Grammar {
        &self.contents.grammar
    }

    /// No frame can be added while the result is held, without copying all.
    pub fn contents(&self) -> Arc<Contents> {
        self.contents.clone()
    }

    pub fn events_of(&self, frame: usize) -> &[u8] {
        &self.contents.events()[self.frames[frame].events.clone()]
    }

    pub fn expansion(&self, window_bytes: usize) -> Expansion {
        Expansion::with_lexicon(self.lexicon.clone(), window_bytes).expect("a base has less than 2^40 bytes")
    }

    pub fn expander(&self, window_bytes: usize) -> Expander<'_> {
        Expander::of(self.grammar(), self.expansion(window_bytes))
    }

    /// Adds the next frame. Its contents count toward `budget`, on which the whole then holds a lease.
    pub fn append(&mut self, frame: Contents, budget: &Budget, threads: usize) -> Result<(), Error> {
        let text_start = self.text_bytes();
        let own = &frame.grammar;
        let beside = frame.heap_bytes() + frame.events().len() + size_of::<u32>() * own.symbol_count();
        let spare = budget.require(beside)?;
        let mut first_uses = self.first_uses.take();
        self.splice(spare / BYTES_PER_RULE_SYMBOL, threads, |splicer| {
            splicer.append(own, &frame.copies, frame.text_bytes(), first_uses.as_mut())
        })
        .map_err(|error| match error {
            SpliceError::Mismatch => Error::WRONG_LENGTH,
            // How large it would have grown is not known.
            SpliceError::TooLarge => budget.shortfall(beside.saturating_add(spare).saturating_mul(2)).into(),
        })?;
        self.first_uses = first_uses;
        self.grammar_bits += own.size() as u64 * u64::from(own.symbol_count().max(2).ilog2());
        self.new_bytes += frame.new_bytes();

        let contents = Arc::make_mut(&mut self.contents);
        contents.original.bytes += frame.original.bytes;
        let mut events = 0..0;
        if frame.formatting.is_some() || contents.formatting.is_some() {
            let all = &mut contents.formatting.get_or_insert_with(Formatting::default).events;
            Event { position: text_start, change: Change::Restart }.push_to(all, self.last_event);
            events = all.len()..all.len() + frame.events().len();
            all.extend(frame.events());
        }
        self.frames.push(JoinedFrame { text_start, events });
        drop(frame);
        self.end_last_frame()?;
        self.lease = None;
        self.lease = Some(budget.lease(self.heap_bytes())?);
        Ok(())
    }

    /// Takes the zeros that end a tar off the last frame.
    pub fn hide(&mut self, bytes: u64) -> Result<(), Error> {
        if bytes > 0 {
            self.splice(usize::MAX, 1, |splicer| splicer.shorten_last(bytes)).or(Err(Error::WRONG_LENGTH))?;
            Arc::make_mut(&mut self.contents).original.bytes -= bytes;
            if let Some(first_uses) = &mut self.first_uses {
                first_uses.truncate(self.lexicon.len);
            }
            self.end_last_frame()?;
        }
        Ok(())
    }

    /// Writes the original of the last frame.
    pub fn restore_last(&self, window_bytes: usize, sink: &mut dyn Write) -> std::io::Result<()> {
        let events = self.frames.len().checked_sub(1).map_or(&[][..], |last| self.events_of(last));
        let mut restorer = crate::filter::Restorer::new(events);
        let text = self.last_text_start()..self.text_bytes();
        self.expander(window_bytes).write(text, &mut restorer.writing_to(sink))
    }

    /// Lets `work` add at most about so many symbols to the rules.
    fn splice<T>(&mut self, max_new_symbols: usize, threads: usize, work: impl FnOnce(Splicer) -> T) -> T {
        let contents = Arc::make_mut(&mut self.contents);
        // With this reference gone, the lexicon grows in place.
        contents.lexicon = None;
        let max_size = contents.grammar.rules.symbols().len().saturating_add(max_new_symbols);
        let result =
            work(Splicer::new(&mut contents.grammar, Arc::make_mut(&mut self.lexicon), max_size, threads));
        contents.lexicon = Some(self.lexicon.clone());
        result
    }

    /// Drops the last frame's events from the end of its text on, which would act on the next frame.
    fn end_last_frame(&mut self) -> Result<(), Error> {
        let (Some(frame), Some(formatting)) =
            (self.frames.last_mut(), &mut Arc::make_mut(&mut self.contents).formatting)
        else {
            return Ok(());
        };
        formatting.text_bytes = self.lexicon.len;
        self.last_event = frame.text_start;
        let mut rest = &formatting.events[frame.events.clone()];
        let mut dropped = rest.len();
        while !rest.is_empty() {
            let event = Event::take(&mut rest, self.last_event).ok_or(Error::MALFORMED_FORMATTING)?;
            if event.position >= formatting.text_bytes {
                break;
            }
            self.last_event = event.position;
            dropped = rest.len();
        }
        frame.events.end -= dropped;
        formatting.events.truncate(frame.events.end);
        Ok(())
    }

    /// What it holds a lease on.
    pub fn heap_bytes(&self) -> usize {
        let grammar = self.grammar();
        self.contents.heap_bytes()
            + Lexicon::heap_bytes(grammar.symbol_count(), grammar.size())
            + self.first_uses.as_ref().map_or(0, FirstUses::heap_bytes)
            + size_of_val(&self.frames[..])
    }
}
