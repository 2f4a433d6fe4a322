//! Times, as seconds since 1970.

use std::io;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_OMIT};

/// To the minute, in the user's time zone. A time that no calendar has is shown as its number.
pub fn local_time(seconds: i64) -> String {
    // SAFETY: `tm` is plain data, for which zeros are valid. `localtime_r` reads one value, fills the other, and
    // keeps neither. Nothing in this program changes the environment, which it also reads.
    let local = unsafe {
        let mut local: libc::tm = std::mem::zeroed();
        (!libc::localtime_r(&seconds, &mut local).is_null()).then_some(local)
    };
    local.map_or(seconds.to_string(), |libc::tm { tm_year, tm_mon, tm_mday, tm_hour, tm_min, .. }| {
        format!("{}-{:02}-{tm_mday:02} {tm_hour:02}:{tm_min:02}", i64::from(tm_year) + 1900, tm_mon + 1)
    })
}

/// Sets the time of a file, or of a link itself.
pub fn set_modified(path: &Path, seconds: i64) -> io::Result<()> {
    let times = Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
        last_modification: Timespec { tv_sec: seconds, tv_nsec: 0 },
    };
    Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}
