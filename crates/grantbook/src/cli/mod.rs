//! The command line. Each module holds the arguments of some commands, and what they do and print.

mod access;
mod activity;
mod backtest;
pub mod catalog;
pub mod client;
mod credentials;
mod doctor;
mod draft;
mod events;
mod help;
mod import;
mod keys;
mod limits;
mod link;
mod log;
mod names;
mod outbox;
pub mod output;
mod progress;
mod reconcile;
mod rulings;
mod sealing;
mod subjects;
mod teams;
mod time;
mod upgrade;
mod usage;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::client::Client;
use self::names::{Name, Names};
use self::output::Answer;
use crate::node::{self, Duty, StartCatalog};
use crate::settings::Env;

/// What the standard library says of `1,000`, for any argument that is a number.
const NOT_DIGITS: &str = "invalid digit found in string";

const AFTER_HELP: &str = "\
Examples:
  grantbook dev --demo                      try it, with a private PostgreSQL and made-up customers
  grantbook explain ada                     why does ada have, or lack, each feature?
  grantbook grant ada --plan pro --for 14d --reason 'trial extended'
  grantbook reconcile                       what differs between Stripe, the log and the targets?
  grantbook reconcile --apply               repair it
  grantbook catalog plan catalog.toml       who would gain or lose what?

GRANTBOOK_URL (default http://127.0.0.1:8080) and GRANTBOOK_TOKEN say which server to use. With no
token, it is the `grantbook dev` that runs in this folder.

Exit status: 0 for done or yes; 2 for no, drift or a failed check; 1 for an error.";

/// Keeps track of what each of your Stripe customers may use, and how much.
#[derive(Parser)]
#[command(name = "grantbook", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Prints JSON, for scripts
    #[arg(long, global = true, display_order = 900)]
    json: bool,
    /// Takes each subject's id as it is typed, even if it is another subject's address or Stripe id
    #[arg(long, global = true, display_order = 899)]
    exact: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Runs a server with a private PostgreSQL and its own secrets, in test mode
    #[command(after_help = "Example:\n  grantbook dev --demo")]
    Dev {
        /// Sends a short made-up history, once
        #[arg(long)]
        demo: bool,
        /// Where the database, the secrets and the catalog are kept
        #[arg(long, value_name = "DIR", default_value = crate::dev::DATA_DIR)]
        data_dir: PathBuf,
    },
    /// Migrates the database, and serves the webhook, the API and the console
    #[command(after_help = "Example:\n  \
        DATABASE_URL=postgres://... STRIPE_LIVEMODE=false STRIPE_WEBHOOK_SECRET=whsec_... \\\n  \
        GRANTBOOK_ADMIN_TOKEN=... grantbook serve --catalog catalog.toml")]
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
    #[command(flatten)]
    Remote(Box<Remote>),
    /// Checks the set-up and the data, and says what to do about each finding; exits 2 if a check fails
    Doctor,
    /// Checks, previews, applies, shows or drafts the catalog
    #[command(subcommand)]
    Catalog(catalog::Command),
    /// Takes in saved Stripe events, keys made elsewhere, or an exported log
    Import(import::Arguments),
    /// Writes the whole log as JSON Lines, straight from the database
    #[command(
        after_help = "Examples:\n  grantbook export backup.jsonl\n  grantbook export | gzip > backup.jsonl.gz"
    )]
    Export {
        /// Written whole or not at all, for its owner alone [default: standard output]
        file: Option<PathBuf>,
    },
    /// Checks, seals or measures the log, straight from the database
    #[command(subcommand)]
    Log(log::Command),
    /// Previews what this version would change, straight from the database
    #[command(subcommand)]
    Upgrade(upgrade::Command),
    /// Prints a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(grantbook completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

// The commands that do nothing but call a server.
#[derive(Subcommand)]
enum Remote {
    #[command(flatten)]
    Access(access::Command),
    /// Finds, shows and describes subjects
    #[command(subcommand)]
    Subjects(subjects::Command),
    #[command(flatten)]
    Rulings(rulings::Command),
    /// Says that a Stripe customer, subscription or Checkout session is a subject's
    Link(link::Arguments),
    /// Issues, changes and verifies API keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Sets the groups of resources that a subject's keys can read
    #[command(subcommand)]
    Groups(keys::Groups),
    /// Shows, uses up, reserves, corrects and reports meters
    #[command(subcommand)]
    Usage(usage::Command),
    /// Gives and takes back packs of credits
    #[command(subcommand)]
    Credits(usage::Credits),
    /// Lists and sets caps, and ceilings on overage
    #[command(subcommand)]
    Caps(limits::Caps),
    /// Counts things that come and go against a limit
    #[command(subcommand)]
    Allocations(limits::Allocations),
    /// Shows or exports an organisation
    #[command(subcommand, alias = "organizations")]
    Organisations(teams::Organisations),
    /// Manages an organisation's members and seats
    #[command(subcommand)]
    Members(teams::Members),
    /// Says which e-mail addresses may be invited or sign up
    #[command(subcommand)]
    Allowlist(teams::Allowlist),
    /// Makes and revokes named credentials, for operators and services
    #[command(subcommand)]
    Credentials(credentials::Command),
    /// Opens a logged, time-limited view as a customer
    #[command(subcommand)]
    Views(credentials::Views),
    /// Removes a subject's personal details, for good
    Erase(subjects::Erase),
    #[command(flatten)]
    Events(events::Command),
    /// Lists or exports what was done, and by whom
    Activity(activity::Arguments),
    /// Lists and retries what waits to be sent to the targets
    #[command(subcommand)]
    Outbox(outbox::Command),
    #[command(flatten)]
    Repair(reconcile::Command),
}

/// Runs the command that the process was started with.
pub async fn run() -> ExitCode {
    let parsed =
        help::grouped(Cli::command()).try_get_matches().and_then(|matches| Cli::from_arg_matches(&matches));
    let cli = match parsed {
        Ok(cli) => cli,
        Err(usage) if usage.to_string().contains(NOT_DIGITS) => {
            let hint = "give a whole number in digits alone, with no separators, such as 1000";
            output::note(usage.to_string().replace(NOT_DIGITS, hint).trim_end());
            return ExitCode::FAILURE;
        }
        // clap's own status for a usage error is 2, which here means drift.
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { ExitCode::FAILURE } else { ExitCode::SUCCESS };
        }
    };
    match cli
        .command
        .run(&Env::of_process(), cli.json, cli.exact)
        .await
        .and_then(|answer| answer.print(cli.json))
    {
        Ok(status) => status,
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            output::note(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

impl Command {
    async fn run(self, env: &Env, json: bool, exact: bool) -> Result<Answer> {
        match self {
            Self::Dev { demo, data_dir } => crate::dev::run(env, &data_dir, demo).await?,
            Self::Serve { catalog, allow_mass_revoke, no_worker } => {
                let catalog = catalog.as_deref().map(node::read_catalog).transpose()?;
                let catalog = catalog.map(|catalog| StartCatalog { catalog, allow_mass_revoke });
                node::run(env, if no_worker { Duty::ServeOnly } else { Duty::All }, catalog).await?;
            }
            Self::Worker => node::run(env, Duty::WorkOnly, None).await?,
            Self::Remote(command) => {
                return command.run(Names { api: &Client::from_env(env)?, exact }, json).await;
            }
            Self::Doctor => return doctor::run(env).await,
            Self::Catalog(command) => return command.run(env).await,
            Self::Import(arguments) => return arguments.run(env, exact).await,
            Self::Export { file } => return log::export(env, file).await,
            Self::Log(log::Command::Verify) => return log::verify(env).await,
            Self::Log(log::Command::Seal { older_than }) => return sealing::seal(env, older_than).await,
            Self::Log(log::Command::Status) => return sealing::status(env).await,
            Self::Upgrade(upgrade::Command::Plan) => return upgrade::plan(env).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "grantbook", &mut script);
                output::write(&script)?;
            }
        }
        Ok(Answer::none())
    }
}

impl Remote {
    /// The subjects among its arguments.
    fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::Access(command) => command.names(),
            Self::Subjects(command) => command.names(),
            Self::Rulings(command) => command.names(),
            Self::Keys(command) => command.names(),
            Self::Groups(command) => command.names(),
            Self::Usage(command) => command.names(),
            Self::Credits(command) => command.names(),
            Self::Caps(command) => command.names(),
            Self::Allocations(command) => command.names(),
            Self::Organisations(command) => command.names(),
            Self::Members(command) => command.names(),
            Self::Credentials(command) => command.names(),
            Self::Views(command) => command.names(),
            Self::Erase(command) => command.names(),
            Self::Activity(command) => command.names(),
            Self::Outbox(command) => command.names(),
            Self::Repair(command) => command.names(),
            // `link` checks its own, once it has seen that they are not swapped.
            Self::Link(_) | Self::Allowlist(_) | Self::Events(_) => Vec::new(),
        }
    }

    async fn run(mut self, names: Names<'_>, json: bool) -> Result<Answer> {
        names.check(self.names()).await?;
        let api = names.api;
        match self {
            Self::Link(arguments) => arguments.run(names).await,
            Self::Access(command) => command.run(api).await,
            Self::Subjects(command) => command.run(api).await,
            Self::Rulings(command) => command.run(api).await,
            Self::Keys(command) => command.run(api).await,
            Self::Groups(command) => command.run(api).await,
            Self::Usage(command) => command.run(api).await,
            Self::Credits(command) => command.run(api).await,
            Self::Caps(command) => command.run(api).await,
            Self::Allocations(command) => command.run(api).await,
            Self::Organisations(command) => command.run(api).await,
            Self::Members(command) => command.run(api).await,
            Self::Allowlist(command) => command.run(api).await,
            Self::Credentials(command) => command.run(api).await,
            Self::Views(command) => command.run(api).await,
            Self::Erase(erase) => erase.run(api).await,
            Self::Events(command) => command.run(api, json).await,
            Self::Activity(arguments) => arguments.run(api).await,
            Self::Outbox(command) => command.run(api).await,
            Self::Repair(command) => command.run(api).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_documented(command: &clap::Command) {
        assert!(command.get_about().is_some(), "`{command}` has no help");
        for argument in command.get_arguments() {
            assert!(argument.get_help().is_some(), "`{command}` does not explain {}", argument.get_id());
        }
        command.get_subcommands().for_each(assert_documented);
    }

    #[test]
    fn every_command_and_argument_is_sound_and_has_help() {
        Cli::command().debug_assert();
        assert_documented(&Cli::command());
    }
}
