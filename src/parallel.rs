//! The few thread patterns that the passes need.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

/// Waits between threads are a few microseconds, far less than falling asleep and waking takes.
const SPINS: usize = 4000;

/// Runs `work` on every task at once, one thread each, and returns the results in order.
pub fn map<T: Send, R: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let tasks: Vec<_> = tasks.into_iter().map(|task| Mutex::new(Some(task))).collect();
    let run = |index: usize| {
        let task = lock(&tasks[index]).take();
        task.map(&work)
    };
    thread::scope(|scope| {
        let spawn = |index| thread::Builder::new().spawn_scoped(scope, move || run(index)).ok();
        let helpers: Vec<_> = (1..tasks.len()).map(spawn).collect();
        let first = (!tasks.is_empty()).then(|| run(0)).flatten();
        let others = helpers.into_iter().zip(1..).filter_map(|(helper, index)| match helper {
            Some(helper) => helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            // The system refused a thread, so this one does the task.
            None => run(index),
        });
        first.into_iter().chain(others).collect()
    })
}

/// Sorts from largest to smallest.
pub fn sort_descending<T: Ord + Send>(items: &mut [T], threads: usize) {
    if threads < 2 || items.len() < 8192 {
        return items.sort_unstable_by(|a, b| b.cmp(a));
    }
    let middle = items.len() / threads * (threads / 2);
    let (high, _, low) = items.select_nth_unstable_by(middle, |a, b| b.cmp(a));
    map([(high, threads / 2), (low, threads - threads / 2)], |(part, threads)| {
        sort_descending(part, threads)
    });
}

/// Locks after a short spin. Poison is ignored: the panic behind it ends the run anyway.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    for _ in 0..SPINS {
        if let Ok(guard) = mutex.try_lock() {
            return guard;
        }
        std::hint::spin_loop();
    }
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn into_inner<T>(mutex: Mutex<T>) -> T {
    mutex.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Lets threads finish their work in the order in which they took it.
#[derive(Default)]
pub struct Queue {
    issued: AtomicUsize,
    served: AtomicUsize,
    broken: AtomicBool,
    sleepers: Mutex<usize>,
    wake: Condvar,
}

/// A place in a [`Queue`]. Dropping it unserved breaks the queue, so that nobody waits for ever.
pub struct Ticket<'q> {
    queue: &'q Queue,
    number: usize,
}

impl Queue {
    pub fn ticket(&self) -> Ticket<'_> {
        Ticket { queue: self, number: self.issued.fetch_add(1, Ordering::Relaxed) }
    }

    pub fn is_broken(&self) -> bool {
        self.broken.load(Ordering::Acquire)
    }
}

impl Ticket<'_> {
    /// Runs `work` once every earlier ticket has. If one of them failed, `work` is skipped:
    /// that ticket's holder has the error to report.
    pub fn in_turn<E>(self, work: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let queue = self.queue;
        let is_ready = || queue.served.load(Ordering::Acquire) == self.number || queue.is_broken();
        if !(0..SPINS).inspect(|_| std::hint::spin_loop()).any(|_| is_ready()) {
            let mut sleepers = lock(&queue.sleepers);
            *sleepers += 1;
            *queue.wake.wait_while(sleepers, |_| !is_ready()).unwrap_or_else(PoisonError::into_inner) -= 1;
        }
        if !queue.is_broken() {
            work()?;
            queue.served.store(self.number + 1, Ordering::Release);
        }
        Ok(())
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        if self.queue.served.load(Ordering::Acquire) <= self.number {
            self.queue.broken.store(true, Ordering::Release);
        }
        if *lock(&self.queue.sleepers) > 0 {
            self.queue.wake.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tickets_are_served_in_order_until_one_fails() {
        let (queue, served) = (Queue::default(), Mutex::new(Vec::new()));
        let tickets: Vec<_> = (0..8).map(|number| (number, queue.ticket())).collect();
        let results = map(tickets.into_iter().rev(), |(number, ticket)| {
            ticket.in_turn(|| (number != 5).then(|| lock(&served).push(number)).ok_or(number))
        });
        assert_eq!(into_inner(served), [0, 1, 2, 3, 4]);
        assert_eq!(results.into_iter().filter_map(Result::err).collect::<Vec<_>>(), [5]);
    }

    #[test]
    fn parallel_sort_equals_plain_sort() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut items: Vec<u16> = (0..50_000).map(|_| random.u16(..)).collect();
        let mut expected = items.clone();
        expected.sort_by(|a, b| b.cmp(a));
        sort_descending(&mut items, 3);
        assert_eq!(items, expected);
    }
}
