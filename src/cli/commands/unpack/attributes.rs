//! Giving unpacked members their permissions, times and owners.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::Path;

use crate::archive::{Attributes, Time};
use crate::cli::args::Unpack;
use crate::system::{Folder, User};

/// All but setuid and setgid, which would let whoever made the archive act as someone else.
const RESTORED_MODE_BITS: u32 = 0o1777;
const PERMISSION_BITS: u32 = 0o777;

/// Some file systems have no modes or owners, which is no reason to give up the contents. So nothing here fails.
pub struct Restorer {
    mode_bits: u32,
    /// As in tar, only root tries to give files away.
    restores_owners: bool,
    /// How many members have not got their owner, and why the latest has not.
    refused_owners: Option<(u64, io::Error)>,
}

impl Restorer {
    pub fn new(options: &Unpack) -> Self {
        let user = User::current();
        Self {
            mode_bits: if options.no_same_permissions {
                PERMISSION_BITS & !user.umask
            } else {
                RESTORED_MODE_BITS
            },
            restores_owners: user.owner == 0 && !options.no_same_owner,
            refused_owners: None,
        }
    }

    /// For the entry `name` of `folder`. `opened` is that entry, unless it is a symbolic link.
    pub fn restore(&mut self, folder: &Folder, name: &Path, opened: Option<&File>, attributes: Attributes) {
        if let Some(file) = opened {
            let _ = file.set_permissions(Permissions::from_mode(attributes.mode & self.mode_bits));
        }
        let Time { seconds, nanoseconds } = attributes.modified;
        let _ = folder.set_modified(name, seconds, nanoseconds);
        // The owner comes last, since only a file's owner may set the rest.
        if self.restores_owners {
            let given = id_of(attributes.owner).and_then(|owner| {
                let group = id_of(attributes.group)?;
                match opened {
                    Some(file) => fchown(file, Some(owner), Some(group)),
                    None => folder.set_owner(name, owner, group),
                }
            });
            if let Err(cause) = given {
                let earlier = self.refused_owners.take().map_or(0, |(count, _)| count);
                self.refused_owners = Some((earlier + 1, cause));
            }
        }
    }

    pub fn warning(self) -> Option<String> {
        let (count, cause) = self.refused_owners?;
        Some(format!(
            "the owner of {count} of the members cannot be restored: {cause}; --no-same-owner does not try"
        ))
    }
}

/// The highest number is no id: it means "no change".
fn id_of(number: u64) -> io::Result<u32> {
    u32::try_from(number).ok().filter(|&id| id < u32::MAX).ok_or(io::Error::other("its number is too large"))
}
