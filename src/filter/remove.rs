//! Walking through an input, and taking the formatting out of the records in it.

use memchr::{memchr, memchr_iter, memchr2};

use super::case::Masks;
use super::detect::{Evidence, is_protein, is_rna, may_begin_record};
use super::event::{Change, Event, LineBreak, MAX_INVERTED_BYTES};
use super::lines::{self, Lines};
use super::strand::{self, Strands};
use super::{Filter, is_residue};

/// The most input that one step sees, which is also the longest range that it inverts.
pub const INPUT_BYTES: usize = 192 << 10;
const _: () = assert!(INPUT_BYTES as u64 <= MAX_INVERTED_BYTES);
/// Each step sees at least this much input, unless the input ends sooner.
pub const LOOKAHEAD_BYTES: usize = 64 << 10;
/// After a line that is no sequence, this many are tried as the rest of the record.
const RESUMING_LINES: u8 = 4;

#[derive(Clone, Copy)]
enum State {
    /// In other data. The next `resuming` lines may still belong to a record.
    Outside {
        resuming: u8,
        is_at_line_start: bool,
    },
    Header,
    Sequence,
    AfterSequence,
}

/// The events so far, of which the latest are still here.
#[derive(Default)]
pub struct CodedEvents {
    pub bytes: Vec<u8>,
    last_position: u64,
}

impl CodedEvents {
    fn push(&mut self, event: Event) {
        event.push_to(&mut self.bytes, std::mem::replace(&mut self.last_position, event.position));
    }
}

pub struct Remover {
    filter: Filter,
    state: State,
    /// Bytes of text so far.
    position: u64,
    lines: Lines,
    strands: Strands,
    masks: Masks,
    /// The wraps and inversions of a step, until they are merged with its masks.
    waiting: Vec<Event>,
    pub events: CodedEvents,
}

impl Remover {
    /// If the coded events are taken after each step. Masks take at most a byte for each residue.
    pub const HEAP_BYTES: usize =
        Strands::heap_bytes(INPUT_BYTES) + 2 * lines::MAX_EVENTS * size_of::<Event>() + INPUT_BYTES;

    /// An input that `continues` another may begin within a record.
    pub fn new(filter: Filter, continues: bool) -> Self {
        let resuming = if continues || filter == Filter::Fasta { RESUMING_LINES } else { 0 };
        Self {
            filter,
            state: State::Outside { resuming, is_at_line_start: true },
            position: 0,
            lines: Lines::default(),
            strands: Strands::new(INPUT_BYTES),
            masks: Masks::default(),
            waiting: Vec::new(),
            events: CodedEvents::default(),
        }
    }

    pub fn is_in_sequence(&self) -> bool {
        matches!(self.state, State::Sequence)
    }

    /// Turns some of `input`, which is not empty, into `text`, and returns how much. It may be none.
    pub fn step(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        let start = text.len();
        let mut pass = |len: usize| {
            text.extend_from_slice(&input[..len]);
            len
        };
        let taken = match self.state {
            State::Outside { resuming, is_at_line_start } => {
                let len = self.outside(input, resuming, is_at_line_start);
                if memchr(b'\n', &input[..len]).is_some() {
                    self.stop_formatting();
                }
                pass(len)
            }
            State::Header => pass(memchr(b'\n', input).map_or(input.len(), |newline| {
                self.state = State::Sequence;
                self.strands.begin_record();
                newline + 1
            })),
            State::AfterSequence => pass(self.after_sequence(input, is_last)),
            State::Sequence => self.sequence(input, is_last, text),
        };
        self.position += (text.len() - start) as u64;
        taken
    }

    /// Looks for a record, and returns how many bytes are none.
    fn outside(&mut self, input: &[u8], resuming: u8, is_at_line_start: bool) -> usize {
        let evidence = || Evidence::of(&input[..input.len().min(LOOKAHEAD_BYTES)]);
        let is_forced = self.filter == Filter::Fasta;
        if input[0] == b'>' {
            let Some(evidence) = (!is_forced).then(evidence).filter(|evidence| !evidence.shows_sequence())
            else {
                self.state = State::Header;
                return 0;
            };
            self.state = State::Outside { resuming: 0, is_at_line_start: false };
            return evidence.bytes;
        }
        if resuming == 0 {
            let may_be_header = |&at: &usize| is_forced || may_begin_record(&input[at..]);
            return memchr_iter(b'>', input).find(may_be_header).unwrap_or(input.len());
        }
        if is_at_line_start && is_residue(input[0]) && (is_forced || evidence().shows_wrapped_sequence()) {
            self.state = State::Sequence;
            return 0;
        }
        let end = memchr2(b'\n', b'>', input).unwrap_or(input.len());
        let ends_line = input.get(end) == Some(&b'\n');
        self.state = State::Outside { resuming: resuming - u8::from(ends_line), is_at_line_start: ends_line };
        end + usize::from(ends_line)
    }

    /// Decides what follows a sequence, and returns the length of the white space before that.
    fn after_sequence(&mut self, input: &[u8], is_last: bool) -> usize {
        let space = input.iter().take_while(|byte| LineBreak::BYTES.contains(byte)).count();
        let is_at_line_start = input[..space].ends_with(b"\n");
        self.state = match input.get(space) {
            Some(b'>') => State::Header,
            Some(&byte) if is_at_line_start && is_residue(byte) => State::Sequence,
            None if is_last => State::AfterSequence,
            next => {
                // The rest of a line is safe from formatting after a NUL, and so are a tar's padding and headers.
                if next != Some(&0) {
                    self.stop_formatting();
                }
                State::Outside { resuming: RESUMING_LINES, is_at_line_start }
            }
        };
        space
    }

    /// Keeps the restorer from wrapping or masking what follows, which is no record.
    fn stop_formatting(&mut self) {
        for change in [self.lines.stop(), self.masks.close()].into_iter().flatten() {
            self.events.push(Event { position: self.position, change });
        }
    }

    fn sequence(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        let start = text.len();
        let joined = self.lines.join(input, is_last, self.position, text, &mut self.waiting);
        if joined.has_ended {
            self.state = State::AfterSequence;
        }
        let residues = &mut text[start..];
        let position = self.position;
        let event = |offset: usize, change| Event { position: position + offset as u64, change };
        let is_protein = is_protein(residues);
        let ranges = if is_protein { Vec::new() } else { self.strands.ranges_to_invert(residues) };
        let is_rna = !ranges.is_empty() && is_rna(residues);
        let inversions =
            ranges.iter().map(|range| event(range.start, Change::Invert { len: range.len() as u64, is_rna }));
        self.waiting.extend(inversions);
        self.waiting.sort_by_key(|event| event.position);

        let mut waiting = self.waiting.drain(..).peekable();
        let mut note = |offset, change| {
            let mask = event(offset, change);
            while let Some(earlier) = waiting.next_if(|event| event.position <= mask.position) {
                self.events.push(earlier);
            }
            self.events.push(mask);
        };
        // In aligned protein, case marks the insertions. It follows from the text, and is cheapest there.
        if is_protein {
            self.masks.close().into_iter().for_each(|change| note(0, change));
        } else {
            self.masks.remove(residues, note);
        }
        waiting.for_each(|event| self.events.push(event));
        ranges.into_iter().for_each(|range| strand::invert(&mut residues[range], is_rna));
        joined.input_bytes
    }
}
