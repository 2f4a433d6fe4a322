//! Reading a stream on a thread of its own, a few buffers ahead of whoever wants its bytes.

use std::io::{self, Cursor, Read};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use crate::memory::Lease;
use crate::parallel::lock;
use crate::system;

/// Enough that a thread is seldom woken, and little enough to stay in the cache.
const BUFFER_BYTES: usize = 256 << 10;
/// One being filled, one being read, and two to absorb changes in either thread's speed.
const BUFFERS: usize = 4;
pub const AHEAD_BYTES: usize = BUFFERS * BUFFER_BYTES;

/// Runs `work` on the bytes of `stream`. They are read ahead if there is `room`, which is given back at their end.
pub fn read_ahead<T>(
    stream: &mut (dyn Read + Send),
    room: Option<Lease>,
    work: impl FnOnce(&mut (dyn Read + Send)) -> T,
) -> T {
    let stream = &Mutex::new(stream);
    let (fill, filled) = mpsc::channel();
    let (free, freed) = mpsc::channel();
    let serve = move || {
        for mut buffer in std::iter::repeat_n(vec![0; BUFFER_BYTES], BUFFERS).chain(freed) {
            let read = system::fill(&mut **lock(stream), &mut buffer).inspect(|&len| buffer.truncate(len));
            let is_last = !matches!(read, Ok(BUFFER_BYTES));
            if fill.send(read.map(|_| buffer)).is_err() || is_last {
                break;
            }
        }
    };
    thread::scope(|scope| match room.filter(|_| thread::Builder::new().spawn_scoped(scope, serve).is_ok()) {
        Some(room) => work(&mut Ahead { buffer: Cursor::default(), running: Some((filled, free, room)) }),
        None => work(&mut **lock(stream)),
    })
}

type Filled = io::Result<Vec<u8>>;

struct Ahead {
    buffer: Cursor<Vec<u8>>,
    running: Option<(Receiver<Filled>, Sender<Vec<u8>>, Lease)>,
}

impl Read for Ahead {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.buffer.position() == self.buffer.get_ref().len() as u64
            && let Some((filled, free, _)) = &self.running
        {
            let used = std::mem::take(&mut self.buffer).into_inner();
            if used.len() == BUFFER_BYTES {
                let _ = free.send(used);
            }
            match filled.recv() {
                Ok(buffer) => self.buffer = Cursor::new(buffer?),
                Err(_) => self.running = None,
            }
        }
        self.buffer.read(into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::{Budget, Mode};

    #[test]
    fn all_bytes_and_errors_come_through_and_the_room_comes_back() {
        let budget = Budget::new(Mode::Capped, AHEAD_BYTES);
        for len in [0, 7, BUFFER_BYTES, 2 * AHEAD_BYTES + 1] {
            let bytes: Vec<u8> = (0..len).map(|at| (at % 251) as u8).collect();
            let mut read = Vec::new();
            read_ahead(&mut &bytes[..], budget.lease(AHEAD_BYTES).ok(), |ahead| {
                assert_eq!(budget.free(), 0);
                ahead.read_to_end(&mut read).unwrap();
                assert_eq!(budget.free(), AHEAD_BYTES);
            });
            assert!(read == bytes);

            let folder = std::fs::File::open(std::env::temp_dir()).unwrap();
            let room = budget.lease(AHEAD_BYTES).ok();
            assert!(
                read_ahead(&mut bytes.chain(folder), room, |ahead| ahead.read_to_end(&mut read)).is_err()
            );
        }
        // A reader that stops early is not waited for.
        read_ahead(&mut io::repeat(1), budget.lease(AHEAD_BYTES).ok(), |ahead| ahead.read_exact(&mut [0; 9]))
            .unwrap();
    }
}
