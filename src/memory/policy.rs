//! How memory is shared out between the steps. All functions here are pure, and none changes a grammar.
//!
//! The *room* is what the cap leaves beside the process itself.

const MIB: usize = 1 << 20;

/// What the process takes outside any budget: its code and libraries, of which the kernel maps far more than
/// runs, and stacks and small buffers.
const PROCESS_BYTES: usize = 8 * MIB;
/// From this cap on, all of that is set aside, so the cap holds for the process's peak.
const MIN_WHOLE_CAP: usize = 16 * MIB;
/// What lower caps set aside at least. It leaves out most of the code, which the kernel can reclaim.
const MIN_PROCESS_BYTES: usize = 5 * MIB - MIB / 8;
/// The lowest cap under which the engine runs, and the room that it leaves.
pub const MIN_CAP: usize = 8 * MIB;
pub const MIN_ROOM: usize = MIN_CAP - MIN_PROCESS_BYTES;
/// The constant number of bytes that the paper's model allows beyond the text.
pub const MINIMAL_SLACK: usize = 64 << 10;

/// A numerator and a denominator.
struct Fraction(usize, usize);

impl Fraction {
    const fn of(self, bytes: usize) -> usize {
        (bytes / self.1).saturating_mul(self.0)
    }
}

/// The default cap's share of the available memory. That figure is an estimate, and other programs want some
/// too.
const SHARE_OF_AVAILABLE: Fraction = Fraction(7, 8);
/// A suggested cap leaves an eighth more room than is needed, because the allocator leaves holes.
const WITH_MARGIN: Fraction = Fraction(9, 8);
/// A text stays in memory while it takes at most this share of the room beside the rules. With less left for
/// the tables, a temporary file is quicker.
const TEXT: Fraction = Fraction(3, 5);
/// The rules' share of the room. They cannot go to disk, and the rounds need the rest.
const RULES: Fraction = Fraction(1, 2);
/// The share of the room for a text's distinct pieces. Moving their joints copies them, and takes tables too.
const PIECES: Fraction = Fraction(1, 3);
/// The share of the free room for the tables that move joints. The moved pieces get the rest.
const JOINTS: Fraction = Fraction(1, 2);
/// The share of the room for the buffers of a pass that only copies. Beyond the limit below, it gains
/// nothing.
const COPYING: Fraction = Fraction(1, 5);
const MAX_FOR_COPYING: usize = MIB / 2;
/// The share of the room for one buffer of input, of which a dozen are in use. Buffers above the limit below
/// would leave the cache.
const READING: Fraction = Fraction(1, 80);
const MAX_FOR_READING: usize = MIB / 16;
/// The share of the room for buffering a stream that may turn out to be noise. If it is not, the engine needs
/// the rest.
const NOISE: Fraction = Fraction(1, 4);
/// The share of the room for what feeds the engine, such as a decompressor. It is fixed, because a later
/// file's needs are not known when the engine starts.
const SOURCE: Fraction = Fraction(1, 4);
/// The share of the room for a frame's bytes while `--verify` decodes them, which takes far more.
const VERIFYING: Fraction = Fraction(1, 16);
/// The share of the room for the copy of a `.rp` file that comes from a pipe. Its grammars need the rest.
const COPY_OF_PIPE: Fraction = Fraction(1, 8);
const MAX_FOR_COPY_OF_PIPE: usize = 64 * MIB;
/// The share of the room for the grammars of finished blocks, where all are kept. The engines get the rest.
const KEPT_GRAMMARS: Fraction = Fraction(1, 2);
/// The multiple of a block's size that one worker needs for the block, its frame and an engine, even if no
/// symbol repeats. With less, the number of threads would decide whether a block fits one frame.
const BLOCK_WORKER: Fraction = Fraction(18, 1);

pub fn default_cap(available: usize) -> usize {
    SHARE_OF_AVAILABLE.of(available)
}

/// The memory that must be available for a default cap of this size.
pub fn limit_for(cap: usize) -> usize {
    Fraction(SHARE_OF_AVAILABLE.1, SHARE_OF_AVAILABLE.0).of(cap)
}

/// The room that a cap leaves beside the process itself. It never falls as the cap rises.
pub fn room_under(cap: usize) -> usize {
    let low = cap.saturating_sub(MIN_PROCESS_BYTES).min(MIN_WHOLE_CAP - PROCESS_BYTES);
    low.max(cap.saturating_sub(PROCESS_BYTES))
}

/// The same for a command that only reads. It runs far less code, and its estimates have room to spare.
pub fn reading_room_under(cap: usize) -> usize {
    cap.saturating_sub(MIN_PROCESS_BYTES)
}

/// A cap that leaves this much room.
pub fn cap_for(room: usize) -> usize {
    let room = WITH_MARGIN.of(room.max(MIN_ROOM));
    room.saturating_add(if room <= room_under(MIN_WHOLE_CAP) { MIN_PROCESS_BYTES } else { PROCESS_BYTES })
}

/// What the engine holds outside its tables.
#[derive(Clone, Copy)]
pub struct Held {
    pub text: usize,
    /// The rules and the alphabet.
    pub rules: usize,
}

impl Held {
    pub fn total(self) -> usize {
        self.text + self.rules
    }
}

pub fn keeps_text_in_memory(room: usize, held: Held) -> bool {
    held.text <= TEXT.of(room.saturating_sub(held.rules))
}

pub fn for_rules(room: usize) -> usize {
    RULES.of(room)
}

pub fn for_pieces(room: usize) -> usize {
    PIECES.of(room)
}

pub fn for_joints(free: usize) -> usize {
    JOINTS.of(free)
}

/// The size of a plain input that deserves as much memory as this many `pieces`, whose `symbols` and `spine`
/// take these bytes.
pub fn deduplicated_size(input: usize, symbols: usize, spine: usize, pieces: usize) -> usize {
    /// Moving the joints takes about this much in any case, so the tables may have it in between.
    const BYTES_PER_PIECE: usize = 256;
    let wanted = Fraction(7, 4).of(symbols) + spine + BYTES_PER_PIECE * pieces;
    // A small share of the input is not worth saving at the cost of more rounds.
    let min = (input / 20).max((input / 6).min(4 * symbols));
    // A few genomes stay near half of their size.
    let max = Fraction(9, 16).of(input).max(2 * symbols).min(input);
    let size = wanted.max(min).min(max);
    // A large estimate has room for the process within it.
    size.saturating_sub(DEFAULT_EXTRA_BYTES).max(size.min(DEFAULT_EXTRA_BYTES))
}

pub fn for_copying(room: usize) -> usize {
    COPYING.of(room).min(MAX_FOR_COPYING)
}

pub fn for_reading_ahead(room: usize) -> usize {
    /// A small share, since reading ahead saves only time, and must not decide whether a frame fits.
    const SPARE: Fraction = Fraction(1, 32);
    SPARE.of(room)
}

pub fn for_noise(room: usize) -> usize {
    NOISE.of(room.saturating_sub(MIN_ROOM))
}

pub fn for_source(room: usize) -> usize {
    SOURCE.of(room.saturating_sub(MIN_ROOM))
}

/// The room in which [`for_source`] gives `needed`.
pub fn room_for_source(needed: usize) -> usize {
    needed.saturating_mul(SOURCE.1).saturating_add(MIN_ROOM + SOURCE.1)
}

pub fn for_verifying(room: usize) -> usize {
    VERIFYING.of(room)
}

pub fn for_copy_of_pipe(room: usize) -> usize {
    COPY_OF_PIPE.of(room).min(MAX_FOR_COPY_OF_PIPE)
}

pub fn for_reading(room: usize) -> usize {
    READING.of(room).min(MAX_FOR_READING)
}

/// The tables under a cap. That may be far above what the machine has, and larger tables than these gain
/// nothing.
pub fn capped_tables(input: usize) -> usize {
    const USEFUL: Fraction = Fraction(2, 1);
    USEFUL.of(input).max(64 * MIB)
}

/// By default, the process takes this much more than a plain input's size.
const DEFAULT_EXTRA_BYTES: usize = 12 * MIB;

/// The tables by default: what the text and the rules leave of the input's size plus [`DEFAULT_EXTRA_BYTES`].
pub fn default_tables(input: usize, held: Held) -> usize {
    /// While the rules take less, the distinct bigrams are few, and small tables are enough.
    const FEW_RULES_BYTES: usize = MIB / 32;
    let left = (input + DEFAULT_EXTRA_BYTES - PROCESS_BYTES).saturating_sub(held.total());
    // Larger tables save no more rounds, and fresh memory costs time.
    let useful = (3 * held.total()).max(input / 8).max(DEFAULT_EXTRA_BYTES);
    // Data that hardly shrinks would leave so little that each count takes many passes.
    let is_cramped = left < MIB || (held.rules >= FEW_RULES_BYTES && held.total() > Fraction(4, 5).of(input));
    if is_cramped { input.max(left).max(2 * MIB) } else { left.min(useful) }
}

pub fn for_kept_grammars(room: usize) -> usize {
    KEPT_GRAMMARS.of(room)
}

/// How many blocks are compressed at once, and the room of each engine.
pub fn block_workers(room: usize, block: usize, threads: usize) -> (usize, usize) {
    match threads.min(room / BLOCK_WORKER.of(block).saturating_add(2 * MIN_ROOM)) {
        0 | 1 => (1, room),
        workers => (workers, room / workers - 2 * block),
    }
}

/// Room that is enough for any blocks, where one frame needs `frame` and all kept grammars need `kept`.
/// A higher cap may bring more workers, so it counts one for each thread.
pub fn room_for_blocks(block: usize, frame: usize, threads: usize, kept: Option<usize>) -> usize {
    let working = (threads * (frame + 2 * block)).max(MIN_ROOM);
    kept.map_or(working, |kept| working.max(kept) * KEPT_GRAMMARS.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_takes_the_input_and_twelve_mebibytes() {
        for (input, text) in [(100, 60), (100, 98), (1, 1)] {
            let tables = default_tables(input * MIB, Held { text: text * MIB, rules: 0 });
            assert_eq!(PROCESS_BYTES + text * MIB + tables, (input + 12) * MIB);
        }
    }

    #[test]
    fn a_higher_cap_never_leaves_less_room() {
        assert!((0..40 * MIB).step_by(4096).map(room_under).is_sorted());
        assert_eq!([MIN_CAP, 16 * MIB, 100 * MIB].map(room_under), [MIN_ROOM, 8 * MIB, 92 * MIB]);
    }

    #[test]
    fn a_text_that_has_grown_gets_tables_as_large_as_the_input() {
        let held = Held { text: 120 * MIB, rules: MIB };
        assert_eq!(default_tables(100 * MIB, held), 100 * MIB);
    }

    #[test]
    fn a_text_goes_to_disk_before_it_crowds_out_the_tables() {
        let fits = |text| keeps_text_in_memory(110, Held { text, rules: 10 });
        assert!(fits(60) && !fits(61));
    }

    #[test]
    fn blocks_get_as_many_workers_as_there_is_room_for() {
        assert_eq!(block_workers(20 * MIB, MIB, 8), (1, 20 * MIB));
        assert_eq!(block_workers(90 * MIB, MIB, 8), (3, 28 * MIB));
        assert_eq!(block_workers(usize::MAX, usize::MAX, 8).0, 1);
    }
}
