//! Input that cannot shrink is stored without the engine, and nothing else is.

use crate::support::*;

#[test]
fn noise_is_stored_alike_from_a_file_and_a_pipe_under_any_cap() {
    let text = noise(6_000_003);
    let folder = Folder::with_text(&text);
    // The engine could not make one frame of this under the cap, and would warn.
    let stored = folder.repair("compress -c -m 8M text").succeeds();
    for cap in ["", "-m 8M", "-m min", "-m 2x"] {
        assert!(folder.pipe(&format!("compress {cap}"), &text).succeeds() == stored, "{cap}");
    }
    folder.write("text.rp", &stored);
    let stats = folder.stats("text.rp");
    assert_eq!((&stats["layout"], &stats["frames"]), (&"stored".into(), &1.into()));
    assert!(folder.repair("decompress -c text.rp").succeeds() == text);
}

#[test]
fn what_only_begins_as_noise_still_shrinks() {
    let start = noise(1_200_000);
    for rest in [&start[..400_000], &history(3000, 30)] {
        let text = [&start, rest].concat();
        let folder = Folder::with_text(&text);
        let packed = folder.repair("compress -c text").succeeds();
        assert!(packed.len() < text.len() / 10 * 9 && folder.pipe("compress", &text).succeeds() == packed);
        assert!(folder.pipe("decompress", &packed).succeeds() == text);
    }
}

#[test]
fn the_minimal_cap_warns_of_data_that_frees_no_memory() {
    let folder = Folder::with_text(&noise(350_000).repeat(2));
    folder.repair("compress -m min text").fails(0, "square of its size");
}
