//! The one owner of memory: it knows the cap, hands out room, takes it back, and names a cap that would do.
//!
//! ```text
//! |<------------------------------- the cap ------------------------------->|
//! [ the process | leases: what outlives a step | free: for the running step ]
//! ```
//! A step (the engine, the writer or the reader) may use all that is free, and says beforehand what it
//! needs. Whatever is held while another step runs takes a [`Lease`].

mod account;
pub mod policy;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::system::{self, MemoryLimit};
pub use account::Account;
pub use policy::Held;
use policy::{MIN_ROOM, room_under};

/// A limit on the process's peak memory, as the user names it.
#[derive(Clone, Copy)]
pub enum Cap {
    Bytes(u64),
    /// A multiple of the original's size.
    Ratio(f64),
    /// The paper's model. See [`Mode::Minimal`].
    Min,
}

/// How much of its room the engine should take.
#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// The default: about the input's size, or less if it repeats.
    Frugal,
    /// The user has named a cap: as much of it as makes the engine quicker.
    Capped,
    /// The paper's model: the text and rules at their largest so far, plus `slack` bytes.
    Minimal { slack: usize },
}

/// The room that the cap leaves beside the process itself. That may depend on the original's size, so nothing can
/// be taken from it until it is settled into a [`Budget`].
#[derive(Clone)]
pub struct Allowance {
    /// Under a ratio, this is all that the system allows.
    max: Budget,
    ratio: Option<f64>,
    /// What the room in `max` is for a command that only reads.
    reading_room: usize,
    /// The room that a cap leaves, once the ratio has given one.
    room_under: fn(usize) -> usize,
}

/// A number of bytes, and the leases on them, which clones share.
#[derive(Clone, Debug)]
pub struct Budget {
    pub mode: Mode,
    room: usize,
    leased: Arc<AtomicUsize>,
}

/// Room that is taken from a budget until this is dropped.
pub struct Lease {
    bytes: usize,
    leased: Arc<AtomicUsize>,
}

/// A lease that grows with a list. The first few bytes are among the process's own small buffers.
pub struct GrowingLease {
    budget: Budget,
    bytes: usize,
    lease: Option<Lease>,
}

impl GrowingLease {
    /// This much needs no lease, so that a short list works under any cap.
    const FREE_BYTES: usize = 64 << 10;

    pub fn new(budget: &Budget) -> Self {
        Self { budget: budget.clone(), bytes: 0, lease: None }
    }

    /// Takes `bytes` more. How long the list will get is not known, so a shortfall asks for twice its present
    /// size.
    pub fn add(&mut self, bytes: usize) -> Result<(), Shortfall> {
        self.bytes = self.bytes.saturating_add(bytes);
        self.lease = None;
        let lease = self.budget.lease(self.bytes.saturating_sub(Self::FREE_BYTES));
        self.lease = Some(lease.map_err(|_| self.budget.shortfall(self.bytes.saturating_mul(2)))?);
        Ok(())
    }
}

/// The error of a step that does not fit.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the grammar does not fit the memory cap")]
pub struct Shortfall {
    /// The room that would have been enough.
    pub needed: usize,
}

impl Shortfall {
    pub fn cap_that_would_do(self) -> usize {
        policy::cap_for(self.needed)
    }
}

/// The cap that holds when the user names none.
pub fn default_cap() -> usize {
    cap_within(system::memory_limits().first().copied())
}

/// The limit on this process that no cap can pass, and the highest cap that it allows.
pub fn imposed_cap() -> (Option<MemoryLimit>, usize) {
    imposed_among(system::memory_limits())
}

fn imposed_among(limits: Vec<MemoryLimit>) -> (Option<MemoryLimit>, usize) {
    let limit = limits.into_iter().find(|limit| limit.is_imposed);
    (limit, cap_within(limit))
}

fn cap_within(limit: Option<MemoryLimit>) -> usize {
    limit.map_or(usize::MAX, |limit| policy::default_cap(limit.available as usize))
}

impl Allowance {
    /// That of the whole process.
    pub fn under(cap: Option<Cap>) -> Self {
        let (mode, max_cap) = match cap {
            None => (Mode::Frugal, default_cap()),
            Some(Cap::Min) => (Mode::Minimal { slack: policy::MINIMAL_SLACK }, default_cap()),
            Some(Cap::Bytes(bytes)) => (Mode::Capped, imposed_cap().1.min(bytes as usize)),
            Some(Cap::Ratio(_)) => (Mode::Capped, imposed_cap().1),
        };
        let ratio = if let Some(Cap::Ratio(ratio)) = cap { Some(ratio) } else { None };
        Self {
            max: Budget::new(mode, room_under(max_cap)),
            ratio,
            reading_room: policy::reading_room_under(max_cap),
            room_under,
        }
    }

    /// The same, with the same leases, for a command that only reads.
    pub fn for_reading(&self) -> Self {
        Self {
            max: Budget { room: self.reading_room, ..self.max.clone() },
            room_under: policy::reading_room_under,
            ..self.clone()
        }
    }

    /// The budget for work on an original of this size.
    pub fn for_original(&self, bytes: u64) -> Budget {
        let room = self.ratio.map_or(usize::MAX, |ratio| (self.room_under)((bytes as f64 * ratio) as usize));
        Budget { room: room.min(self.max.room), ..self.max.clone() }
    }

    /// The budget for what is needed before the original's size is known, such as patterns and lists of names.
    /// Its leases count against a ratio once that is settled.
    pub fn for_unknown_size(&self) -> &Budget {
        &self.max
    }

    pub fn is_minimal(&self) -> bool {
        self.max.is_minimal()
    }

    /// The room of an engine that has read this much. With `-m 0.5x`, the cap grows with the bytes read.
    fn for_engine(&self, input_bytes: u64) -> usize {
        match self.ratio {
            _ if self.is_minimal() => usize::MAX,
            Some(_) => self.for_original(input_bytes).free().max(MIN_ROOM),
            None => self.max.free(),
        }
    }
}

impl From<Budget> for Allowance {
    fn from(budget: Budget) -> Self {
        Self { reading_room: budget.room, room_under, max: budget, ratio: None }
    }
}

impl Budget {
    pub fn new(mode: Mode, room: usize) -> Self {
        Self { mode, room, leased: Arc::default() }
    }

    /// A budget of its own, for one of several steps that run at once.
    pub fn part(&self, room: usize) -> Self {
        Self::new(self.mode, room)
    }

    pub fn is_minimal(&self) -> bool {
        matches!(self.mode, Mode::Minimal { .. })
    }

    /// The room that is not leased.
    pub fn free(&self) -> usize {
        self.room.saturating_sub(self.leased.load(Ordering::Relaxed))
    }

    /// The error for a step that needs `bytes` beside all that is leased.
    pub fn shortfall(&self, bytes: usize) -> Shortfall {
        Shortfall { needed: bytes.saturating_add(self.leased.load(Ordering::Relaxed)) }
    }

    /// Checks that a step can have `bytes`, and returns what is free beyond them.
    pub fn require(&self, bytes: usize) -> Result<usize, Shortfall> {
        self.free().checked_sub(bytes).ok_or_else(|| self.shortfall(bytes))
    }

    pub fn lease(&self, bytes: usize) -> Result<Lease, Shortfall> {
        // Taken before the check, so that two threads cannot both get the last room.
        let needed = self.leased.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes);
        let lease = Lease { bytes, leased: self.leased.clone() };
        if needed > self.room { Err(Shortfall { needed }) } else { Ok(lease) }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.leased.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_takes_room_until_it_is_dropped() {
        let budget = Budget::new(Mode::Capped, 100);
        let lease = budget.clone().lease(70).unwrap();
        assert_eq!(budget.lease(31).err().unwrap().needed, 101);
        assert_eq!((budget.require(10).unwrap(), budget.require(40).unwrap_err().needed), (20, 110));
        drop(lease);
        assert_eq!(budget.free(), 100);
    }

    #[test]
    fn low_free_memory_hides_no_imposed_limit() {
        let limit = |available, is_imposed| MemoryLimit { name: "", available, is_imposed };
        assert_eq!(imposed_among(vec![limit(80, false), limit(800, true)]), (Some(limit(800, true)), 700));
    }

    #[test]
    fn the_cap_that_a_shortfall_names_does() {
        for needed in [0, 1 << 20, 7 << 20, 8 << 20, 123_456_789] {
            let cap = Cap::Bytes(Shortfall { needed }.cap_that_would_do() as u64);
            assert!(Allowance::under(Some(cap)).for_original(0).free() >= needed.max(MIN_ROOM));
        }
        assert_eq!(Allowance::under(Some(Cap::Ratio(0.5))).for_original(40 << 20).free(), 12 << 20);
    }
}
