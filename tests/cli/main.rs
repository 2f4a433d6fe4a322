//! The built binary, driven as a user would.

#![cfg(unix)]

mod bad_input;
mod exchange;
mod golden;
mod grep;
mod options;
mod pipelines;
mod queries;
mod safety;
mod samples;
mod support;
mod talk;
