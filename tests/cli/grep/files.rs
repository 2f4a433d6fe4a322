//! Plain and zipped files beside `.rp` files, and `--include`.

use super::*;

fn logs() -> Folder {
    let folder = Folder::with_text(b"one\ntwo");
    let script = "mkdir -p logs/old; cp text logs/app.log; repair <text >logs/app.log.1.rp; touch logs/empty
        gzip <text >logs/app.log.2.gz; xz <text >logs/old/app.log.3.xz; zstd <text >logs/old/app.log.4.zst
        bzip2 <text >logs/old/db.bz2; repair <text >logs/unnamed";
    folder.shell(script).succeeds();
    folder
}

#[test]
fn each_kind_of_file_is_known_by_its_contents() {
    let folder = logs();
    let found =
        string(folder.shell("cd logs; repair grep -hnb two app* old/* empty unnamed <(cat *.gz)").succeeds());
    assert_eq!(found, "2:4:two\n".repeat(8));
    folder.shell("cp text text.rp; repair grep two text.rp").fails(2, "not a .rp file");
    folder.shell("repair grep two <text").fails(2, "not a .rp file");
    folder.shell("repair grep -q y <(yes | gzip)").succeeds();
}

#[test]
fn trouble_in_a_zipped_file_is_told() {
    let folder = logs();
    let run = folder.shell("head -c -1 logs/*.gz >cut.gz; repair grep -sc o cut.gz text");
    assert!(run.stderr().contains("cut.gz: the gzip data is cut short"));
    assert_eq!(string(run.exits(2)), "cut.gz:1\ntext:2\n");
    let refusal = folder.repair("grep -m 9M two logs/old/app.log.3.xz").fails(2, "would do");
    let cap = refusal.split_whitespace().nth_back(2).unwrap();
    assert_eq!(folder.repair(&format!("grep -m {cap} two logs/old/app.log.3.xz")).succeeds(), b"two\n");
}

#[test]
fn include_picks_the_files_that_grep_picks() {
    let folder = logs();
    assert_eq!(folder.repair("grep -rl two logs").succeeds(), b"logs/app.log.1.rp\n");
    let globs =
        ["'app.log*'", "'*.gz' --include '*.?z*'", "'[!a]*'", "'old/*'", "'l*z'", r"'app\.log'", "none"];
    for glob in globs {
        for files in ["-r logs", "logs/app* logs/old/* missing", "- logs/app.log <logs/unnamed"] {
            let [ours, theirs] = ["repair grep", "grep"].map(|program| {
                folder
                    .shell(&format!("({program} -sL absent --include {glob} {files} || echo $?) | sort"))
                    .succeeds()
            });
            assert_eq!(string(ours), string(theirs), "{glob} {files}");
        }
    }
}
