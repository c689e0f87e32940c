//! Taking in files: saved Stripe events, keys made elsewhere, and an exported log.

pub mod cells;
mod events;
mod input;
mod keys;
mod objects;
pub mod table;

use std::path::PathBuf;

use anyhow::{Result, ensure};

pub use self::input::Input;
use super::client::Client;
use super::names::Names;
use super::output::Answer;
use crate::settings::Env;

#[derive(clap::Args)]
#[command(subcommand_negates_reqs = true, arg_required_else_help = true)]
#[command(after_help = "Examples:\n  stripe events list --limit 100 | grantbook import events -\n  \
    grantbook import keys keys.csv\n  DATABASE_URL=postgres://... grantbook import log backup.jsonl")]
pub struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// The same as `import log FILE`
    #[arg(required = true)]
    file: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Takes saved Stripe events; repeats are harmless. Exits 1 if any cannot be read
    Events {
        /// List pages, arrays, JSON Lines or events one after another; - for standard input
        file: PathBuf,
    },
    /// Takes keys that exist elsewhere, by their SHA-256; repeats are harmless
    #[command(
        after_help = "Columns: subject_id and sha256; and if you like, name, last4, created_at, expires_at, \
        rate_limit_per_min and features."
    )]
    Keys {
        /// CSV with a header, or JSON Lines; - for standard input
        file: PathBuf,
        /// A column to pass over; any other that is not known is an error
        #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
        ignore: Vec<String>,
        /// Checks the file, and sends nothing
        #[arg(long)]
        check: bool,
    },
    /// Puts an export into an empty database, all or nothing, and fills the tables
    Log {
        /// What `grantbook export` wrote; - for standard input
        file: PathBuf,
    },
}

impl Arguments {
    pub async fn run(self, env: &Env, exact: bool) -> Result<Answer> {
        ensure!(
            self.command.is_none() || self.file.is_none(),
            "name one file, after `events`, `keys` or `log`"
        );
        let extension = self.file.as_deref().and_then(|file| file.extension());
        ensure!(
            !extension.is_some_and(|it| it.eq_ignore_ascii_case("csv")),
            "a CSV is not an exported log; for keys, use `grantbook import keys FILE`, and for links, `grantbook link --file FILE`"
        );
        match self.command.unwrap_or(Command::Log { file: self.file.unwrap_or_default() }) {
            Command::Events { file } => events::import(Input::open(&file)?, &Client::from_env(env)?).await,
            Command::Keys { file, ignore, check } => {
                let keys = keys::Keys::read(Input::open(&file)?, &ignore, exact)?;
                if check {
                    Ok(keys.checked())
                } else {
                    keys.send(Names { api: &Client::from_env(env)?, exact }).await
                }
            }
            Command::Log { file } => super::log::import(env, Input::open(&file)?).await,
        }
    }
}

/// The server names an entry by its place in a batch, as `keys[3]`; people need its line in the file.
fn at_line(error: anyhow::Error, list: &str, line_of: impl Fn(usize) -> Option<usize>) -> anyhow::Error {
    let message = error.to_string();
    let located = || {
        let (index, rest) = message.strip_prefix(list)?.strip_prefix('[')?.split_once(']')?;
        Some(anyhow::anyhow!("line {}{rest}", line_of(index.parse().ok()?)?))
    };
    located().unwrap_or(error)
}
