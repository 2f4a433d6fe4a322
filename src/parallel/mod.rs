//! The few thread patterns that the passes need.

mod pipeline;
mod pool;
mod sort;

use std::convert::Infallible;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

pub use pipeline::{HandOver, PIPELINE_BATCHES, pipeline};
pub use pool::want_threads;
pub use sort::{partition_in_turn, sort, split};

/// How often a thread retries before it sleeps. Most waits between threads last a few microseconds, far less
/// than sleeping and waking take.
const SPINS: usize = 4000;

/// Runs `work` on every task, on the pool's threads, and returns the results in the order of the tasks.
pub fn map<T: Send, R: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    map_on(usize::MAX, tasks, work)
}

/// As [`map`], on at most `threads` threads.
pub fn map_on<T: Send, R: Send>(
    threads: usize,
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let tasks: Vec<_> = tasks.into_iter().map(|task| Mutex::new((Some(task), None))).collect();
    let next = AtomicUsize::new(0);
    pool::offer(threads.min(tasks.len()).saturating_sub(1), &|| {
        while let Some(task) = tasks.get(next.fetch_add(1, Ordering::Relaxed)) {
            let (task, result) = &mut *lock(task);
            *result = task.take().map(&work);
        }
    });
    tasks.into_iter().map(|task| into_inner(task).1.expect("a helper has panicked")).collect()
}

/// Cuts `0..len` into ranges of `part_len`.
pub fn parts(len: usize, part_len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(part_len).map(move |first| first..len.min(first + part_len))
}

/// Runs `work` on this many threads of its own, or on fewer if the system refuses them.
pub fn on_threads<E: Send>(threads: usize, work: impl Fn() -> Result<(), E> + Sync) -> Result<(), E> {
    /// Nothing recurses, and a stack counts toward the system's limits on memory.
    const STACK_BYTES: usize = 256 << 10;
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, &work).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let own = work();
        own.and(helpers.into_iter().try_for_each(finish))
    })
}

/// Retries `attempt` for a short while, without sleeping.
fn spin_until<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    for _ in 0..SPINS {
        if let Some(result) = attempt() {
            return Some(result);
        }
        std::hint::spin_loop();
    }
    None
}

/// Runs both closures: on two threads if `in_parallel` and the system allows, and else one after the other.
pub fn join<A: Send, B>(
    in_parallel: bool,
    first: impl Fn() -> A + Sync,
    second: impl FnOnce() -> B,
) -> (A, B) {
    thread::scope(|scope| {
        if in_parallel && let Ok(helper) = thread::Builder::new().spawn_scoped(scope, &first) {
            let second = second();
            (finish(helper), second)
        } else {
            (first(), second())
        }
    })
}

/// Waits for a thread, and passes its panic on.
fn finish<T>(helper: thread::ScopedJoinHandle<T>) -> T {
    helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Aligned so that neighbours share no cache line.
#[repr(align(128))]
pub struct Padded<T>(pub T);

/// Views `words` as atomics, so that several threads can write anywhere in them.
pub fn share_u64(words: &mut [u64]) -> &[AtomicU64] {
    const { assert!(align_of::<AtomicU64>() == align_of::<u64>()) };
    // SAFETY: the two types have one size, alignment and set of values, and the words stay borrowed exclusively.
    unsafe { &*(std::ptr::from_mut(words) as *const [AtomicU64]) }
}

pub fn share_u32(words: &mut [u32]) -> &[AtomicU32] {
    const { assert!(align_of::<AtomicU32>() == align_of::<u32>()) };
    // SAFETY: as for `share_u64`.
    unsafe { &*(std::ptr::from_mut(words) as *const [AtomicU32]) }
}

/// Locks after a short spin. Poison is ignored: the panic behind it ends the run anyway.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    spin_until(|| mutex.try_lock().ok())
        .unwrap_or_else(|| mutex.lock().unwrap_or_else(PoisonError::into_inner))
}

pub fn into_inner<T>(mutex: Mutex<T>) -> T {
    mutex.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Lets threads finish their work in the order in which they took it.
pub struct Sequencer {
    /// The number of the next ticket to hand out.
    issued: AtomicUsize,
    /// The number of the ticket whose turn it is.
    served: AtomicUsize,
    /// The first ticket that was dropped unserved, or else `usize::MAX`.
    failed: AtomicUsize,
    /// How many threads wait on `wake`. Mostly none do, which spares a system call.
    sleepers: Mutex<usize>,
    wake: Condvar,
}

/// A place in a [`Sequencer`]. Dropping it unserved breaks the sequencer, so that no later one waits for ever.
pub struct Ticket<'q> {
    sequencer: &'q Sequencer,
    number: usize,
}

impl Default for Sequencer {
    fn default() -> Self {
        Self {
            issued: AtomicUsize::new(0),
            served: AtomicUsize::new(0),
            failed: AtomicUsize::new(usize::MAX),
            sleepers: Mutex::new(0),
            wake: Condvar::new(),
        }
    }
}

impl Sequencer {
    pub fn ticket(&self) -> Ticket<'_> {
        Ticket { sequencer: self, number: self.issued.fetch_add(1, Ordering::Relaxed) }
    }

    /// Whether some work has failed, so that there is no point in taking more.
    pub fn is_broken(&self) -> bool {
        self.failed.load(Ordering::Acquire) != usize::MAX
    }
}

impl Ticket<'_> {
    /// Whether [`Self::in_order`] would not have to wait.
    pub fn is_next(&self) -> bool {
        self.sequencer.served.load(Ordering::Acquire) == self.number || self.follows_failure()
    }

    fn follows_failure(&self) -> bool {
        self.sequencer.failed.load(Ordering::Acquire) < self.number
    }

    /// Runs `work` once every earlier ticket has. If one of them failed, `work` is skipped:
    /// that ticket's holder has the error to report.
    pub fn in_order<E>(self, work: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let sequencer = self.sequencer;
        let is_ready = || self.is_next();
        if spin_until(|| is_ready().then_some(())).is_none() {
            let mut sleepers = lock(&sequencer.sleepers);
            *sleepers += 1;
            sleepers =
                sequencer.wake.wait_while(sleepers, |_| !is_ready()).unwrap_or_else(PoisonError::into_inner);
            *sleepers -= 1;
        }
        if !self.follows_failure() {
            debug_assert_eq!(sequencer.served.load(Ordering::Acquire), self.number);
            work()?;
            sequencer.served.store(self.number + 1, Ordering::Release);
        }
        Ok(())
    }

    /// The same for work that cannot fail.
    pub fn in_turn(self, work: impl FnOnce()) {
        let Ok(()) = self.in_order(|| {
            work();
            Ok::<_, Infallible>(())
        });
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        if self.sequencer.served.load(Ordering::Acquire) <= self.number {
            self.sequencer.failed.fetch_min(self.number, Ordering::Release);
        }
        if *lock(&self.sequencer.sleepers) > 0 {
            self.sequencer.wake.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tickets_are_served_in_order_until_one_fails() {
        let sequencer = Sequencer::default();
        let served = Mutex::new(Vec::new());
        let tickets = Mutex::new((0..8).map(|number| (number, sequencer.ticket())).collect::<Vec<_>>());
        let result = on_threads(8, || {
            let (number, ticket) = lock(&tickets).pop().unwrap();
            ticket.in_order(|| (number != 5).then(|| lock(&served).push(number)).ok_or(number))
        });
        assert_eq!(into_inner(served), [0, 1, 2, 3, 4]);
        assert_eq!(result, Err(5));
    }

    #[test]
    fn a_failure_does_not_undo_an_earlier_ticket() {
        let sequencer = Sequencer::default();
        let mut served = Vec::new();
        let [first, second, third] = [(); 3].map(|()| sequencer.ticket());
        drop(second);
        for (number, ticket) in [(2, third), (0, first)] {
            ticket.in_order(|| std::io::Write::write_all(&mut served, &[number])).unwrap();
        }
        assert_eq!(served, [0]);
    }
}
