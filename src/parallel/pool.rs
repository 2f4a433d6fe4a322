//! The helper threads, and offering them a share of some work.
//!
//! A round has thousands of short passes. On a busy machine a helper may get no core for milliseconds, so a pass
//! waits only for the helpers that have joined in.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use rayon_core::{ThreadPool, ThreadPoolBuilder, Yield};

use super::spin_until;

static POOL_THREADS: AtomicUsize = AtomicUsize::new(1);

/// Says how many threads, the caller's included, [`super::map`] should have. The pool is sized at its first
/// use, and later calls have no effect.
pub fn want_threads(threads: usize) {
    POOL_THREADS.fetch_max(threads, Relaxed);
}

/// The helpers, which stay alive: starting threads for each pass would take a tenth of a round's time. `None`
/// if the system refuses them.
fn pool() -> Option<&'static ThreadPool> {
    static POOL: OnceLock<Option<ThreadPool>> = OnceLock::new();
    let helpers = POOL_THREADS.load(Relaxed).max(2) - 1;
    // A helper's panic is passed on by whoever misses its result.
    POOL.get_or_init(|| ThreadPoolBuilder::new().num_threads(helpers).panic_handler(drop).build().ok())
        .as_ref()
}

/// Runs `work` on this thread, and on up to `helpers` others that become free before this one has finished
/// it.
pub fn offer(helpers: usize, work: &(dyn Fn() + Sync)) {
    if helpers == 0 {
        return work();
    }
    let Some(pool) = pool() else { return work() };
    // SAFETY: a helper has the reference only while it holds the read lock. The offer is dropped before `work` goes
    // out of scope, also in a panic, and then takes the reference back under the write lock.
    let lent = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), Work>(work) };
    let offer = Offer(Arc::new(RwLock::new(Some(lent))));
    for _ in 0..helpers.min(pool.current_num_threads()) {
        let open = Arc::clone(&offer.0);
        pool.spawn(move || {
            // The lock is refused only when the offer is being withdrawn.
            if let Ok(Some(work)) = open.try_read().as_deref() {
                work();
            }
            stay_awake();
        });
    }
    work();
}

type Work = &'static (dyn Fn() + Sync);

/// Dropping it waits for the helpers that have taken it up, and withdraws it from the others.
struct Offer(Arc<RwLock<Option<Work>>>);

impl Drop for Offer {
    fn drop(&mut self) {
        let wait = || self.0.write().unwrap_or_else(PoisonError::into_inner);
        *spin_until(|| self.0.try_write().ok()).unwrap_or_else(wait) = None;
    }
}

/// Keeps this helper polling for its next task for a while. That mostly comes soon, and waking would delay
/// it.
fn stay_awake() {
    /// Longer than most serial steps between two passes.
    const PATIENCE: Duration = Duration::from_micros(500);
    thread_local!(static IS_AWAKE: Cell<bool> = const { Cell::new(false) });
    if IS_AWAKE.replace(true) {
        return;
    }
    let mut idle_since = Instant::now();
    while idle_since.elapsed() < PATIENCE {
        match rayon_core::yield_now() {
            Some(Yield::Executed) => idle_since = Instant::now(),
            // Any thread that has work gets the core.
            _ => thread::yield_now(),
        }
    }
    IS_AWAKE.set(false);
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::super::map;
    use super::*;

    #[test]
    fn a_pass_ends_while_no_helper_can_come() {
        want_threads(4);
        let gate = Arc::new(RwLock::new(()));
        let pool = pool().unwrap();
        let closed = gate.write().unwrap();
        let own_gate = Arc::clone(&gate);
        pool.spawn_broadcast(move |_| drop(own_gate.read()));
        assert_eq!(map(0..5, |task| 2 * task), [0, 2, 4, 6, 8]);
        drop(closed);
    }

    #[test]
    #[should_panic(expected = "a helper has panicked")]
    fn a_helper_that_has_joined_in_is_waited_for_and_its_panic_is_passed_on() {
        want_threads(4);
        let caller = thread::current().id();
        let has_joined = AtomicBool::new(false);
        map(0..2, |_| {
            if thread::current().id() != caller {
                has_joined.store(true, Relaxed);
                panic!();
            }
            while !has_joined.load(Relaxed) {
                thread::yield_now();
            }
        });
    }
}
