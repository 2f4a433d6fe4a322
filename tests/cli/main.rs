//! The built binary, driven as a user would.

#![cfg(unix)]

mod archive;
mod bad_input;
mod best;
mod delta;
mod exchange;
mod faidx;
mod fallback;
mod filter;
mod golden;
mod grep;
mod guide;
mod locate;
mod noise;
mod options;
mod pipelines;
mod queries;
mod repack;
mod runs;
mod safety;
mod salvage;
mod samples;
mod support;
mod talk;
