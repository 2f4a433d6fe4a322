//! Cleaning up when a signal ends the process.
//!
//! The clean-up runs in the signal handler, so it needs no thread of its own. It can interrupt a thread
//! that is inside the allocator. So neither it, nor any code that it may have to wait for, may allocate.

use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{mem, ptr};

/// The signals that do not end a process by default. All others get a handler that cleans up.
const HARMLESS: &[c_int] = &[
    libc::SIGCHLD,
    libc::SIGCONT,
    libc::SIGTSTP,
    libc::SIGTTIN,
    libc::SIGTTOU,
    libc::SIGURG,
    libc::SIGWINCH,
    #[cfg(not(target_os = "linux"))]
    libc::SIGIO,
    #[cfg(not(target_os = "linux"))]
    libc::SIGINFO,
];

fn fatal() -> impl Iterator<Item = c_int> {
    #[cfg(target_os = "linux")]
    let last = libc::SIGRTMAX();
    #[cfg(not(target_os = "linux"))]
    let last = libc::SIGUSR2;
    (1..=last).filter(|signal| !HARMLESS.contains(signal))
}

/// How shells report a death by signal: this plus its number.
const SIGNAL_STATUS: c_int = 128;

static CLEAN_UP: OnceLock<fn()> = OnceLock::new();

/// A value that the clean-up shares with the rest of the program.
pub struct Shared<T>(Mutex<T>);

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    /// Runs `work`, which must not allocate or free, and keeps the clean-up waiting until it is done.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        // A handler on this very thread would wait for the lock for ever.
        let before = change_mask(libc::SIG_BLOCK, &set_of(fatal()));
        let result = work(&mut self.lock());
        change_mask(libc::SIG_SETMASK, &before);
        result
    }

    /// For the clean-up. The lock is never released, so no thread can undo its work before the process ends.
    pub fn with_last(&self, work: impl FnOnce(&mut T)) {
        work(&mut mem::ManuallyDrop::new(self.lock()));
    }

    fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Calls `clean_up` before the process dies of a signal. Only the first call counts.
pub fn on_fatal_signal(clean_up: fn()) {
    if CLEAN_UP.set(clean_up).is_err() {
        return;
    }
    for signal in fatal() {
        // SAFETY: all zeros is a valid `sigaction`, and the pointers are null or to a live local.
        // The handler makes only system calls, as the head of this file demands.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            // Under `nohup` a signal is ignored, and must stay so.
            if libc::sigaction(signal, ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL
            {
                action.sa_sigaction = handle as extern "C" fn(c_int) as libc::sighandler_t;
                action.sa_mask = set_of(fatal());
                libc::sigaction(signal, &action, ptr::null_mut());
            }
        }
    }
}

extern "C" fn handle(signal: c_int) {
    if let Some(clean_up) = CLEAN_UP.get() {
        clean_up();
    }
    raise_by_default(signal);
    // SAFETY: `_exit` has no preconditions. A container's first process gets here: it survives `raise`.
    unsafe { libc::_exit(SIGNAL_STATUS + signal) }
}

/// Writes to standard error without the standard library's lock, which an interrupted thread may hold.
pub fn write_to_stderr(message: &str) {
    let _ = rustix::io::write(rustix::stdio::stderr(), message.as_bytes());
}

/// Ends the process as other filters end when their reader has gone.
pub fn die_of_broken_pipe() {
    raise_by_default(libc::SIGPIPE);
}

/// Makes a limit on file size show as a failed write.
pub(super) fn ignore_file_size_signal() {
    // SAFETY: ignoring a signal installs no handler.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

/// Takes the default action of `signal` now.
fn raise_by_default(signal: c_int) {
    // SAFETY: restoring a signal's default action and raising it touch no memory of ours.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
    change_mask(libc::SIG_UNBLOCK, &set_of([signal]));
}

fn set_of(signals: impl IntoIterator<Item = c_int>) -> libc::sigset_t {
    // SAFETY: all zeros is a valid `sigset_t`, and the calls only write to it.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        for signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

/// Changes which signals are blocked on this thread, and returns those that were.
fn change_mask(how: c_int, set: &libc::sigset_t) -> libc::sigset_t {
    let mut before = set_of([]);
    // SAFETY: both pointers are to live sets.
    unsafe { libc::pthread_sigmask(how, set, &mut before) };
    before
}
