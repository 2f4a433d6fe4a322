//! `repair`: exact Re-Pair compression for large, repetitive files.

#![cfg_attr(fuzzing, no_main, allow(dead_code))]

mod archive;
mod cli;
mod delta;
mod engine;
mod environment;
mod exchange;
mod fasta;
mod filter;
mod format;
mod grammar;
#[cfg(fuzzing)]
#[path = "../tests/fuzz/guided.rs"]
mod guided;
mod memory;
mod parallel;
mod pipeline;
mod query;
mod system;
mod text;
mod tokenizer;
mod unzip;
mod varint;

fn main() -> std::process::ExitCode {
    system::prepare_process();
    cli::run(std::env::args_os().collect())
}
