//! Permissions and times carry over, and nobody gains access.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::time::{Duration, SystemTime};

use super::{mode, start_waiting};
use crate::support::*;

#[test]
fn permissions_and_times_carry_over_both_ways() {
    let folder = Folder::with_text(b"dated");
    let time = SystemTime::UNIX_EPOCH + Duration::new(1_234_567_890, 123_456_789);
    File::open(folder.path("text")).unwrap().set_modified(time).unwrap();
    fs::set_permissions(folder.path("text"), Permissions::from_mode(0o451)).unwrap();
    for (command, made) in [("compress --rm text", "text.rp"), ("decompress text.rp", "text")] {
        folder.shell(&format!("umask 077; repair {command}")).succeeds();
        assert_eq!(
            (mode(&folder, made), fs::metadata(folder.path(made)).unwrap().modified().unwrap()),
            (0o451, time)
        );
    }
}

#[test]
fn a_private_files_output_is_private_from_the_start() {
    let folder = Folder::with_text(&history(30_000, 30));
    fs::set_permissions(folder.path("text"), Permissions::from_mode(0o600)).unwrap();
    let child = start_waiting(&folder, "umask 0; exec repair compress text");
    // The temporary file, or else the finished one.
    let name = folder.names().into_iter().find(|name| name != "text").unwrap();
    let seen = fs::metadata(folder.path(name)).or_else(|_| fs::metadata(folder.path("text.rp"))).unwrap();
    Run(child.wait_with_output().unwrap()).succeeds();
    assert_eq!((seen.mode() & 0o777, mode(&folder, "text.rp")), (0o600, 0o600));
}

#[test]
fn output_from_standard_input_follows_the_umask() {
    let folder = Folder::with_text(b"text");
    folder
        .shell("umask 027; echo piped | repair compress -o a; chmod 777 text; repair compress -o b <text")
        .succeeds();
    assert_eq!((mode(&folder, "a"), mode(&folder, "b")), (0o640, 0o640));
}

fn acl(folder: &Folder, name: &str) -> String {
    string(folder.shell(&format!("echo $(getfacl --omit-header --numeric {name})")).succeeds())
}

#[test]
fn an_acl_carries_over_or_else_narrows_the_mode() {
    let folder = Folder::with_text(b"text");
    for (entries, narrowed) in
        [("u:4242:rw,g::-,o::-", 0o600), ("u:4242:rw,g::r,o::r", 0o644), ("u:4242:-,g::r,o::r", 0o600)]
    {
        folder.shell(&format!("setfacl --set u::rw,{entries} text; repair -f text")).succeeds();
        assert_eq!(acl(&folder, "text.rp"), acl(&folder, "text"));
        folder.with_faults(&["fsetxattr:error=EOPNOTSUPP"], "-f text").succeeds();
        assert_eq!(mode(&folder, "text.rp"), narrowed, "{entries}");
    }
}

#[test]
fn a_folders_default_acl_lets_nobody_into_a_copy() {
    let folder = Folder::with_text(b"text");
    folder.shell("chmod 640 text; setfacl -d -m u:4242:rw .; repair text").succeeds();
    assert_eq!(acl(&folder, "text.rp"), "user::rw- group::r-- other::---\n");
}

#[test]
fn under_another_group_nobody_gains_access() {
    let folder = Folder::with_text(b"text");
    for (change, narrowed) in [
        ("chmod 664", 0o644),
        ("chmod 606", 0o600),
        ("chmod 756", 0o744),
        ("setfacl --set u::rw,u:4242:rw,g::-,o::r", 0o600),
    ] {
        folder.shell(&format!("{change} text")).succeeds();
        folder.with_faults(&["fchown:error=EPERM"], "-f text").succeeds();
        assert_eq!(mode(&folder, "text.rp"), narrowed, "{change}");
    }
}
