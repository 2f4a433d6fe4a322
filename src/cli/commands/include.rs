//! The globs of `--include`, by which `grep` and `locate` choose files and members.

use std::ffi::OsString;

use crate::{archive, system};

/// With no glob at all, everything matches.
#[derive(Clone, Copy)]
pub struct Include<'a>(pub &'a [OsString]);

impl Include<'_> {
    /// Whether a glob matches all of `name`.
    pub fn match_name(self, name: &[u8]) -> bool {
        self.0.is_empty() || self.0.iter().any(|glob| system::matches_glob(system::bytes_of(glob), name))
    }

    /// As in GNU grep, a glob may match all of a path, or what follows any slash in it.
    pub fn match_path(self, path: &[u8]) -> bool {
        self.match_name(path)
            || memchr::memchr_iter(b'/', path).any(|slash| self.match_name(&path[slash + 1..]))
    }

    /// A member is matched by its file name, unless a glob has a slash.
    pub fn match_member(self, path: &[u8]) -> bool {
        if self.0.iter().any(|glob| system::bytes_of(glob).contains(&b'/')) {
            self.match_path(path)
        } else {
            self.match_name(archive::parts_of(path).next_back().unwrap_or(path))
        }
    }
}
