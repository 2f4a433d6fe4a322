//! A file of several frames knows whether it is whole.

use crate::support::*;

const BLOCK: usize = 3000;

/// The frames of a file in which no body holds the magic.
fn frames_of(file: &[u8]) -> Vec<Vec<u8>> {
    let starts: Vec<_> = memchr::memmem::find_iter(file, b"\x89RP\n").chain([file.len()]).collect();
    starts.windows(2).map(|pair| file[pair[0]..pair[1]].to_vec()).collect()
}

#[test]
fn a_frame_that_is_cut_off_dropped_zeroed_repeated_or_swapped_is_damage() {
    let folder = Folder::new();
    let mut dice = Dice(18);
    for case in 0..50 {
        // Equal blocks give frames that differ only in their place.
        let text = [fasta(2000, 12), [b">a\n", &b"ACG\n".repeat(5000)[..]].concat()][case % 2].clone();
        let text = &text[..(2 + dice.below(4)) * BLOCK + [0, 1234][dice.below(2)]];
        let options = format!("--block-size {BLOCK} {}", ["", "--seekable"][dice.below(2)]);
        let mut frames = frames_of(&folder.pipe(&options, text).succeeds());
        let count = frames.len();
        let at = dice.below(frames.len());
        let other = (at + 1 + dice.below(count - 1)) % count;
        let block = (at * BLOCK).min(text.len())..text.len().min((at + 1) * BLOCK);
        let without_block = [&text[..block.start], &text[block.end..]].concat();
        let named = format!("bytes {} to {} of the original are missing", block.start, block.end - 1);
        let named = if at + 1 < count { &named } else { "an unknown part" };
        let (left, message) = match case % 5 {
            0 => {
                frames.truncate(at.max(1));
                (&text[..text.len().min(at.max(1) * BLOCK)], "unfinished")
            }
            1 => {
                frames.remove(at);
                (&without_block[..], named)
            }
            2 => {
                frames[at].fill(0);
                (&without_block[..], named)
            }
            3 => {
                frames.insert(at, frames[at].clone());
                (text, "nothing is missing")
            }
            _ => {
                frames.swap(at, other);
                (text, "nothing is missing")
            }
        };
        let file = frames.concat();
        folder.write("bad.rp", &file);
        let commands = [
            "test",
            "stats",
            "extract --offset 1 --length 1",
            "faidx",
            "repack -c",
            "export --format json -c",
            "grep -l A",
        ];
        for command in commands {
            folder.repair(&format!("{command} bad.rp")).exits(if command.starts_with("grep") {
                2
            } else {
                1
            });
        }
        assert!(text.starts_with(&folder.pipe("decompress", &file).exits(1)), "case {case}");
        let salvage = folder.pipe("decompress --salvage", &file);
        assert!(salvage.0.stdout == left, "case {case}: {}", salvage.stderr());
        salvage.fails(1, message);
    }
}

#[test]
fn runs_can_be_joined_and_padded_but_not_mixed() {
    let folder = Folder::new();
    let texts = [history(600, 4), history(700, 4), b"alone".to_vec()];
    let [first, second, alone] =
        texts.each_ref().map(|text| folder.pipe(&format!("--block-size {BLOCK}"), text).succeeds());
    let joined = [&first[..], &[0; 700], &alone, &second, &first, &[0; 9]].concat();
    assert!(folder.pipe("-d", &joined).succeeds() == [0, 2, 1, 0].map(|nth| &texts[nth][..]).concat());
    let mixed = [&frames_of(&first)[..2], &frames_of(&second)[2..]].concat().concat();
    folder.pipe("test", &mixed).fails(1, "does not follow");
    folder.pipe("test", &[&frames_of(&first)[0][..], &alone].concat()).fails(1, "does not follow");
}

#[test]
fn an_input_of_one_block_is_one_frame_and_full_blocks_are_closed_alike() {
    for (blocks, version) in [(1, 1), (3, 3)] {
        let text = &history(600, 4)[..blocks * BLOCK];
        let folder = Folder::with_text(text);
        let options = format!("-c --block-size {BLOCK}");
        let packed = folder.pipe(&format!("{options} -T1"), text).succeeds();
        assert!(packed[4] == version && packed == folder.repair(&format!("{options} text")).succeeds());
        folder.write("text.rp", &packed);
        assert_eq!(folder.stats("text.rp")["frames"], blocks);
    }
}

#[test]
fn a_file_that_is_still_being_written_gives_what_it_has() {
    let folder = Folder::new();
    let text = history(600, 4);
    let frames = frames_of(&folder.pipe(&format!("--block-size {BLOCK}"), &text).succeeds());
    for more in [0, 20, 100] {
        folder.write("log.rp", &[&frames[0], &frames[1], &frames[2][..more]].concat());
        for command in ["decompress -c", "extract --offset 0"] {
            let run = folder.repair(&format!("{command} log.rp"));
            assert!(run.0.stdout == text[..2 * BLOCK], "{command}");
            run.fails(1, "unfinished");
        }
    }
}
