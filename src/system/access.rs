//! Handing a file's owner and permissions on to its copy, so that nobody gains access.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

const OWNER_BITS: u32 = 0o700;
const GROUP_BITS: u32 = 0o070;
const OTHER_BITS: u32 = 0o007;

/// Gives the private file `copy` the owner, permissions and ACL of `source`, as far as that is allowed.
/// Some file systems have no permissions, and only root may give a file away, so no step has to succeed.
pub fn copy_access(source: &File, copy: &File) {
    let Ok(metadata) = source.metadata() else { return };
    let has_group = fchown(copy, None, Some(metadata.gid())).is_ok();
    let acl = Acl::of(source);
    let has_acl = has_group && matches!(&acl, Ok(Some(acl)) if acl.apply_to(copy).is_ok());
    if !has_acl {
        let mut mode = metadata.mode() & (OWNER_BITS | GROUP_BITS | OTHER_BITS);
        mode &= acl.map_or(OWNER_BITS, |acl| acl.map_or(mode, |acl| acl.widest_mode()));
        if !has_group {
            // The source's group now counts as others, and some of the others as the group.
            let both = mode >> 3 & mode & OTHER_BITS;
            mode = mode & OWNER_BITS | both << 3 | both;
        }
        // The copy may have inherited an ACL from its folder, whose users the group bits would let in.
        if Acl::remove_from(copy).is_err() {
            mode &= !GROUP_BITS;
        }
        let _ = copy.set_permissions(Permissions::from_mode(mode));
    }
    let _ = fchown(copy, Some(metadata.uid()), None);
}

/// A POSIX access control list, as Linux stores it: a version, then a tag, permissions and an id per entry.
/// Where a file has one, the group bits of its mode are the list's mask, and not what its group may do.
struct Acl(Vec<u8>);

impl Acl {
    const VERSION_BYTES: usize = 4;
    const ENTRY_BYTES: usize = 8;
    const NAMED_USER: u8 = 0x02;
    const OWNING_GROUP: u8 = 0x04;
    const NAMED_GROUP: u8 = 0x08;
    const MASK: u8 = 0x10;

    /// The permission bits that give nobody more than this list does.
    fn widest_mode(&self) -> u32 {
        let granted_by = |tags: &[u8]| {
            let entries =
                self.0.get(Self::VERSION_BYTES..).unwrap_or_default().chunks_exact(Self::ENTRY_BYTES);
            entries
                .filter(|entry| tags.contains(&entry[0]))
                .map(|entry| u32::from(entry[2]))
                .reduce(|a, b| a & b)
        };
        let mask = granted_by(&[Self::MASK]).unwrap_or(OTHER_BITS);
        // Without the list, those whom it names count as the group or as others.
        let named = granted_by(&[Self::NAMED_USER, Self::NAMED_GROUP]).map_or(OTHER_BITS, |all| all & mask);
        OWNER_BITS | (granted_by(&[Self::OWNING_GROUP]).unwrap_or(0) & named) << 3 | named
    }
}

#[cfg(target_os = "linux")]
impl Acl {
    const ATTRIBUTE: &str = "system.posix_acl_access";
    /// The limit on any extended attribute.
    const MAX_BYTES: usize = 64 << 10;

    fn of(file: &File) -> io::Result<Option<Self>> {
        let mut bytes = vec![0; Self::MAX_BYTES];
        let len = Self::if_present(rustix::fs::fgetxattr(file, Self::ATTRIBUTE, &mut bytes[..]))?;
        Ok(len.map(|len| Self(bytes[..len].to_vec())))
    }

    /// Sets the file's permission bits too.
    fn apply_to(&self, file: &File) -> io::Result<()> {
        Ok(rustix::fs::fsetxattr(file, Self::ATTRIBUTE, &self.0, rustix::fs::XattrFlags::empty())?)
    }

    fn remove_from(file: &File) -> io::Result<()> {
        match Self::of(file)? {
            Some(_) => Ok(rustix::fs::fremovexattr(file, Self::ATTRIBUTE)?),
            None => Ok(()),
        }
    }

    /// `None` if the file has no ACL, or its file system has none.
    fn if_present<T>(result: rustix::io::Result<T>) -> io::Result<Option<T>> {
        use rustix::io::Errno;
        match result {
            Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS) => Ok(None),
            result => Ok(Some(result?)),
        }
    }
}

/// Elsewhere, ACLs are not read.
#[cfg(not(target_os = "linux"))]
impl Acl {
    fn of(_: &File) -> io::Result<Option<Self>> {
        Ok(None)
    }

    fn apply_to(&self, _: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn remove_from(_: &File) -> io::Result<()> {
        Ok(())
    }
}
