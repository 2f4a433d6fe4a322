//! Finding FASTA records in a `.rp` file by name, and printing their bases, as `samtools faidx` does.

mod bases;
mod finder;
mod listing;
mod records;

pub use bases::{Style, Width, write_bases};
pub use finder::{Finder, Found, Holder, in_every_sample};
pub use listing::list;
