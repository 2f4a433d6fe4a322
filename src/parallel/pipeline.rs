//! Passing batches through stages, each of which sees them all in order.
//!
//! A stage is not tied to a thread. A thread that would wait runs any stage that has work, so fewer threads than
//! stages stay busy, whichever stage is the slow one for this input.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use super::{into_inner, lock, spin_until};

/// Swaps a filled batch for a used one, or gives `None` when no more are wanted.
pub type HandOver<'a, T> = &'a mut (dyn FnMut(&mut T) -> Option<()> + Send);

type Stage<'a, T, E> = &'a mut (dyn FnMut(&mut T) -> Result<(), E> + Send);

/// The most batches that exist at once: one for the producer, and two for each of up to three stages, so that
/// none waits on small delays. On one thread there is only one.
pub const PIPELINE_BATCHES: usize = 7;

/// Lets `stages` work on the batches of `produce`, which runs on the calling thread.
/// The error is the one that a single thread would meet first.
pub fn pipeline<T: Default + Send, E: Send, const STAGES: usize>(
    threads: usize,
    produce: impl FnOnce(HandOver<T>),
    stages: [Stage<T, E>; STAGES],
) -> Result<(), E> {
    let stations = stages.map(|stage| Station { stage: Some(stage), waiting: VecDeque::new() }).into();
    let queues = Mutex::new(Queues {
        stations,
        used: Vec::new(),
        under_way: 0,
        failure: None,
        has_ended: false,
        sleepers: 0,
    });
    let shared = Pipeline { queues, changes: AtomicUsize::new(0), wake: Condvar::new() };
    thread::scope(|scope| {
        let shared = &shared;
        let end_guard = EndGuard(shared);
        let finish = move |preferred| {
            let _end_guard = EndGuard(shared);
            drop(
                shared.work_until(preferred, lock(&shared.queues), |now| now.has_ended && now.under_way == 0),
            );
        };
        let spawn = |preferred| thread::Builder::new().spawn_scoped(scope, move || finish(preferred)).ok();
        let helpers = (0..STAGES.min(threads.saturating_sub(1))).filter_map(spawn).count();
        let max_batches = if helpers > 0 { PIPELINE_BATCHES } else { 1 };
        produce(&mut |batch| {
            let mut queues = lock(&shared.queues);
            queues.queue(0, std::mem::take(batch));
            shared.announce(&queues);
            let mut queues = shared.work_until(STAGES - 1, queues, |now| now.under_way < max_batches);
            *batch = queues.used.pop().unwrap_or_default();
            queues.failure.is_none().then_some(())
        });
        drop(end_guard);
        finish(STAGES - 1);
    });
    into_inner(shared.queues).failure.map_or(Ok(()), |(_, error)| Err(error))
}

/// A stage, and the batches that wait for it.
struct Station<'a, T, E> {
    /// Absent while a thread runs it.
    stage: Option<Stage<'a, T, E>>,
    waiting: VecDeque<T>,
}

/// Where all batches are.
struct Queues<'a, T, E> {
    stations: Vec<Station<'a, T, E>>,
    /// Batches that have passed all stages, and can be filled again.
    used: Vec<T>,
    /// The batches that wait or are being worked on.
    under_way: usize,
    /// The last stage that has failed. Those after it go on with the batches that it has passed.
    failure: Option<(usize, E)>,
    /// Whether the producer is done.
    has_ended: bool,
    sleepers: usize,
}

impl<T, E> Queues<'_, T, E> {
    /// Whether this station or a later one has failed.
    fn has_failed_from(&self, station: usize) -> bool {
        self.failure.as_ref().is_some_and(|&(failed, _)| failed >= station)
    }

    /// Hands a batch to a station, or recycles it if no station is left that would use it.
    fn queue(&mut self, station: usize, batch: T) {
        if station < self.stations.len() && !self.has_failed_from(station) {
            self.stations[station].waiting.push_back(batch);
            self.under_way += 1;
        } else {
            self.used.push(batch);
        }
    }

    fn fail(&mut self, station: usize, error: E) {
        if !self.has_failed_from(station) {
            self.failure = Some((station, error));
            self.under_way -=
                self.stations[..=station].iter_mut().flat_map(|station| station.waiting.drain(..)).count();
        }
    }
}

struct Pipeline<'a, T, E> {
    queues: Mutex<Queues<'a, T, E>>,
    /// Counts the changes to the queues, so that a thread can watch for one without the lock.
    changes: AtomicUsize,
    wake: Condvar,
}

type Locked<'p, 'a, T, E> = MutexGuard<'p, Queues<'a, T, E>>;

impl<'a, T, E> Pipeline<'a, T, E> {
    fn announce(&self, queues: &Queues<T, E>) {
        self.changes.fetch_add(1, Relaxed);
        if queues.sleepers > 0 {
            self.wake.notify_all();
        }
    }

    /// Runs stages until `is_done`. It tries the `preferred` one first, whose tables are in this thread's
    /// cache.
    fn work_until<'p>(
        &'p self,
        preferred: usize,
        mut queues: Locked<'p, 'a, T, E>,
        is_done: impl Fn(&Queues<T, E>) -> bool,
    ) -> Locked<'p, 'a, T, E> {
        while !is_done(&queues) {
            let stations = &mut queues.stations;
            let task = (0..stations.len())
                .map(|nth| (preferred + nth) % stations.len())
                .find(|&at| stations[at].stage.is_some() && !stations[at].waiting.is_empty());
            let take = |at: usize| Some((at, stations[at].stage.take()?, stations[at].waiting.pop_front()?));
            let Some((at, stage, mut batch)) = task.and_then(take) else {
                queues = self.wait(queues);
                continue;
            };
            drop(queues);
            let result = stage(&mut batch);
            queues = lock(&self.queues);
            queues.stations[at].stage = Some(stage);
            queues.under_way -= 1;
            match result {
                Ok(()) => queues.queue(at + 1, batch),
                Err(error) => queues.fail(at, error),
            }
            self.announce(&queues);
        }
        queues
    }

    fn wait<'p>(&'p self, queues: Locked<'p, 'a, T, E>) -> Locked<'p, 'a, T, E> {
        let seen = self.changes.load(Relaxed);
        let is_unchanged = || self.changes.load(Relaxed) == seen;
        drop(queues);
        // Spin first: a thread that has slept is often woken on a busy core, and then has to share it.
        spin_until(|| (!is_unchanged()).then_some(()));
        let mut queues = lock(&self.queues);
        queues.sleepers += 1;
        queues = self.wake.wait_while(queues, |_| is_unchanged()).unwrap_or_else(PoisonError::into_inner);
        queues.sleepers -= 1;
        queues
    }
}

/// Marks the end of the batches when it is dropped. After a panic it also gives up those under way, so that
/// no thread waits for ever.
struct EndGuard<'p, 'a, T, E>(&'p Pipeline<'a, T, E>);

impl<T, E> Drop for EndGuard<'_, '_, T, E> {
    fn drop(&mut self) {
        let mut queues = lock(&self.0.queues);
        queues.has_ended = true;
        if thread::panicking() {
            queues.stations.clear();
            queues.under_way = 0;
        }
        self.0.announce(&queues);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the last stage saw, the outcome, and how many batches were made.
    fn run(threads: usize, failing: [u32; 2]) -> (Vec<u32>, Result<(), (usize, u32)>, usize) {
        let mut sum = 0;
        let mut seen = Vec::new();
        let mut made = 0;
        let check =
            |stage: usize, number| if failing[stage] == number { Err((stage, number)) } else { Ok(()) };
        let result = pipeline(
            threads,
            |hand_over| {
                let mut batch = Vec::new();
                (0..200).try_for_each(|number| {
                    made += usize::from(batch.is_empty());
                    batch = vec![number];
                    hand_over(&mut batch)
                });
            },
            [
                &mut |batch: &mut Vec<u32>| {
                    sum += batch[0];
                    batch.push(sum);
                    check(0, batch[0])
                },
                &mut |batch| check(1, batch[0]).map(|()| seen.push(batch[1])),
            ],
        );
        (seen, result, made)
    }

    #[test]
    fn any_threads_see_the_batches_and_the_error_that_one_does() {
        for failing in [[999, 999], [0, 999], [50, 999], [999, 50], [50, 48], [48, 50], [199, 198]] {
            let (seen, result, made) = run(1, failing);
            assert!(
                seen.iter().copied().eq((0..200.min(failing[0]).min(failing[1])).map(|n| n * (n + 1) / 2))
            );
            assert_eq!((result.is_ok(), made), (failing == [999, 999], 1));
            for threads in [2, 3, 4].repeat(20) {
                let shared = run(threads, failing);
                assert!((&shared.0, shared.1) == (&seen, result) && shared.2 <= PIPELINE_BATCHES);
            }
        }
    }
}
