//! `list`, `unpack` and `remove` choose members in one way.

use super::*;

fn collection() -> Folder {
    let folder = Folder::new();
    let script = r"mkdir -p in/{one,two} d; for name in in/{a.fa,b.fasta,bare,one/twin.fa,two/twin.fa,d.fa,'x[1].fa'}; do printf '>%s\nACGT\n' $name >$name; done
        echo notes >in/README; echo other >d/e; repair pack -q -o a.rp in d";
    folder.shell(script).succeeds();
    folder
}

/// The members that a choice stands for, which must be the same for each command.
fn chosen(folder: &Folder, choice: &str) -> String {
    let script = format!(
        "repair list a.rp {choice} >listed; rm -rf out; repair unpack -v a.rp -C out {choice} 2>&1 | sed 's/^repair: //' | cmp - listed
        cp a.rp b.rp; repair remove b.rp {choice}; repair list a.rp | (grep -vxFf listed || true) | cmp - <(repair list b.rp); cat listed"
    );
    string(folder.shell(&script).succeeds())
}

#[test]
fn paths_lists_and_globs_choose_what_tar_does() {
    let folder = collection();
    let choices = [
        "in/one d/e",
        "in/two/ in/a.fa",
        "--files-from <(echo d; echo in/README) in/a.fa",
        "--wildcards '*.fa'",
        "--wildcards 'in/?.f*' 'i?/t?o'",
        "--wildcards 'in/*'",
        "--wildcards '*/[[:upper:]]*' d",
        r"--wildcards 'in/x\[*'",
        "'in/x[1].fa'",
    ];
    for choice in choices {
        let theirs = string(folder.shell(&format!("tar -I repair -tf a.rp {choice}")).succeeds());
        assert_eq!(chosen(&folder, choice), theirs, "{choice}");
    }
    assert_eq!(
        chosen(&folder, r"--files-from <(printf '\xEF\xBB\xBFd/e\r\n\r\nb\r\n')"),
        "in/b.fasta\nd/e\n"
    );
    assert_eq!(folder.repair("list a.rp --files-from /dev/null").succeeds(), b"");
    folder.repair("list a.rp *.fa").fails(1, "a pattern needs --wildcards");
    folder
        .pipe("list a.rp --files-from -", b"d\nin \n")
        .fails(1, "line 2, which begins or ends with a blank");
}

#[test]
fn a_sample_is_chosen_where_no_path_is_the_same() {
    let folder = collection();
    assert_eq!(chosen(&folder, "b bare a"), "in/a.fa\nin/b.fasta\nin/bare\n");
    assert_eq!(chosen(&folder, "d"), "d/\nd/e\n");
    for command in ["list", "unpack -c", "remove"] {
        folder.repair(&format!("{command} a.rp twin")).fails(1, "such as in/one/twin.fa and in/two/twin.fa");
        folder.repair(&format!("{command} a.rp README")).fails(1, "README: no member has this name");
    }
    assert_eq!(
        string(folder.repair("list --samples a.rp").succeeds()),
        "a\nb\nbare\nd\nin/one/twin.fa\nin/two/twin.fa\nx[1]\n"
    );
    assert_eq!(string(folder.repair("list --samples a.rp in/two b").succeeds()), "b\nin/two/twin.fa\n");
}
