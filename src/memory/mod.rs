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
use policy::{MIN_ROOM, PROCESS_BYTES};

/// A limit on the process's peak memory, as the user names it.
#[derive(Clone, Copy)]
pub enum Cap {
    Bytes(u64),
    /// Of the original's size.
    Ratio(f64),
    Min,
}

/// How much of its room the engine should take.
#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// About the input's size.
    Frugal,
    /// All that makes it quicker.
    Capped,
    /// The paper's model: the text and rules at their largest so far, plus `slack` bytes.
    Minimal { slack: usize },
}

#[derive(Clone, Copy, Debug)]
enum Room {
    Bytes(usize),
    /// A ratio that waits for the original's size, and the highest cap that it may give.
    Ratio(f64, usize),
}

/// The room that the cap leaves beside the process itself. Clones share their leases.
#[derive(Clone, Debug)]
pub struct Budget {
    pub mode: Mode,
    room: Room,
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
    const FREE_BYTES: usize = 64 << 10;

    pub fn new(budget: &Budget) -> Self {
        Self { budget: budget.clone(), bytes: 0, lease: None }
    }

    /// How long the list will get is not known, so a shortfall asks for twice as much.
    pub fn add(&mut self, bytes: usize) -> Result<(), Shortfall> {
        self.bytes = self.bytes.saturating_add(bytes);
        self.lease = None;
        let lease = self.budget.lease(self.bytes.saturating_sub(Self::FREE_BYTES));
        self.lease = Some(lease.map_err(|_| self.budget.shortfall(self.bytes.saturating_mul(2)))?);
        Ok(())
    }
}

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

impl Budget {
    pub fn new(mode: Mode, room: usize) -> Self {
        Self { mode, room: Room::Bytes(room), leased: Arc::default() }
    }

    /// The budget of the whole process.
    pub fn under(cap: Option<Cap>) -> Self {
        if cap.is_some() {
            // Reading the command line has run much code that is not needed again.
            system::unmap_code();
        }
        let within = |mode, cap: usize| Self::new(mode, cap.saturating_sub(PROCESS_BYTES));
        match cap {
            None => within(Mode::Frugal, default_cap()),
            Some(Cap::Min) => within(Mode::Minimal { slack: policy::MINIMAL_SLACK }, default_cap()),
            Some(Cap::Bytes(bytes)) => within(Mode::Capped, imposed_cap().1.min(bytes as usize)),
            Some(Cap::Ratio(ratio)) => {
                Self { room: Room::Ratio(ratio, imposed_cap().1), ..Self::new(Mode::Capped, 0) }
            }
        }
    }

    /// This budget for work on an original of a known size, which settles a ratio.
    pub fn for_original(&self, bytes: u64) -> Self {
        let Room::Ratio(ratio, most) = self.room else { return self.clone() };
        let room = ((bytes as f64 * ratio) as usize).min(most).saturating_sub(PROCESS_BYTES);
        Self { room: Room::Bytes(room), ..self.clone() }
    }

    /// A budget of its own, for one of several steps that run at once.
    pub fn part(&self, room: usize) -> Self {
        Self::new(self.mode, room)
    }

    pub fn is_minimal(&self) -> bool {
        matches!(self.mode, Mode::Minimal { .. })
    }

    /// Whether the cap is a ratio that still waits for the original's size.
    pub fn is_unsettled(&self) -> bool {
        matches!(self.room, Room::Ratio(..))
    }

    /// The room that is not leased. A ratio sets no limit until it is settled.
    pub fn free(&self) -> usize {
        let Room::Bytes(room) = self.room else { return usize::MAX };
        room.saturating_sub(self.leased.load(Ordering::Relaxed))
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
        if matches!(self.room, Room::Bytes(room) if needed > room) {
            Err(Shortfall { needed })
        } else {
            Ok(lease)
        }
    }

    /// The room of an engine that has read this much. Under a ratio, a stream has only begun to earn its room.
    fn for_engine(&self, input_bytes: u64) -> usize {
        match (self.mode, self.room) {
            (Mode::Minimal { .. }, _) => usize::MAX,
            (_, Room::Ratio(..)) => self.for_original(input_bytes).free().max(MIN_ROOM),
            (_, Room::Bytes(_)) => self.free(),
        }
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
        for needed in [0, 1 << 20, 123_456_789] {
            let cap = Cap::Bytes(Shortfall { needed }.cap_that_would_do() as u64);
            assert!(Budget::under(Some(cap)).free() >= needed.max(MIN_ROOM));
        }
        assert_eq!(
            Budget::under(Some(Cap::Ratio(0.5))).for_original(40 << 20).free(),
            (20 << 20) - PROCESS_BYTES
        );
    }
}
