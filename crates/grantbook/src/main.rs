//! The `grantbook` binary.

mod cli;
mod dev;
mod file;
mod logging;
mod node;
mod settings;

use std::process::ExitCode;

// A node holds millions of small rows, which this allocator packs tighter and frees faster than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    cli::run().await
}
