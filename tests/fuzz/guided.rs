//! The entry point for libFuzzer. `src/main.rs` includes it under `--cfg fuzzing`, in place of `main`.

mod case;

use std::path::PathBuf;
use std::sync::LazyLock;

/// libFuzzer ends the process without unwinding, so `run` makes and removes the folder that this lies in.
static FILE: LazyLock<PathBuf> =
    LazyLock::new(|| std::env::temp_dir().join(format!("{}.rp", std::process::id())));

/// # Safety
///
/// `input` must point to `len` readable bytes.
#[unsafe(export_name = "LLVMFuzzerTestOneInput")]
unsafe extern "C" fn test_one_input(input: *const u8, len: usize) -> i32 {
    // SAFETY: libFuzzer passes a buffer of this length, which is not null even if it is empty.
    let input = unsafe { std::slice::from_raw_parts(input, len) };
    if let Some(case) = case::Case::new(input) {
        std::fs::write(&*FILE, &case.file).unwrap();
        crate::cli::run([vec!["repair".into()], case.arguments(&FILE)].concat());
    }
    0
}
