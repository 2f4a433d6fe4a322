//! Files that are cut or damaged: what the error says, and what can be salvaged.

use super::*;
use crate::format::container::{CRC_BYTES, PAGE_BYTES};

fn noise(len: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(12);
    (0..len).map(|_| random.u8(..)).collect()
}

#[test]
fn every_truncation_and_every_flipped_bit_is_named() {
    let grammar = build(&near_copies(b"ACGT", 300, 5), &Recipe::default());
    for (layout, threads) in LAYOUTS.into_iter().zip([1, 2]) {
        let first = write(contents_of(&grammar), layout);
        let file = [&first[..], &stored(b"too short to pay")].concat();
        assert!(matches!(restore(&[]), Err(Error::Empty)));
        for len in (1..file.len()).filter(|&len| len != first.len()) {
            let result = restore_into(&file[..len], threads, &mut io::sink());
            assert!(matches!(result, Err(Error::Truncated { at }) if at == len as u64), "cut at {len}");
        }
        for bit in 0..8 * file.len() {
            let mut damaged = file.clone();
            let mut text = Vec::new();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let result = restore_into(&damaged, threads, &mut text);
            assert!(
                matches!(result, Err(Error::Damaged { from, to }) if (from..=to).contains(&(bit as u64 / 8))),
                "bit {bit}"
            );
            assert_eq!(
                text.len(),
                if bit / 8 < first.len() { 0 } else { 1500 },
                "damaged bytes were written"
            );
        }
    }
}

#[test]
fn pages_in_the_wrong_order_are_damage() {
    let text = noise(2 * PAGE_BYTES);
    let mut file = stored(&text);
    assert_eq!(restore(&file).unwrap(), text);
    file[HEADER_BYTES..].rotate_left(PAGE_BYTES + CRC_BYTES);
    assert!(matches!(restore(&file), Err(Error::Damaged { .. })));
}

#[test]
fn a_walk_gives_the_text_or_names_the_damage_in_its_way() {
    let random = &mut Rng::with_seed(14);
    let fasta = collection(random, 100_000, 3);
    let file = write(filtered(&fasta), Layout::Seekable);
    let mut outcomes = [0, 0];
    for _ in 0..300 {
        let mut damaged = file.clone();
        let at = random.usize(HEADER_BYTES..file.len());
        let start = random.usize(..fasta.len() - 9);
        let is_cut = random.u8(..4) == 0;
        if is_cut {
            damaged.truncate(at)
        } else {
            damaged[at] ^= 1
        }
        let result = walk(&damaged, start as u64..start as u64 + 9);
        outcomes[usize::from(result.is_ok())] += 1;
        match result {
            Ok(part) => assert_eq!(part, fasta[start..][..9]),
            Err(Error::Damaged { from, to }) => assert!((from..=to).contains(&(at as u64))),
            Err(error) => assert!(is_cut && matches!(error, Error::Truncated { .. }), "{error}"),
        }
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

fn salvage(file: &[u8]) -> (Vec<u8>, Vec<Loss>) {
    let mut text = Vec::new();
    let mut losses = Vec::new();
    let written =
        read(file, |reader| crate::format::salvage(reader, &mut text, NO_TAR, &mut |loss| losses.push(loss)))
            .unwrap();
    assert_eq!(written, text.len() as u64);
    (text, losses)
}

#[test]
fn salvage_gives_the_text_before_the_damage_and_every_whole_frame() {
    let fasta = collection(&mut Rng::with_seed(15), 700_000, 2);
    let noise = noise(3 * PAGE_BYTES);
    let compact = write(filtered(&fasta), Layout::Compact);
    let seekable = repack(&compact, Layout::Seekable).unwrap();
    let first = stored(b"first");
    let last = stored(b"last");
    for (frame, text) in [(compact, &fasta), (seekable, &fasta), (stored(&noise), &noise)] {
        let file = [&first[..], &frame, &last].concat();
        let at = first.len() + frame.len() / 10 * 9;
        let mut flipped = file.clone();
        flipped[at] ^= 1;
        let with_a_gap = [&file[..at], &file[at + 7..]].concat();
        for (damaged, end) in [(&flipped[..], &b"last"[..]), (&with_a_gap, b"last"), (&file[..at], b"")] {
            let (salvaged, losses) = salvage(damaged);
            let saved = salvaged.strip_prefix(b"first").unwrap().strip_suffix(end).unwrap();
            assert!(text.starts_with(saved) && saved.len() > text.len() / 10, "{}", saved.len());
            let [Loss { after, lost, .. }] = losses[..] else { panic!("one loss is expected") };
            let position = 5 + saved.len() as u64;
            let missing = (text.len() - saved.len()) as u64;
            assert_eq!((after, lost), (position, Lost::Bytes { start: Some(position), len: missing }));
        }
        let mut headless = file;
        headless[first.len() + 9] ^= 1;
        let (salvaged, losses) = salvage(&headless);
        assert!(
            salvaged == b"firstlast" && matches!(losses[..], [Loss { after: 5, lost: Lost::Unknown, .. }])
        );
    }
}

#[test]
fn salvage_takes_no_file_within_a_stored_frame_for_a_frame() {
    let noise = noise(3 * PAGE_BYTES);
    let text = [&stored(b"inner"), &noise[..], &stored(b"inner")].concat();
    let file = stored(&text);
    let mut padded = [&file[..], &[0; 700]].concat();
    padded[PAGE_BYTES + 900] ^= 1;
    for damaged in [&file[..PAGE_BYTES + 900], &padded] {
        assert!(salvage(damaged).0 == text[..PAGE_BYTES]);
    }
}
