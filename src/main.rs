//! `repair`: exact Re-Pair compression for large, repetitive files.

mod archive;
mod cli;
mod engine;
mod environment;
mod exchange;
mod fasta;
mod filter;
mod format;
mod grammar;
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
    cli::run()
}
