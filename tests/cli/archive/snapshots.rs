//! The options of a nightly job, beside GNU tar's.

use super::*;

fn site() -> Folder {
    let folder = Folder::new();
    let script = "mkdir -p site/{cache,sub/cache,sub/deep} other; cd site; for name in a a.tmp .tmp cache/b sub/{c.tmp,cache/d,deep/e,cached}; do
        echo $name >$name; done; ln a sub/hard; echo f >../other/f";
    folder.shell(script).succeeds();
    folder
}

#[test]
fn exclude_and_directory_choose_what_tar_does() {
    let folder = site();
    let calls = [
        "--exclude '*.tmp' site",
        "--exclude cache site",
        "--exclude sub/cache --exclude '[ab]' site/",
        "--exclude 'site/*/d*' site",
        "--exclude ./cache -C site .",
        "--exclude 'sub/*' -C site .",
        "--exclude sub site/sub/deep/e other",
        "--exclude site -C site a",
        "other -C site a -C sub deep -C ../../other f",
        "-C site --files-from <(echo cache; echo a.tmp)",
    ];
    for call in calls {
        let ours = folder.shell(&format!("repair pack -c {call} | repair list -")).succeeds();
        let theirs =
            folder.shell(&format!(r"tar -c --sort=name {call} | tar -t | sed 's,^\./,,; /^$/d'")).succeeds();
        assert_eq!(string(ours), string(theirs), "{call}");
    }
    folder.repair("pack -c a -C site").fails(2, "only to the paths after it");
}

#[test]
fn components_are_stripped_as_tar_does() {
    let folder = site();
    for (paths, count) in [("site", 1), ("site", 2), ("./site", 2), ("site other", 9)] {
        let script = format!(
            "rm -rf ours theirs; mkdir ours theirs; tar -I repair --sort=name --exclude hard -cf a.rp {paths}
            tar -I repair -xf a.rp --strip-components {count} -C theirs; repair unpack a.rp --strip-components {count} -C ours"
        );
        folder.shell(&script).succeeds();
        assert_eq!(string(describe(&folder, "ours")), string(describe(&folder, "theirs")), "{paths} {count}");
    }
}

#[test]
fn each_night_gets_a_name_of_its_own() {
    let folder = site();
    let script = "repair add site.rp --prefix monday -C site .; repair pack -c --prefix ./monday/ -C site . | cmp - site.rp
        cp -a site before; echo new >site/a; repair add site.rp --prefix tuesday -C site .
        repair unpack site.rp --strip-components 1 -C old monday; repair unpack site.rp --strip-components 1 -C new tuesday";
    folder.shell(script).succeeds();
    assert!(
        describe(&folder, "old") == describe(&folder, "before")
            && describe(&folder, "new") == describe(&folder, "site")
    );
    folder.repair("add site.rp --prefix monday -C site .").fails(1, "is already in the archive");

    let script = "umask 027; yes row | head -c 99999 | repair add db.rp --stdin-name 1.sql; echo two | gzip | repair add db.rp --unzip --prefix old --stdin-name 2.sql.gz
        tar -I repair -xOf db.rp 1.sql | cmp - <(yes row | head -c 99999); repair unpack -c db.rp old/2.sql; repair list -v db.rp | cut -c-10";
    assert_eq!(string(folder.shell(script).succeeds()), "two\n-rw-r-----\n-rw-r-----\n");
    folder.pipe("add db.rp --stdin-name 1.sql", b"again").fails(1, "1.sql: is already in the archive");
    folder.repair("add db.rp --stdin-name 3.sql").fails(0, "standard input: it is empty");
    folder.repair("add db.rp -").fails(1, "--stdin-name");
    for bad in
        ["--stdin-name ../up", "--stdin-name folder/", "--prefix a/.. site", "--stdin-name a --files-from -"]
    {
        folder.repair(&format!("add db.rp {bad}")).exits(2);
    }
    folder.shell("repair site/a.tmp; repair add site/a.tmp.rp --stdin-name b").fails(1, "it is no archive");
}

#[test]
fn several_first_nights_at_once_lose_nothing() {
    let folder = Folder::with_text(&history(3000, 5));
    let script = "for name in a b c; do repair add -q new.rp --stdin-name $name <text & done; wait; repair list new.rp | sort";
    assert_eq!(folder.shell(script).succeeds(), b"a\nb\nc\n");
}

#[test]
fn what_cannot_be_read_need_not_stop_the_job() {
    let folder = site();
    let script = "repair pack -o old.rp site/a.tmp; chmod 0 site/a.tmp site/cache; echo fork >site/._a.fa.gz; seq 9 | gzip | head -c -3 >site/cut.gz";
    folder.shell(script).succeeds();
    let script = "repair pack --unzip --ignore-failed-read -o a.rp site missing
        tar -c --sort=name --ignore-failed-read --exclude '*.gz' site missing 2>/dev/null | tar -t | diff - <(repair list a.rp)";
    let told = folder.shell_without_privileges(script).fails(0, "site/a.tmp: left out: Permission denied");
    assert_eq!(told.lines().count(), 5, "{told}");
    // The member that an unreadable file would have replaced stays.
    let run = folder.shell_without_privileges(
        "repair add -qf --ignore-failed-read old.rp site/a.tmp other; repair unpack -c old.rp",
    );
    assert_eq!(run.succeeds(), b"a.tmp\nf\n");
    folder.repair("add --ignore-failed-read old.rp -C unmounted .").fails(1, "unmounted: No such file");
    folder.shell("chmod 700 site/cache").succeeds();
}
