//! How room is shared out: pure functions, and every fraction with its reason. None changes a grammar.

const MIB: usize = 1 << 20;

/// What the process needs outside any budget: code, libraries, stacks and small buffers.
pub const PROCESS_BYTES: usize = 5 * MIB - MIB / 8;
/// The least cap under which the engine runs, and the room that it leaves.
pub const MIN_CAP: usize = 8 * MIB;
pub const MIN_ROOM: usize = MIN_CAP - PROCESS_BYTES;
/// The constant of the paper's model.
pub const MINIMAL_SLACK: usize = 64 << 10;

struct Fraction(usize, usize);

impl Fraction {
    const fn of(self, bytes: usize) -> usize {
        (bytes / self.1).saturating_mul(self.0)
    }
}

/// Of the memory available: the figure is an estimate, and other programs want some too.
const OURS: Fraction = Fraction(7, 8);
/// Of a need, when a cap is named for it: the allocator leaves holes.
const WITH_MARGIN: Fraction = Fraction(9, 8);
/// Of the room beside the rules, for a text in memory. With less for the tables, the disk is quicker.
const TEXT: Fraction = Fraction(3, 5);
/// Of the room, for the rules. They cannot go to disk, and the rounds need the rest.
const RULES: Fraction = Fraction(1, 2);
/// Of the room, for a text's distinct pieces. Moving their joints copies them, and takes tables too.
const PIECES: Fraction = Fraction(1, 3);
/// Of what is free, for the tables that move joints. The moved pieces get the rest.
const JOINTS: Fraction = Fraction(1, 2);
/// Of the room, for the buffers of a pass that only copies, which gains nothing beyond the limit.
const COPYING: Fraction = Fraction(1, 5);
const MAX_FOR_COPYING: usize = MIB / 2;
/// Of the room, for one buffer of input. A dozen are under way, and larger ones would leave the cache.
const READING: Fraction = Fraction(1, 80);
const MAX_FOR_READING: usize = MIB / 16;
/// Of the room, for a stream that may yet turn out to be noise. If it is not, the engine needs the rest.
const NOISE: Fraction = Fraction(1, 4);
/// Of the room, for what feeds the engine. A later file's needs are not known when the engine starts.
const SOURCE: Fraction = Fraction(1, 4);
/// Of the room, for the bytes of a frame while they are decoded, which takes far more.
const VERIFYING: Fraction = Fraction(1, 16);
/// Of the room, for the copy of a `.rp` file from a pipe. Its grammars need the rest.
const COPY_OF_PIPE: Fraction = Fraction(1, 8);
const MAX_FOR_COPY_OF_PIPE: usize = 64 * MIB;
/// Of the room, for the grammars of finished blocks, where all are kept. The engines get the rest.
const KEPT_GRAMMARS: Fraction = Fraction(1, 2);
/// Of a block's size, for a thread that holds the block, its frame and an engine, even if no symbol repeats.
/// With less, the number of threads would decide whether a block fits one frame.
const BLOCK_WORKER: Fraction = Fraction(18, 1);

pub fn default_cap(available: usize) -> usize {
    OURS.of(available)
}

/// The memory that must be available for a default cap of this size.
pub fn limit_for(cap: usize) -> usize {
    Fraction(OURS.1, OURS.0).of(cap)
}

/// A cap that leaves this much room.
pub fn cap_for(room: usize) -> usize {
    PROCESS_BYTES.saturating_add(WITH_MARGIN.of(room.max(MIN_ROOM)))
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

/// The size of a plain input that deserves as much memory as so many pieces, whose symbols and spine take this much.
pub fn deduplicated_size(input: usize, symbols: usize, spine: usize, pieces: usize) -> usize {
    /// Of the symbols: once for themselves, and the rest for the tables.
    const WITH_TABLES: Fraction = Fraction(7, 4);
    /// Of the input: so little is not worth saving at the cost of more rounds.
    const LEAST: Fraction = Fraction(1, 20);
    /// Of the input: the rest is for widening the text, and for the plain one while it is written out.
    const MOST: Fraction = Fraction(7, 8);
    /// Moving the joints takes about this much in any case, so the tables may have it in between.
    const BYTES_PER_PIECE: usize = 256;
    /// Of the input, or else of the symbols: where that stops, so that a few genomes stay near half their size.
    const ENOUGH: (Fraction, Fraction) = (Fraction(9, 16), Fraction(9, 4));
    let enough = ENOUGH.0.of(input).max(ENOUGH.1.of(symbols) + spine);
    let wanted = WITH_TABLES.of(symbols) + spine + BYTES_PER_PIECE * pieces;
    wanted.min(enough).clamp(LEAST.of(input), MOST.of(input))
}

pub fn for_copying(room: usize) -> usize {
    COPYING.of(room).min(MAX_FOR_COPYING)
}

pub fn for_reading_ahead(room: usize) -> usize {
    /// Of the room: reading ahead saves only time, and must not decide whether a frame fits.
    const SPARE: Fraction = Fraction(1, 32);
    SPARE.of(room)
}

pub fn for_noise(room: usize) -> usize {
    NOISE.of(room.saturating_sub(MIN_ROOM))
}

pub fn for_source(room: usize) -> usize {
    SOURCE.of(room.saturating_sub(MIN_ROOM))
}

/// The room of which [`for_source`] is this much.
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

/// The most of `free` that tables may fill. Some kernels map far more of the program than it runs,
/// and smaller tables cost only time.
pub fn for_tables(free: usize) -> usize {
    const MAPPED_CODE: (Fraction, usize) = (Fraction(1, 4), MIB + MIB / 2);
    free - MAPPED_CODE.0.of(free).min(MAPPED_CODE.1)
}

/// The tables under a cap, which may be far above what the machine has. Larger ones gain nothing.
pub fn capped_tables(input: usize) -> usize {
    const USEFUL: Fraction = Fraction(2, 1);
    USEFUL.of(input).max(64 * MIB)
}

/// While the rules take less, the distinct bigrams are few, and small tables are enough.
const FEW_RULES: usize = MIB / 32;

/// The least tables of a text in pieces by default. One that is still large when its rules become many,
/// as genomes are, has most of its rounds to come, and their number falls as the tables grow.
pub fn deduplicated_tables(input: usize, held: Held) -> usize {
    /// Of what is held.
    const WANTED: Fraction = Fraction(5, 2);
    /// Of the input, for the tables and what is held together.
    const MOST: Fraction = Fraction(1, 6);
    let most = MOST.of(input).saturating_sub(held.total());
    if held.rules < FEW_RULES { 0 } else { WANTED.of(held.total()).min(most) }
}

/// The tables by default: below the input's size where that is within reach, and else within the input
/// plus [`MIN_CAP`]. `largest_held` and `peak` are the most so far, without and with the tables.
pub fn frugal_tables(input: usize, held: Held, largest_held: usize, peak: usize) -> usize {
    /// Of the input: with smaller tables, each count takes many passes.
    const CRAMPED: Fraction = Fraction(1, 5);
    /// Of the input: once the peak is this far over the aim, there is nothing left to keep to.
    const LOST: Fraction = Fraction(1, 8);
    /// Of the input: what cramped tables get, unless the text has grown beyond the input.
    const RELIEF: Fraction = Fraction(1, 2);
    /// Of what is held, or else of the input: larger tables save no more rounds.
    const USEFUL: (Fraction, Fraction) = (Fraction(3, 1), Fraction(1, 8));
    /// Of the input: kept free, so that the peak is safely below it.
    const HEADROOM: Fraction = Fraction(1, 64);
    /// Of the input: the least tables for which staying below it is worth the time.
    const WORTHWHILE: Fraction = Fraction(1, 12);
    /// Below this size the process itself is most of the peak, and tables are quick to fill.
    const SMALL: usize = 12 * MIB;

    let left_under = |cap: usize| cap.saturating_sub(PROCESS_BYTES + held.total());
    let aim = input + MIN_CAP;
    let process_peak = PROCESS_BYTES + peak;
    let least = if held.rules < FEW_RULES { MIB } else { CRAMPED.of(input).max(MIB) };
    if left_under(aim) < least || process_peak > aim + LOST.of(input) {
        return (if largest_held > input { input } else { RELIEF.of(input) }).max(2 * MIB);
    }
    let useful = USEFUL.0.of(held.total()).max(USEFUL.1.of(input)).max(SMALL);
    let below_input = left_under(input - HEADROOM.of(input));
    let is_within_reach =
        input >= SMALL && process_peak <= input && below_input >= WORTHWHILE.of(input).max(2 * MIB);
    useful.min(if is_within_reach { below_input } else { left_under(aim) })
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
    fn the_default_stays_below_a_large_input_and_near_a_small_one() {
        let peak = |input: usize, text: usize| {
            PROCESS_BYTES + text + frugal_tables(input, Held { text, rules: 0 }, text, text)
        };
        assert!(peak(100 * MIB, 60 * MIB) < 100 * MIB);
        assert_eq!(peak(100 * MIB, 98 * MIB), 108 * MIB);
        assert_eq!(peak(MIB, MIB), 9 * MIB);
    }

    #[test]
    fn a_text_that_has_grown_gets_tables_as_large_as_the_input() {
        let held = Held { text: 120 * MIB, rules: MIB };
        assert_eq!(frugal_tables(100 * MIB, held, held.total(), held.total()), 100 * MIB);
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
