//! Delta frames: every command gives what it gives on the exact file, and `add` leaves the earlier frames alone.

use crate::support::*;

const LAYOUTS: [&str; 2] = ["", "--seekable"];

/// The records of a FASTA file, each of which is a near copy of the others.
fn genome_files(bases: usize, copies: usize) -> Vec<Vec<u8>> {
    let all = string(fasta(bases, copies));
    all.split('>').skip(1).map(|record| format!(">{record}").into_bytes()).collect()
}

/// `exact.rp` and `delta.rp` hold the files `0.fa` and up. The second got them one by one.
fn grown_archive(layout: &str) -> Folder {
    let folder = Folder::new();
    for (number, genome) in genome_files(20_000, 5).iter().enumerate() {
        folder.write(format!("{number}.fa"), genome);
    }
    folder
        .shell(&format!(
            "repair pack {layout} -o exact.rp ?.fa
            repair pack {layout} -o delta.rp 0.fa 1.fa
            cp delta.rp released.rp
            repair add --delta delta.rp 2.fa
            repair add delta.rp 3.fa
            repair add delta.rp 4.fa"
        ))
        .succeeds();
    folder
}

/// Where each frame starts. No test has the magic within a body.
fn frame_starts(file: &[u8]) -> Vec<usize> {
    (0..file.len()).filter(|&start| file[start..].starts_with(b"\x89RP\n")).collect()
}

#[track_caller]
fn assert_same_answers(folder: &Folder, commands: &[&str]) {
    for command in commands {
        let answer = |file: &str| folder.shell(&command.replace("FILE", file)).succeeds();
        let expected = answer("exact.rp");
        assert!(!expected.is_empty() && answer("delta.rp") == expected, "{command}");
    }
}

#[test]
fn an_archive_that_has_grown_answers_as_the_exact_one() {
    for layout in LAYOUTS {
        let folder = grown_archive(layout);
        let listing = string(folder.repair("faidx exact.rp").succeeds());
        let last = listing.lines().last().unwrap().split('\t').next().unwrap();
        let region = format!("repair faidx FILE {last}:9000-9099");
        let bases = string(folder.shell(&region.replace("FILE", "exact.rp")).succeeds());
        let primer = format!("repair locate -i -m 1 -p {} FILE", &bases.lines().nth(1).unwrap()[..20]);
        let commands = [
            "repair -dc FILE",
            "cat FILE | repair -d",
            "tar -I repair -tf FILE",
            "repair list -v FILE",
            "repair unpack -c FILE 3.fa",
            "repair faidx FILE",
            &region,
            &primer,
            "repair grep -n GATTA FILE",
            "repair extract FILE --offset 70000 --length 500",
            "repair extract FILE --lines 900-910",
            "repair decompress --salvage -c FILE",
            "repair export -f FILE -o grammar; repair import grammar -c | repair -d",
            "repair repack --seekable -c FILE | repair -d",
            "repair repack -c FILE | repair -d",
        ];
        assert_same_answers(&folder, &commands);
        let stats = folder.stats("delta.rp");
        assert_eq!((&stats["frames"], &stats["members"]), (&4.into(), &5.into()));
        assert_eq!(stats["original_bytes"], folder.stats("exact.rp")["original_bytes"]);
        // The genomes differ in strand, case and wrapping.
        assert!(stats["copied_bytes"].as_u64().unwrap() > 54_000, "{stats}");
    }
}

#[test]
fn add_keeps_the_earlier_bodies_and_rebuild_gives_the_exact_file() {
    for layout in LAYOUTS {
        let folder = grown_archive(layout);
        let released = folder.read("released.rp");
        let body = &released[55..frame_starts(&released)[1]];
        assert!(folder.read("delta.rp").windows(body.len()).any(|window| window == body));
        folder.repair(&format!("repack --rebuild {layout} delta.rp")).succeeds();
        assert!(folder.read("delta.rp") == folder.read("exact.rp"));
    }
}

#[test]
fn a_stream_in_delta_frames_is_searched_and_exported_as_one_grammar() {
    let text = history(3000, 12);
    for layout in LAYOUTS {
        let folder = Folder::with_text(&text);
        let options = format!("compress --delta --block-size 30000 {layout}");
        folder.repair(&format!("{options} text -o delta.rp")).succeeds();
        folder.repair("compress text -o exact.rp").succeeds();
        let delta = folder.read("delta.rp");
        assert!(folder.pipe(&format!("{options} -T1 --verify"), &text).succeeds() == delta);
        let blocks = folder.pipe(&format!("compress --block-size 30000 {layout}"), &text).succeeds();
        assert!(delta.len() < blocks.len() / 2, "{} of {}", delta.len(), blocks.len());
        let word = string(text[..40].split(|byte| !byte.is_ascii_alphabetic()).next().unwrap().to_vec());
        let commands = [
            &format!("repair grep -nb -C1 {word} FILE"),
            &format!("cat FILE | repair grep -vc {word}"),
            "repair extract FILE --tail 7",
            "cat FILE | repair extract --offset 100000 --length 99",
            "cat FILE FILE | repair -d",
            "repair export -f FILE -o grammar; repair import grammar -c | repair -d",
        ];
        assert_same_answers(&folder, &commands);
        let rebuilt = folder.repair(&format!("repack --rebuild --delta {layout} -c delta.rp")).succeeds();
        assert!(rebuilt == folder.pipe(&format!("compress --delta {layout}"), &text).succeeds());
    }
}

#[test]
fn large_members_get_a_frame_each_and_small_ones_share_one() {
    let folder = Folder::new();
    let large = noise(1 << 20);
    for name in ["a", "b"] {
        folder.write(name, &large);
    }
    for name in ["c", "d", "e"] {
        folder.write(name, &history(200, 1));
    }
    folder.repair("pack --delta -o all.rp a b c d e").succeeds();
    assert_eq!(folder.stats("all.rp")["frames"], 3);
    assert!(folder.read("all.rp").len() < large.len() + 4000);
    assert!(folder.repair("unpack -c all.rp b").succeeds() == large);
    assert!(folder.repair("repack --rebuild --delta -c all.rp").succeeds() == folder.read("all.rp"));
}

#[test]
fn every_golden_file_can_be_added_to() {
    let golden = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    for name in [
        "v1-empty",
        "v1-stored",
        "v1-frames",
        "v1-four-byte-symbols",
        "v2-seekable-filtered",
        "v3-closed-run",
    ] {
        let folder = Folder::new();
        std::fs::copy(golden.join(format!("{name}.rp")), folder.path("a.rp")).unwrap();
        let original = folder.repair("-dc a.rp").succeeds();
        let before = folder.read("a.rp").len();
        folder.write("again", &original);
        folder.repair("add -q --delta a.rp again").succeeds();
        assert!(folder.repair("-dc a.rp").succeeds() == original.repeat(2), "{name}");
        assert!(folder.read("a.rp").len() < before + 900, "{name}");
    }
}

#[test]
fn members_can_be_replaced_and_removed() {
    let folder = grown_archive("--seekable");
    folder.write("2.fa", &genome_files(20_000, 6)[5]);
    folder
        .shell(
            "for file in exact delta; do repair add -f $file.rp 2.fa; repair remove $file.rp 0.fa 4.fa; done",
        )
        .succeeds();
    assert_same_answers(&folder, &["repair -dc FILE"]);
    folder.shell("repair add exact.rp 4.fa; repair add delta.rp 4.fa").succeeds();
    assert_same_answers(&folder, &["repair -dc FILE"]);
    assert!(folder.stats("delta.rp")["copied_bytes"].as_u64().unwrap() > 0);
}

#[test]
fn damage_costs_only_what_depends_on_it() {
    let folder = Folder::new();
    let first = history(2000, 1);
    let second = genomes(9000, 1);
    for (name, text) in [("first", &first), ("second", &second)] {
        folder.write(name, text);
    }
    folder
        .shell(
            "repair --delta first -o a.rp; for name in second first second; do repair add a.rp $name; done",
        )
        .succeeds();
    let sound = folder.read("a.rp");
    let starts = frame_starts(&sound);
    // In the second frame's body, and in its header.
    for flipped in [starts[1] + 200, starts[1] + 9] {
        let mut damaged = sound.clone();
        damaged[flipped] ^= 1;
        folder.write("damaged.rp", &damaged);
        assert!(folder.repair("-dc damaged.rp").exits(1) == first);
        assert!(folder.repair("decompress --salvage -c damaged.rp").exits(1) == first.repeat(2));
    }
}

#[test]
fn a_wrong_or_missing_base_is_damage() {
    let folder = Folder::new();
    folder.write("genomes", &fasta(9000, 2));
    // One original has two texts, with and without the filter.
    let grow = |options: &str| {
        folder
            .shell(&format!("repair -f --delta {options} genomes -o a.rp; repair add {options} a.rp genomes"))
            .succeeds();
        let file = folder.read("a.rp");
        let (base, delta) = file.split_at(frame_starts(&file)[1]);
        (base.to_vec(), delta.to_vec())
    };
    let (_, delta) = grow("");
    let (other_base, _) = grow("--filter none");
    let len = folder.read("genomes").len();
    for (file, given) in [([other_base, delta.clone()].concat(), len), (delta, 0)] {
        folder.write("b.rp", &file);
        folder.repair(&format!("extract b.rp --offset {} --length 9", len + 99)).fails(1, "damaged");
        assert_eq!(folder.repair("-dc b.rp").exits(1).len(), given);
        assert_eq!(folder.repair("decompress --salvage -c b.rp").exits(1).len(), given);
    }
}

#[test]
fn a_base_that_does_not_fit_is_left_with_a_warning() {
    let folder = Folder::with_text(&noise(3 << 20));
    let run = folder.repair("compress --delta --block-size 256k -m 12M text");
    run.fails(0, "without copies");
    assert!(folder.repair("-dc -m 12M text.rp").succeeds() == folder.read("text"));
    // With more memory, the file goes on as it was asked to.
    folder.repair("add text.rp text").succeeds();
    assert!(folder.read("text.rp").len() < (3 << 20) + 10_000);
}

#[test]
fn the_frames_that_add_has_read_leave_it_room_under_a_cap() {
    let folder = Folder::new();
    let bases: Vec<u8> = noise(7 * 150_000).iter().map(|byte| b"acgt"[usize::from(byte % 4)]).collect();
    for (number, part) in bases.chunks(150_000).enumerate() {
        folder.write(format!("{number}.txt"), part);
        folder.repair(&format!("add -q --delta --seekable -m 16M all.rp {number}.txt")).succeeds();
    }
    assert!(folder.repair("unpack -c all.rp").succeeds() == bases);
}

#[test]
fn add_goes_on_as_the_file_was_asked_for() {
    let folder = Folder::with_text(&history(1500, 8));
    folder.write("noise", &noise(300));
    folder.shell("repair --seekable noise -o a.rp; repair add a.rp text").succeeds();
    assert!(folder.read("a.rp") == folder.shell("cat noise text | repair --seekable").succeeds());
}

#[test]
fn frames_that_were_split_for_want_of_memory_are_not_taken_for_blocks() {
    let folder = Folder::with_text(&noise(500_001).repeat(2));
    folder.write("more", b"abc");
    folder.repair("pack -m 9M -o a.rp text").fails(0, "several frames");
    folder.shell("repair add a.rp more; repair pack -o at-once.rp text more").succeeds();
    assert!(folder.read("a.rp") == folder.read("at-once.rp"));
}

#[test]
fn any_series_of_changes_answers_as_the_exact_archive() {
    let genomes = genome_files(3000, 8);
    for seed in 0..4 {
        let folder = Folder::new();
        let mut dice = Dice(seed);
        let layout = LAYOUTS[dice.below(2)];
        for (number, genome) in genomes.iter().enumerate() {
            // Some end at the edge of a tar's block, where the end mark follows at once.
            let len = if dice.below(2) == 0 { genome.len() } else { genome.len() / 512 * 512 };
            let name = format!("{}.fa", if dice.below(4) == 0 { dice.below(number + 1) } else { number });
            folder.write(&name, &[&genome[..len - 1], b"\n"].concat());
            let delta = if number > seed as usize { "--delta" } else { "" };
            folder
                .shell(&format!(
                    "repair add -f exact.rp {name}; repair add -f {layout} {delta} delta.rp {name}"
                ))
                .succeeds();
        }
        let commands = [
            "repair -dc FILE",
            "repair grep -nb GATT FILE",
            "repair locate -i -m 1 -p GATTACA FILE",
            "repair faidx FILE 'copy3@*:100-200' 'copy7@*'",
        ];
        assert_same_answers(&folder, &commands);
    }
}

#[test]
fn a_member_that_shares_only_its_header_survives_damage_to_the_first() {
    let folder = Folder::with_text(&history(4000, 1));
    folder.write("x.fa", &fasta(90_000, 1));
    folder.shell("repair add --delta a.rp text; repair add a.rp x.fa").succeeds();
    let mut damaged = folder.read("a.rp");
    damaged[200] ^= 1;
    folder.write("a.rp", &damaged);
    assert!(folder.repair("unpack -c a.rp x.fa").0.stdout == folder.read("x.fa"));
}

#[test]
fn joined_archives_are_rebuilt_whole() {
    let folder = Folder::with_text(&history(100, 2));
    let script =
        "cp text b; cp text c; (repair pack -c text; repair pack -c b) > a.rp; repair add --delta a.rp c
        repair -dc a.rp > before; repair repack --rebuild a.rp; repair -dc a.rp | cmp - before";
    folder.shell(script).succeeds();
}
