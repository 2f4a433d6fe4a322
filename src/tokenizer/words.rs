//! The distinct words of a corpus, and how often each occurs.

use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashTable;
use twox_hash::XxHash3_64;

use crate::memory::{Budget, Lease, Shortfall};
use crate::varint;

const COUNT_BYTES: usize = size_of::<u64>();
/// The lease grows by at least this, and it also covers the buffers of reading and splitting.
const STEP_BYTES: usize = 256 << 10;

/// Counts words, within a budget.
pub struct Words {
    /// For each word its count, its length as a varint, and its bytes. So one cache miss reaches all three.
    records: Vec<u8>,
    /// Where each record begins.
    table: HashTable<usize>,
    /// The size of the caller's buffer, which is leased together with the words.
    caller_bytes: usize,
    budget: Budget,
    leases: Vec<Lease>,
    leased: usize,
}

/// The records of all words, which live as long as any [`Word`] does.
struct SharedRecords {
    bytes: Vec<u8>,
    _lease: Option<Lease>,
}

pub struct Word {
    records: Rc<SharedRecords>,
    range: Range<usize>,
}

impl AsRef<[u8]> for Word {
    fn as_ref(&self) -> &[u8] {
        &self.records.bytes[self.range.clone()]
    }
}

/// Where the bytes lie of the word whose record begins at `start`.
#[inline]
fn bytes_of(records: &[u8], start: usize) -> Range<usize> {
    let mut rest = &records[start + COUNT_BYTES..];
    let len = varint::take(&mut rest).unwrap_or(0) as usize;
    let start = records.len() - rest.len();
    start..start + len
}

#[inline]
fn count_of(records: &[u8], start: usize) -> u64 {
    bytemuck::pod_read_unaligned(&records[start..start + COUNT_BYTES])
}

impl Words {
    pub fn new(budget: &Budget) -> Self {
        Self {
            records: Vec::new(),
            table: HashTable::new(),
            caller_bytes: 0,
            budget: budget.clone(),
            leases: Vec::new(),
            leased: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, word: &[u8]) -> Result<(), Shortfall> {
        let hash = XxHash3_64::oneshot(word);
        let records = &mut self.records;
        let Some(&start) = self.table.find(hash, |&start| records[bytes_of(records, start)] == *word) else {
            return self.insert(word, hash);
        };
        let count = count_of(records, start) + 1;
        records[start..start + COUNT_BYTES].copy_from_slice(&count.to_ne_bytes());
        Ok(())
    }

    #[cold]
    fn insert(&mut self, word: &[u8], hash: u64) -> Result<(), Shortfall> {
        // A full table moves to one of twice its size.
        let new_table =
            if self.table.len() == self.table.capacity() { 2 * self.table.allocation_size() } else { 0 };
        self.lease(word.len() + new_table)?;
        let start = self.records.len();
        let records = &mut self.records;
        records.extend(1u64.to_ne_bytes());
        varint::push(records, word.len() as u64);
        records.extend_from_slice(word);
        self.table
            .insert_unique(hash, start, |&start| XxHash3_64::oneshot(&records[bytes_of(records, start)]));
        Ok(())
    }

    /// Also leases `bytes` for a buffer of the caller.
    pub fn lease_for_caller(&mut self, bytes: usize) -> Result<(), Shortfall> {
        self.caller_bytes = self.caller_bytes.max(bytes);
        self.lease(0)
    }

    /// Grows the lease to cover all that is held, and `extra` bytes more. The spare capacity of `records` is
    /// never touched, so it takes no memory and is not counted.
    fn lease(&mut self, extra: usize) -> Result<(), Shortfall> {
        let needed =
            self.records.len() + self.table.allocation_size() + self.caller_bytes + extra + STEP_BYTES;
        if needed > self.leased {
            let step = (needed - self.leased).max(STEP_BYTES);
            self.leases.push(self.budget.lease(step)?);
            self.leased += step;
        }
        Ok(())
    }

    /// Each word with its count, in the order of their first occurrences. The table is freed at once.
    pub fn into_weighted(self) -> impl Iterator<Item = (Word, u64)> {
        let Self { records, table, budget, leases, .. } = self;
        let mut start = 0;
        drop(leases);
        let shared = Rc::new(SharedRecords { _lease: budget.lease(records.len()).ok(), bytes: records });
        (0..table.len()).map(move |_| {
            let count = count_of(&shared.bytes, start);
            let bytes = bytes_of(&shared.bytes, start);
            start = bytes.end;
            (Word { records: shared.clone(), range: bytes }, count)
        })
    }
}
