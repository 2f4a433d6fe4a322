//! `extract` on every kind of frame.

use crate::support::*;

/// Grammar frames of each kind, an empty one and a stored one. The last line has no newline.
pub fn mixed() -> (Folder, Vec<u8>) {
    let text = history(1500, 6);
    let parts: [(&[u8], &str); 5] = [
        (&text[..20_001], "--block-size 3001"),
        (b"", ""),
        (&noise(140_000), ""),
        (&text[20_001..30_004], "--symbol-width 4"),
        (&[&text[30_004..], b"the end"].concat(), "--variant mr"),
    ];
    let folder = Folder::with_text(&parts.map(|(bytes, _)| bytes).concat());
    folder.write(
        "text.rp",
        &parts.map(|(bytes, options)| folder.pipe(&format!("compress {options}"), bytes).succeeds()).concat(),
    );
    let text = folder.read("text");
    (folder, text)
}

#[test]
fn extract_gives_any_range() {
    let ((folder, text), mut dice) = (mixed(), Dice(4));
    let edges = [
        (0, 0),
        (0, text.len()),
        (3001, 3001),
        (20_000, 2),
        (85_537, 65_536),
        (text.len() - 3, 100),
        (text.len(), 5),
    ];
    for (offset, length) in edges
        .into_iter()
        .chain((0..40).map(|_| (dice.below(text.len()), dice.below(100_000) >> dice.below(16))))
    {
        let expected = &text[offset..text.len().min(offset + length)];
        let arguments = format!("extract --offset {offset} --length {length}");
        assert!(folder.repair(&format!("{arguments} text.rp")).succeeds() == expected, "{arguments}");
        assert!(folder.pipe(&arguments, &folder.read("text.rp")).succeeds() == expected, "{arguments}");
    }
    assert!(folder.repair("extract text.rp --offset 100k").succeeds() == text[102_400..]);
    let past = format!("extract text.rp --offset {} -o part", text.len() + 1);
    folder.repair(&past).fails(1, &format!("past the end: the original has {} bytes", text.len()));
    assert_eq!(folder.names(), ["text", "text.rp"]);
}

#[test]
fn extract_does_not_decode_the_frames_before() {
    let (folder, text) = mixed();
    let mut damaged = folder.read("text.rp");
    damaged[60] ^= 1;
    assert!(folder.pipe("extract --offset 3001 --length 50", &damaged).succeeds() == text[3001..3051]);
    folder.pipe("extract --offset 3000 --length 50", &damaged).fails(1, "damaged");
}
