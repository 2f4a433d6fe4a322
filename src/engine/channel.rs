//! Filling one hash table from several threads: each owns a shard, and gets its items through a channel.
//!
//! So no table is copied per thread, and a shard stays in its owner's cache. A channel is a bounded inbox
//! in the workspace. A sender that finds it full empties it into the shard itself, so nobody ever waits.

use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};

use super::streamer::{MAX_THREADS, Streamer};
use super::workspace::{Space, footprint};
use crate::parallel::{self, Padded, into_inner, lock};
use crate::text::kernels::Cpu;
use crate::text::mask;

/// The part of a hash table that one thread owns.
pub trait Shard: Send {
    type Item: Pod + Send;
    /// Adds items, each `weight` times. A message of several items is never split. The outcome must not
    /// depend on the order of the calls.
    fn receive(&mut self, cpu: Cpu, items: &[Self::Item], weight: u64);
}

/// Items that wait for a shard.
struct Inbox<'a, T> {
    items: &'a mut [T],
    len: usize,
    /// All items in an inbox have this weight.
    weight: u64,
}

/// One shard with its two inboxes, which are swapped.
struct Receiver<'a, S: Shard> {
    /// The shard, and the inbox that is being read while the other one fills.
    shard: Padded<Mutex<(S, Inbox<'a, S::Item>)>>,
    inbox: Padded<Mutex<Inbox<'a, S::Item>>>,
}

/// The buffers of all channels. They are taken before the shards so that those can have all the rest.
pub struct ChannelBuffers<'a, T> {
    inboxes: Vec<[&'a mut [T]; 2]>,
    outboxes: Vec<&'a mut [T]>,
}

impl<'a, T: Pod> ChannelBuffers<'a, T> {
    /// The items in an inbox, and in a batch. The inboxes of a thread hold as many as a chunk has bigrams,
    /// and its outboxes an eighth of that, so they stay in the cache.
    fn sizes(streamer: &Streamer) -> (usize, usize) {
        (
            if streamer.threads == 1 { 0 } else { streamer.chunk_len.usual / 2 },
            (streamer.chunk_len.usual / (8 * streamer.threads)).max(4),
        )
    }

    /// What [`Self::new`] takes from its space.
    pub fn bytes(streamer: &Streamer) -> usize {
        let (inbox, batch) = Self::sizes(streamer);
        streamer.threads * (2 * footprint::<T>(inbox) + footprint::<T>(batch * streamer.threads))
    }

    pub fn new(streamer: &Streamer, space: &mut Space<'a>) -> Self {
        let (inbox, batch) = Self::sizes(streamer);
        Self {
            inboxes: (0..streamer.threads).map(|_| [space.take(inbox), space.take(inbox)]).collect(),
            outboxes: (0..streamer.threads).map(|_| space.take(batch * streamer.threads)).collect(),
        }
    }
}

/// The receiving ends, which all threads share.
pub struct Channels<'a, S: Shard> {
    receivers: Vec<Receiver<'a, S>>,
    cpu: Cpu,
}

impl<'a, S: Shard> Channels<'a, S> {
    /// Calls `pass` with one sender per thread, delivers all that was sent, and returns the shards.
    pub fn run<R, E>(
        streamer: &Streamer,
        channel_buffers: ChannelBuffers<'a, S::Item>,
        shards: impl IntoIterator<Item = S>,
        pass: impl for<'e> FnOnce(Vec<Sender<'e, 'a, S>>) -> Result<(Vec<Sender<'e, 'a, S>>, R), E>,
    ) -> Result<(Vec<S>, R), E> {
        let receiver = |(shard, [first, second]): (S, [&'a mut [S::Item]; 2])| Receiver {
            shard: Padded(Mutex::new((shard, Inbox { items: first, len: 0, weight: 1 }))),
            inbox: Padded(Mutex::new(Inbox { items: second, len: 0, weight: 1 })),
        };
        let channels = Self {
            receivers: shards.into_iter().zip(channel_buffers.inboxes).map(receiver).collect(),
            cpu: streamer.cpu,
        };
        let senders = channel_buffers.outboxes.into_iter().enumerate().map(|(home, outboxes)| Sender {
            channels: &channels,
            home,
            weight: 1,
            batch: outboxes.len() / streamer.threads,
            outboxes,
            filled: [0; _],
        });
        let (senders, result) = pass(senders.collect())?;
        for mut sender in senders {
            (0..streamer.threads).for_each(|shard| sender.flush(shard));
        }
        (0..streamer.threads).for_each(|shard| channels.drain(shard, &[], 1));
        Ok((channels.receivers.into_iter().map(|receiver| into_inner(receiver.shard.0).0).collect(), result))
    }

    /// Empties a shard's inbox into it, and `items` too.
    fn drain(&self, shard: usize, items: &[S::Item], weight: u64) {
        let receiver = &self.receivers[shard];
        let (shard, reading) = &mut *parallel::lock(&receiver.shard.0);
        std::mem::swap(reading, &mut lock(&receiver.inbox.0));
        for (items, weight) in [(items, weight), (&reading.items[..reading.len], reading.weight)] {
            shard.receive(self.cpu, items, weight);
        }
        reading.len = 0;
    }

    /// Leaves `items` for the shard's owner, unless the inbox is full or holds another weight.
    fn try_send(&self, shard: usize, items: &[S::Item], weight: u64) -> bool {
        let inbox = &mut *lock(&self.receivers[shard].inbox.0);
        let room = inbox.items.get_mut(inbox.len..inbox.len + items.len());
        let Some(room) = room.filter(|_| inbox.len == 0 || inbox.weight == weight) else { return false };
        room.copy_from_slice(items);
        inbox.len += items.len();
        inbox.weight = weight;
        true
    }
}

/// One thread's end of all channels. It collects a batch for each shard in an outbox.
pub struct Sender<'e, 'a, S: Shard> {
    channels: &'e Channels<'a, S>,
    /// The shard that this thread owns.
    home: usize,
    weight: u64,
    /// The capacity of each outbox.
    batch: usize,
    outboxes: &'a mut [S::Item],
    /// The items in each outbox.
    filled: [u16; MAX_THREADS],
}

impl<S: Shard> Sender<'_, '_, S> {
    /// Says how many times each item counts from now on.
    #[inline(always)]
    pub fn set_weight(&mut self, weight: u64) {
        if weight != self.weight {
            (0..self.channels.receivers.len()).for_each(|shard| self.flush(shard));
            self.weight = weight;
        }
    }

    /// Sends each item to its shard.
    #[inline(always)]
    pub fn send(&mut self, items: &[S::Item], shard_of: impl Fn(S::Item) -> usize) {
        let shards = self.channels.receivers.len();
        if shards == 1 {
            let cpu = self.channels.cpu;
            return self.visit(0, |shard, weight| shard.receive(cpu, items, weight));
        }
        for items in items.chunks(self.batch.min(256)) {
            for shard in 0..shards {
                if usize::from(self.filled[shard]) + items.len() > self.batch {
                    self.flush(shard);
                }
            }
            if let [first, second] = &mut self.filled[..shards] {
                // With two shards the counters fit in registers. In memory, each item would wait for the
                // store of the one before.
                let mut ends = [usize::from(*first), self.batch + usize::from(*second)];
                for &item in items {
                    let shard = shard_of(item);
                    self.outboxes[ends[0]] = item;
                    self.outboxes[ends[1]] = item;
                    ends = [ends[0] + 1 - shard, ends[1] + shard];
                }
                *first = ends[0] as u16;
                *second = (ends[1] - self.batch) as u16;
                continue;
            }
            for &item in items {
                let shard = shard_of(item) % MAX_THREADS;
                self.outboxes[shard * self.batch + usize::from(self.filled[shard])] = item;
                self.filled[shard] += 1;
            }
        }
    }

    /// Sends `item(at)` for each set bit of `mask`.
    #[inline(always)]
    pub fn send_marked(
        &mut self,
        mask: &[u64],
        item: impl Fn(usize) -> S::Item,
        shard_of: impl Fn(S::Item) -> usize,
    ) {
        let mut items = [S::Item::zeroed(); 256];
        let mut len = 0;
        for (index, &word) in mask.iter().enumerate() {
            mask::for_each_set(&[word], |at| {
                items[len % 256] = item(index * 64 + at);
                len += 1;
            });
            if len > items.len() - 64 || index + 1 == mask.len() {
                self.send(&items[..std::mem::take(&mut len)], &shard_of);
            }
        }
    }

    /// Reserves `len` items in a shard's outbox, for the caller to fill. `None` if that is more than a batch.
    #[inline(always)]
    pub fn message(&mut self, shard: usize, len: usize) -> Option<&mut [S::Item]> {
        if len > self.batch {
            return None;
        }
        if usize::from(self.filled[shard]) + len > self.batch {
            self.flush(shard);
        }
        let start = shard * self.batch + usize::from(self.filled[shard]);
        self.filled[shard] += len as u16;
        Some(&mut self.outboxes[start..start + len])
    }

    /// Locks a shard, and runs `work` on it with the present weight.
    #[inline(always)]
    pub fn visit(&mut self, shard: usize, work: impl FnOnce(&mut S, u64)) {
        work(&mut lock(&self.channels.receivers[shard].shard.0).0, self.weight);
    }

    /// Sends off a shard's outbox.
    #[inline(never)]
    fn flush(&mut self, shard: usize) {
        let items =
            &self.outboxes[shard * self.batch..][..usize::from(std::mem::take(&mut self.filled[shard]))];
        if shard == self.home || !self.channels.try_send(shard, items, self.weight) {
            self.channels.drain(shard, items, self.weight);
        }
    }
}
