//! The outbox and its targets.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use grantbook_core::engine::suggest;
use grantbook_core::engine::sync::STRIPE_METER_TARGET;
use serde_json::json;

use super::client::{Client, ListLimit};
use super::names::Name;
use super::output::{Answer, clean, count, note, rows};
use super::rulings::end;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Lists the outbox, newest first
    #[command(after_help = "Example:\n  grantbook outbox list --status failed --target keycloak")]
    List {
        /// Only rows in this state
        #[arg(long, value_parser = ["pending", "done", "failed"])]
        status: Option<String>,
        #[command(flatten)]
        rows: Rows,
        #[command(flatten)]
        extent: ListLimit,
    },
    /// Makes failed rows, and those that wait for a retry, due now
    Retry {
        #[command(flatten)]
        rows: Rows,
        /// Only this row
        #[arg(long)]
        id: Option<i64>,
    },
    /// Stops queueing for a target that is gone from the settings, and drops its rows
    RemoveTarget {
        /// Such as keycloak, redis or webhook_crm
        name: String,
        /// Why; kept in the log for ever
        #[arg(long)]
        reason: Option<String>,
    },
    /// Says that an overage report was settled by hand, so that it is never sent to Stripe
    Settle {
        /// The report's id: the ITEM of its row in `grantbook outbox list`
        report: String,
        /// Why; kept in the log for ever
        #[arg(long)]
        reason: String,
    },
}

#[derive(clap::Args)]
pub struct Rows {
    /// Only this target's rows
    #[arg(long)]
    target: Option<String>,
    /// Only this subject's rows
    #[arg(long)]
    subject: Option<String>,
}

impl Command {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::List { rows, .. } => rows.subject.iter_mut().map(Name::Read).collect(),
            Self::Retry { rows, .. } => rows.subject.iter_mut().map(Name::Write).collect(),
            Self::RemoveTarget { .. } | Self::Settle { .. } => Vec::new(),
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        match self {
            Self::List { status, rows: Rows { target, subject }, extent } => {
                let query = json!({"status": status, "target": target, "subject": subject});
                let mut page = api.list("GET /v1/outbox", &[], query, &extent).await?;
                if rows(&page["data"]).is_empty()
                    && let Some(unknown) = unknown_target(api, target.as_deref()).await
                {
                    note(&format!("warning: {unknown}"));
                }
                let whole = page.clone();
                for row in page["data"].as_array_mut().into_iter().flatten() {
                    if row["status"] != "pending" {
                        row["next_attempt_at"].take();
                    }
                    if row["item"] == row["subject_id"] {
                        row["item"].take();
                    }
                }
                let columns = [
                    "id",
                    "target",
                    "subject_id",
                    "item",
                    "operation",
                    "status",
                    "attempts",
                    "next_attempt_at",
                    "last_error",
                ];
                Ok(Answer::list(page, &columns, "No row matches.").with_json(whole))
            }
            Self::Retry { rows: Rows { target, subject }, id } => {
                let body = json!({"id": id, "target": target, "subject_id": subject});
                let retried = api.call("POST /v1/outbox/retry", &[], body).await?;
                if retried["retried"] == 0
                    && let Some(unknown) = unknown_target(api, target.as_deref()).await
                {
                    bail!(unknown);
                }
                Ok(Answer::new(
                    format!("{} will be tried again now.", count(&retried["retried"], "row")),
                    retried,
                ))
            }
            Self::RemoveTarget { name, reason } => {
                end(api, "DELETE /v1/targets/{}", &[&name], reason, "Removed the target {id}, and its rows.")
                    .await
            }
            Self::Settle { report, reason } => {
                let done = "Settled {id}; it will not be sent.";
                end(api, "DELETE /v1/overage-reports/{}", &[&report], Some(reason), done).await
            }
        }
    }
}

/// Says so if the server has no such target.
async fn unknown_target(api: &Client, target: Option<&str>) -> Option<String> {
    let target = target?;
    let report = api.call("GET /v1/doctor", &[], json!({"probe": false})).await.ok()?;
    let names = rows(&report["integrations"]).iter().filter_map(|it| it["check"].as_str());
    let names = names.filter(|name| !["database", "stripe_webhook", "stripe_api"].contains(name));
    let names: BTreeSet<&str> = names.chain([STRIPE_METER_TARGET]).collect();
    let hint = suggest(target, names.iter().copied());
    (!names.contains(target)).then(|| format!("there is no target `{}`; {hint}", clean(target)))
}
