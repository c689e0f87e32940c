//! The command line.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::node::{self, Duty, StartCatalog};
use crate::settings::Env;

/// An event-sourced entitlements engine for teams that sell through Stripe.
#[derive(Parser)]
#[command(name = "grantbook", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Migrates the database, and serves the webhook, the API and the console
    Serve {
        /// Applies this catalog, if it is new
        #[arg(long, value_name = "FILE")]
        catalog: Option<PathBuf>,
        /// Applies it even if it takes access from many subjects
        #[arg(long, requires = "catalog")]
        allow_mass_revoke: bool,
        /// Leaves the outbox to `grantbook worker`
        #[arg(long)]
        no_worker: bool,
    },
    /// Delivers the outbox, and nothing else
    Worker,
}

impl Cli {
    pub async fn run(self) -> Result<ExitCode> {
        let env = Env::of_process();
        match self.command {
            Command::Serve { catalog, allow_mass_revoke, no_worker } => {
                let catalog = catalog.as_deref().map(node::read_catalog).transpose()?;
                let catalog = catalog.map(|catalog| StartCatalog { catalog, allow_mass_revoke });
                node::run(&env, if no_worker { Duty::ServeOnly } else { Duty::All }, catalog).await?;
            }
            Command::Worker => node::run(&env, Duty::WorkOnly, None).await?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
