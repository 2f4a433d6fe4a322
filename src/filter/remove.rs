//! Walking through an input, and taking the formatting out of the records in it.

use memchr::{memchr, memchr_iter, memchr2, memrchr};

use super::case::{self, Cases, RESIDUES_PER_RUN};
use super::detect::{Evidence, is_protein, may_begin_record};
use super::event::{Change, Event, LineBreak};
use super::lines::{self, Lines};
use super::strand::{self, Strands};
use super::{Filter, is_residue};
use crate::text::kernels::Cpu;

/// Each step sees at least this much input, unless the input ends sooner.
pub const LOOKAHEAD_BYTES: usize = 64 << 10;
/// After a line that is no sequence, this many are tried as the rest of the record.
const RESUMING_LINES: u8 = 4;
/// With fewer novel residues than this, the input is taken for copies of one small genome, such as a virus's.
const SMALL_GENOME: u64 = 64 << 10;
/// Copies of a small genome that have needed no change for this long are taken to need none.
const SETTLING_BASES: u64 = 2 << 20;
/// Nobody wraps lines at this width.
const UNWRAPPED_LINE: u64 = 1000;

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

pub struct Remover {
    filter: Filter,
    cpu: Cpu,
    state: State,
    /// Bytes of text so far.
    pub position: u64,
    lines: Lines,
    strands: Strands,
    protein_residues: u64,
    /// The case of the text, which is that of the first sequence.
    is_lower: Option<bool>,
    pub has_changed_anything: bool,
    /// Those of the latest step, in order.
    pub events: Vec<Event>,
}

impl Remover {
    pub const fn heap_bytes(most_input: usize) -> usize {
        Strands::heap_bytes(most_input)
            + (lines::MOST_EVENTS + most_input / RESIDUES_PER_RUN) * size_of::<Event>()
    }

    /// An input that `continues` another may begin within a record.
    pub fn new(filter: Filter, continues: bool) -> Self {
        let resuming = if continues || filter == Filter::Fasta { RESUMING_LINES } else { 0 };
        Self {
            filter,
            cpu: Cpu::detect(),
            state: State::Outside { resuming, is_at_line_start: true },
            position: 0,
            lines: Lines::default(),
            strands: Strands::new(),
            protein_residues: 0,
            is_lower: None,
            has_changed_anything: false,
            events: Vec::new(),
        }
    }

    /// Turns some of `input`, which is not empty, into `text`, and returns how much. It may be none.
    pub fn step(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        self.events.clear();
        let start = text.len();
        let mut pass = |len: usize| {
            text.extend_from_slice(&input[..len]);
            len
        };
        let taken = match self.state {
            State::Outside { resuming, is_at_line_start } => {
                pass(self.outside(input, resuming, is_at_line_start))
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
        self.has_changed_anything |= !self.events.is_empty();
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
            _ => {
                self.lines.stop(self.position, &mut self.events);
                State::Outside { resuming: RESUMING_LINES, is_at_line_start }
            }
        };
        space
    }

    fn sequence(&mut self, input: &[u8], is_last: bool, text: &mut Vec<u8>) -> usize {
        let (start, was_unwrapped) = (text.len(), self.lines.longest >= UNWRAPPED_LINE);
        let joined = self.lines.join(input, is_last, self.position, text, &mut self.events);
        if joined.has_ended {
            self.state = State::AfterSequence;
        }
        let (residues, wraps) = (&mut text[start..], self.events.len());
        let inversions = if is_protein(residues) {
            self.protein_residues += residues.len() as u64;
            Vec::new()
        } else {
            self.strands.ranges_to_invert(residues)
        };
        self.unmask(residues);
        for range in inversions {
            let (position, bases) = (self.position + range.start as u64, &mut residues[range]);
            let is_rna = memchr2(b'U', b'u', bases).is_some();
            strand::invert(bases, is_rna);
            self.events.push(Event { position, change: Change::Invert { len: bases.len() as u64, is_rna } });
        }
        // Copies of a small genome that begin unwrapped mostly stay so. The odd one is left as it is, because
        // a frame that the filter has changed cannot be searched in its grammar.
        let only_wraps = self.events.len() == wraps && !self.has_changed_anything;
        if !self.events.is_empty()
            && (self.is_settled() || only_wraps && was_unwrapped && self.is_small_genome())
        {
            let kept = &input[..joined.input_bytes];
            text.truncate(start);
            text.extend_from_slice(kept);
            self.events.clear();
            // Without a newline this is not the true column. The input is then settled, and skimming starts afresh.
            let last_line = kept.len() - memrchr(b'\n', kept).map_or(0, |newline| newline + 1);
            self.lines.restart_at(if joined.has_ended { 0 } else { last_line as u64 });
        }
        self.events.sort_by_key(|event| event.position);
        joined.input_bytes
    }

    /// Whether the input so far is many copies of a small genome, with nothing to take out of them.
    pub fn is_settled(&self) -> bool {
        !self.has_changed_anything && self.is_small_genome() && self.strands.seen_bases >= SETTLING_BASES
    }

    /// Goes on after input that has passed through unseen. Nothing may have been changed before.
    pub fn resume_after(&mut self, bytes: u64) {
        self.position += bytes;
        self.state = State::Outside { resuming: RESUMING_LINES, is_at_line_start: false };
        self.lines.restart_at(0);
    }

    fn is_small_genome(&self) -> bool {
        self.filter == Filter::Auto && self.strands.novel_bases + self.protein_residues < SMALL_GENOME
    }

    fn unmask(&mut self, residues: &mut [u8]) {
        let cases = self.cpu.run(
            #[inline(always)]
            || Cases::of(residues),
        );
        if !cases.has_letters() {
            return;
        }
        let is_lower = *self.is_lower.get_or_insert(cases.is_lower());
        // A second copy of a small genome in the other case costs less than noting the case of each record.
        if !cases.has_other_than(is_lower) || (cases.is_uniform() && self.is_small_genome()) {
            return;
        }
        let most_runs = residues.len().div_ceil(RESIDUES_PER_RUN);
        let runs: Vec<_> = case::masked_runs(residues, is_lower).take(most_runs + 1).collect();
        if runs.len() <= most_runs {
            for run in runs {
                let position = self.position + run.start as u64;
                self.events.push(Event { position, change: Change::Mask { len: run.len() as u64 } });
                case::flip(&mut residues[run]);
            }
        }
    }
}
