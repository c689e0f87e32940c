//! Exporting, importing and verifying the log. These go straight to the database, and need no server.

use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use grantbook_core::engine::parse_duration_seconds;
use grantbook_store::{Db, Store, schema_versions, transfer};
use serde_json::json;

use super::import::Input;
use super::output::{Answer, count, fill, note};
use super::progress::Progress;
use crate::dev::{DATA_DIR, Running};
use crate::file::AtomicFile;
use crate::node::stop_signal;
use crate::settings::{Env, database};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Checks the hash chain and every payload; exits 2, naming the first altered row, if one was
    Verify,
    /// Moves old counted calls into compressed blocks, and gives their disk back; exits 2 if that has to wait
    #[command(after_help = "Example:\n  grantbook log seal --older-than 30d")]
    Seal {
        /// How old a call must be, such as 30d; 0s seals all [default: GRANTBOOK_SEAL_AFTER]
        #[arg(long, value_name = "LENGTH", value_parser = age)]
        older_than: Option<Duration>,
    },
    /// Shows what is sealed, and what the log takes on disk
    Status,
}

pub async fn export(env: &Env, file: Option<PathBuf>) -> Result<Answer> {
    let Some(path) = named_file(file) else {
        ensure!(!std::io::stdout().is_terminal(), "name a file to export to, or pipe the output");
        let mut stdout = tokio::fs::File::from_std(std::io::stdout().as_fd().try_clone_to_owned()?.into());
        transfer::export(&existing(env).await?, &mut stdout, &Progress::quiet().for_store()).await?;
        return Ok(Answer::none());
    };
    let db = existing(env).await?;
    let draft = AtomicFile::create(&path)?;
    let mut output = tokio::fs::File::from_std(draft.file.try_clone()?);
    let progress = Progress::quiet().for_store();
    let rows = interruptible(async { Ok(transfer::export(&db, &mut output, &progress).await?) }).await?;
    draft.keep()?;
    let exported = json!({"rows": rows, "file": path.to_string_lossy()});
    Ok(Answer::new(
        format!("Exported {} to {}", count(&exported["rows"], "event"), fill("{file}.", &exported)),
        exported,
    ))
}

pub async fn import(env: &Env, input: Input) -> Result<Answer> {
    ensure!(
        names_a_database(env),
        "a log is imported straight into an empty database: set DATABASE_URL to it. \
         For a file of keys, use `grantbook import keys`; for Stripe's events, `grantbook import events`"
    );
    let db = database::connect(env).await?;
    let progress = Progress::quiet().for_store();
    let name = input.name.clone();
    let rows = transfer::import(&db, tokio::io::BufReader::with_capacity(1 << 16, input), &progress).await;
    let imported = json!({"rows": rows.with_context(|| format!("cannot import {name}"))?});
    // A store that opens on a log without tables rebuilds them.
    progress("subjects", 0, None);
    let store = Store::open(db, grantbook_store::Config::default()).await;
    store
        .context("the log was imported, but the tables were not filled; `grantbook serve` tries again")?
        .close()
        .await;
    Ok(Answer::new(
        format!("Imported {}, and filled the tables.", count(&imported["rows"], "event")),
        imported,
    ))
}

pub async fn verify(env: &Env) -> Result<Answer> {
    let verified =
        json!(grantbook_store::verify::verify(&existing(env).await?, &Progress::quiet().for_store()).await?);
    let whole = verified["altered"].is_null();
    let text = if whole {
        format!(
            "The log is whole: {}, {}",
            count(&verified["rows"], "event"),
            fill("ending in the hash {hash}.", &verified)
        )
    } else {
        fill(
            "Row {seq} was altered: {problem}. Restore the log from a backup or an export.",
            &verified["altered"],
        )
    };
    Ok(Answer::new(text, verified).verdict(whole))
}

fn age(text: &str) -> Result<Duration, &'static str> {
    let seconds = parse_duration_seconds(text).filter(|seconds| (0..=100 * 365 * 86_400).contains(seconds));
    Ok(Duration::from_secs(seconds.ok_or("it must be from 0s to 100y, such as 12h or 30d")?.unsigned_abs()))
}

/// None for `-`, which is standard input or output.
pub fn named_file(file: Option<PathBuf>) -> Option<PathBuf> {
    file.filter(|file| file != Path::new("-"))
}

/// Turns Ctrl-C into an error, so that a half-written file is cleared away.
pub async fn interruptible<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    stop_signal()?.run_until_cancelled(work).await.context("interrupted; nothing was written")?
}

pub fn names_a_database(env: &Env) -> bool {
    ["DATABASE_URL", "DATABASE_HOST"].iter().any(|name| !matches!(env.text(name), Ok(None)))
}

/// The database that the environment names; or with none, that of the `dev` in this folder.
pub async fn existing(env: &Env) -> Result<Db> {
    let mut env = env.clone();
    if !names_a_database(&env)
        && let Some(dev) = Running::find(Path::new(DATA_DIR), env.text("GRANTBOOK_URL")?.as_deref())
    {
        note("using the database of the `grantbook dev` in this folder");
        crate::dev::use_database(&mut env, &dev.database_url);
    }
    ensure!(
        names_a_database(&env),
        "this command goes straight to the database: set DATABASE_URL as for `grantbook serve`"
    );
    let db = database::connect(&env).await?;
    ensure!(schema_versions(&db).await?.0 > 0, "this database has no log in it; check DATABASE_URL");
    Ok(db)
}
