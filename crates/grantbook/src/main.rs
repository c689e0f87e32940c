//! The `grantbook` binary.

mod cli;
mod logging;
mod node;
mod settings;

use std::process::ExitCode;

use clap::Parser;

// A node holds millions of small rows, which this allocator packs tighter and frees faster than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    cli::Cli::parse().run().await.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
