//! Working ahead on several threads while the calling one takes the results in order.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use crate::parallel::lock;

/// Nothing recurses, and a stack counts toward the system's limits on memory.
const STACK_BYTES: usize = 256 << 10;

struct Queue<I, R> {
    tasks: I,
    /// One for each task that has been taken and not consumed. `None` while it is worked on.
    results: VecDeque<Option<R>>,
    consumed: usize,
    is_stopped: bool,
}

struct Shared<I, R> {
    queue: Mutex<Queue<I, R>>,
    changed: Condvar,
    most_ahead: usize,
}

impl<I: Iterator, R> Shared<I, R> {
    /// Does the next task if there is one and room for it, and else waits for a change. `None` when all is over.
    fn advance<'s>(
        &'s self,
        mut queue: MutexGuard<'s, Queue<I, R>>,
        work: &mut impl FnMut(I::Item) -> R,
    ) -> Option<MutexGuard<'s, Queue<I, R>>> {
        if queue.is_stopped {
            return None;
        }
        let Some(task) = (queue.results.len() < self.most_ahead).then(|| queue.tasks.next()).flatten() else {
            let is_done = queue.results.is_empty();
            return (!is_done).then(|| self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner));
        };
        let number = queue.consumed + queue.results.len();
        queue.results.push_back(None);
        drop(queue);
        let (result, mut queue) = (work(task), lock(&self.queue));
        let index = number - queue.consumed;
        queue.results[index] = Some(result);
        self.changed.notify_all();
        Some(queue)
    }
}

/// Stops all threads when the calling one is done or a helper panics, so that none waits for ever.
struct Stopper<'s, I, R>(&'s Shared<I, R>, bool);

impl<I, R> Drop for Stopper<'_, I, R> {
    fn drop(&mut self) {
        let Self(shared, is_caller) = *self;
        if is_caller || thread::panicking() {
            lock(&shared.queue).is_stopped = true;
            shared.changed.notify_all();
        }
    }
}

/// Gives `consume` the result of each task in order, with at most `most_ahead` of them waiting or under way.
///
/// Each helper thread makes a worker with `new_worker`. The calling thread uses `own_worker` whenever it has
/// nothing to consume, so all gets done even if no thread can be started.
pub fn map<I: Iterator + Send, R: Send, W: FnMut(I::Item) -> R, E>(
    tasks: I,
    (helpers, most_ahead): (usize, usize),
    new_worker: impl Fn() -> Option<W> + Sync,
    mut own_worker: impl FnMut(I::Item) -> R,
    mut consume: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    let queue = Queue { tasks: tasks.fuse(), results: VecDeque::new(), consumed: 0, is_stopped: false };
    let shared = Shared { queue: Mutex::new(queue), changed: Condvar::new(), most_ahead };
    let help = || -> Option<()> {
        let (_stopper, mut worker) = (Stopper(&shared, false), new_worker()?);
        let mut queue = lock(&shared.queue);
        loop {
            queue = shared.advance(queue, &mut worker)?;
        }
    };
    thread::scope(|scope| {
        let _stopper = Stopper(&shared, true);
        for _ in 0..helpers {
            let _ = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, help);
        }
        let mut next = Some(lock(&shared.queue));
        while let Some(mut queue) = next {
            let Some(result) = queue.results.front_mut().and_then(Option::take) else {
                next = shared.advance(queue, &mut own_worker);
                continue;
            };
            queue.results.pop_front();
            queue.consumed += 1;
            drop(queue);
            shared.changed.notify_all();
            consume(result)?;
            next = Some(lock(&shared.queue));
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_until_one_is_refused() {
        for limits in [(0, 1), (1, 1), (1, 4), (5, 3)] {
            for refused in [700, 1000] {
                let (mut seen, double) = (Vec::new(), |number: usize| 2 * number);
                let consume = |result| (result != 2 * refused).then(|| seen.push(result)).ok_or(());
                let result = map(0..1000, limits, || Some(double), double, consume);
                assert_eq!((result.is_ok(), seen), (refused == 1000, (0..refused).map(double).collect()));
            }
        }
    }
}
