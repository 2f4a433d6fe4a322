//! Walking through an input, and taking the formatting out of the records in it.

use memchr::{memchr, memchr_iter, memchr2};

use super::case::Masks;
use super::detect::{Evidence, is_protein, is_rna, may_begin_record};
use super::event::{Change, Event, LineBreak, MAX_INVERTED_BYTES};
use super::lines::{self, Lines};
use super::precedent::Precedent;
use super::strand::{self, Strands};
use super::{Filter, is_residue};

/// The most input that one step sees, and so the longest range that it inverts. It stays in the second-level
/// cache.
pub const INPUT_BYTES: usize = 192 << 10;
const _: () = assert!(INPUT_BYTES as u64 <= MAX_INVERTED_BYTES);
/// Each step sees at least this much input, unless the input ends sooner.
pub const LOOKAHEAD_BYTES: usize = 64 << 10;
/// After a line that is not sequence, such as a comment, this many lines are tried as the rest of the record.
const RESUMING_LINES: u8 = 4;

/// Where in the input the next byte lies.
#[derive(Clone, Copy)]
enum Place {
    /// In data that is not FASTA. The next `resuming_lines` lines may still belong to a record.
    Outside {
        resuming_lines: u8,
        is_at_line_start: bool,
    },
    Header,
    Sequence,
    /// In the white space after a record's last residue.
    AfterSequence,
}

/// The coded events that the caller has not yet taken.
#[derive(Default)]
pub struct CodedEvents {
    pub bytes: Vec<u8>,
    /// The position of the last event, even if it has been taken.
    last_position: u64,
}

impl CodedEvents {
    fn push(&mut self, event: Event) {
        event.push_to(&mut self.bytes, self.last_position);
        self.last_position = event.position;
    }
}

/// The state machine that turns input into text and events.
pub struct Remover {
    filter: Filter,
    place: Place,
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
    /// The memory that it takes, provided that the caller takes the coded events after each step. Masks need
    /// at most a byte for each residue.
    pub const HEAP_BYTES: usize =
        Strands::heap_bytes(INPUT_BYTES) + 2 * lines::MAX_EVENTS * size_of::<Event>() + INPUT_BYTES;

    /// An input that `continues` another may begin within a record.
    pub fn new(filter: Filter, continues: bool, precedent: Precedent) -> Self {
        let resuming_lines = if continues || filter == Filter::Fasta { RESUMING_LINES } else { 0 };
        Self {
            filter,
            place: Place::Outside { resuming_lines, is_at_line_start: true },
            position: 0,
            lines: Lines::default(),
            strands: precedent.strands,
            masks: Masks::of_case(precedent.is_lower),
            waiting: Vec::new(),
            events: CodedEvents::default(),
        }
    }

    pub fn into_precedent(self) -> Precedent {
        Precedent { strands: self.strands, is_lower: self.masks.is_lower }
    }

    pub fn is_in_sequence(&self) -> bool {
        matches!(self.place, Place::Sequence)
    }

    /// Turns the start of `input`, which must not be empty, into `text`. Returns the input bytes that it has
    /// used, which is 0 if only the state has changed.
    pub fn step(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        let start = text.len();
        let mut copy_through = |len: usize| {
            text.extend_from_slice(&input[..len]);
            len
        };
        let taken = match self.place {
            Place::Outside { resuming_lines, is_at_line_start } => {
                let len = self.outside(input, resuming_lines, is_at_line_start);
                if memchr(b'\n', &input[..len]).is_some() {
                    self.stop_formatting();
                }
                copy_through(len)
            }
            Place::Header => match memchr(b'\n', input) {
                Some(newline) => {
                    self.place = Place::Sequence;
                    self.strands.begin_record();
                    copy_through(newline + 1)
                }
                None => copy_through(input.len()),
            },
            Place::AfterSequence => copy_through(self.after_sequence(input, is_last)),
            Place::Sequence => self.sequence(input, is_last, text),
        };
        self.position += (text.len() - start) as u64;
        taken
    }

    /// Looks for the start of a record, and returns how many bytes can be copied unchanged.
    fn outside(&mut self, input: &[u8], resuming_lines: u8, is_at_line_start: bool) -> usize {
        let evidence = || Evidence::of(&input[..input.len().min(LOOKAHEAD_BYTES)]);
        let is_forced = self.filter == Filter::Fasta;
        if input[0] == b'>' {
            if !is_forced {
                let evidence = evidence();
                if !evidence.shows_sequence() {
                    self.place = Place::Outside { resuming_lines: 0, is_at_line_start: false };
                    return evidence.bytes;
                }
            }
            self.place = Place::Header;
            return 0;
        }
        if resuming_lines == 0 {
            let may_be_header = |&at: &usize| is_forced || may_begin_record(&input[at..]);
            return memchr_iter(b'>', input).find(may_be_header).unwrap_or(input.len());
        }
        if is_at_line_start && is_residue(input[0]) && (is_forced || evidence().shows_wrapped_sequence()) {
            self.place = Place::Sequence;
            return 0;
        }
        let end = memchr2(b'\n', b'>', input).unwrap_or(input.len());
        let ends_line = input.get(end) == Some(&b'\n');
        self.place = Place::Outside {
            resuming_lines: resuming_lines - u8::from(ends_line),
            is_at_line_start: ends_line,
        };
        end + usize::from(ends_line)
    }

    /// Decides what follows a sequence, and returns the length of the white space before that.
    fn after_sequence(&mut self, input: &[u8], is_last: bool) -> usize {
        let space = input.iter().take_while(|byte| LineBreak::BYTES.contains(byte)).count();
        let is_at_line_start = input[..space].ends_with(b"\n");
        self.place = match input.get(space) {
            Some(b'>') => Place::Header,
            Some(&byte) if is_at_line_start && is_residue(byte) => Place::Sequence,
            None if is_last => Place::AfterSequence,
            next => {
                // The restorer leaves the rest of a line alone after a NUL, so a tar's padding and headers
                // need no event.
                if next != Some(&0) {
                    self.stop_formatting();
                }
                Place::Outside { resuming_lines: RESUMING_LINES, is_at_line_start }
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

    /// Joins the next lines of a sequence, gives them one case and strand, and returns the input bytes used.
    fn sequence(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        let start = text.len();
        let joined = self.lines.join(input, is_last, self.position, text, &mut self.waiting);
        if joined.has_ended {
            self.place = Place::AfterSequence;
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

        // Masks come in text order, and the other events are merged in between them.
        let mut waiting = self.waiting.drain(..).peekable();
        let mut emit_mask = |offset, change| {
            let mask = event(offset, change);
            while let Some(earlier) = waiting.next_if(|event| event.position <= mask.position) {
                self.events.push(earlier);
            }
            self.events.push(mask);
        };
        // In aligned protein, case marks the insertions. It repeats with the text, so it is cheapest left
        // there.
        if is_protein {
            if let Some(change) = self.masks.close() {
                emit_mask(0, change);
            }
        } else {
            self.masks.remove(residues, emit_mask);
        }
        waiting.for_each(|event| self.events.push(event));
        ranges.into_iter().for_each(|range| strand::invert(&mut residues[range], is_rna));
        joined.input_bytes
    }
}
