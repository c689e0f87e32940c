//! The process's own log, on standard error.

use std::io::IsTerminal;

use anyhow::{Result, bail};
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::settings::Env;

/// Lines go through a bounded queue, and are dropped when it is full: a stalled terminal or collector must
/// not stall a request. Dropping the guard flushes them.
pub fn start(env: &Env, default_level: Level) -> Result<WorkerGuard> {
    let level = env.parsed("GRANTBOOK_LOG")?.unwrap_or(default_level);
    let json = match env.text("GRANTBOOK_LOG_FORMAT")?.map(|format| format.to_ascii_lowercase()).as_deref() {
        None => !std::io::stderr().is_terminal(),
        Some("json") => true,
        Some("text") => false,
        Some(other) => bail!("GRANTBOOK_LOG_FORMAT must be json or text, not {other:?}"),
    };
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(20_000).finish(std::io::stderr());
    // Libraries stay at warnings: lower down, they print headers and statements.
    let filter = Targets::new().with_default(level.min(Level::WARN)).with_target("grantbook", level);
    let format = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
    let format = if json { format.json().flatten_event(true).boxed() } else { format.boxed() };
    tracing_subscriber::registry().with(format).with(filter).init();
    Ok(guard)
}
