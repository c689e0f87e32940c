//! Reservations, caps, ceilings on overage, and allocations.

use anyhow::Result;
use serde_json::{Value, json};

use super::client::{Client, ListLimit};
use super::names::Name;
use super::output::{Answer, clean, fill};
use super::time::length;
use super::usage::{Meter, caps, verdict};

#[derive(clap::Subcommand)]
pub enum Reservations {
    /// Holds so much of a meter until it is settled, all or nothing; exits 2 if it is refused
    #[command(after_help = "Example:\n  grantbook usage reserve ada credits 800 --for 10m")]
    Reserve {
        #[command(flatten)]
        meter: Meter,
        /// How much
        amount: u64,
        /// How long it lasts, a day at most [default: 15m]
        #[arg(long = "for", value_name = "LENGTH", value_parser = length)]
        lasts: Option<i64>,
        /// What becomes of it if it is not settled in time [default: release]
        #[arg(long, value_parser = ["release", "charge"])]
        on_expiry: Option<String>,
        /// The key that is used
        #[arg(long, value_name = "ID")]
        key_id: Option<String>,
    },
    /// Charges what a reservation really used, and frees the rest
    Settle {
        /// The reservation's id
        id: String,
        /// How much was used; 0 frees all of it
        amount: u64,
    },
}

#[derive(clap::Subcommand)]
pub enum Caps {
    /// Lists the caps that bind a subject, a member or a key, with what is left of each
    List(Holder),
    /// Gives a subject, a member or a key a cap of its own
    #[command(
        after_help = "Examples:\n  grantbook caps set ada fair_share credits 2000 --per 5h --starts first_use\n  \
        grantbook caps set --key KEY_ID daily credits 500 --per 1d"
    )]
    Set {
        #[command(flatten)]
        holder: Holder,
        /// The cap's name. That of one of the plan's replaces it
        name: String,
        /// A meter of the catalog
        feature: String,
        /// The most in one window
        amount: u64,
        /// The window: a length such as 5h, or `period` for the meter's own
        #[arg(long, value_name = "LENGTH")]
        per: String,
        /// When a window opens [default: clock]
        #[arg(long, value_parser = ["clock", "first_use"])]
        starts: Option<String>,
        /// Whose use it counts [default: the holder's]
        #[arg(long, value_parser = ["subject", "member", "key"])]
        each: Option<String>,
    },
    /// Removes a cap that was set for a subject, a member or a key
    Remove {
        #[command(flatten)]
        holder: Holder,
        /// The cap's name
        name: String,
    },
    /// Gives a subject a ceiling on overage below its plan's
    SetOverageMax {
        #[command(flatten)]
        meter: Meter,
        /// The most in one period; 0 stops the meter at what is paid for
        amount: u64,
    },
    /// Removes a subject's own ceiling on overage
    RemoveOverageMax(Meter),
}

#[derive(clap::Args)]
pub struct Holder {
    /// The subject's id; with --key, the key's
    id: String,
    /// The id is a key's
    #[arg(long)]
    key: bool,
}

#[derive(clap::Subcommand)]
pub enum Allocations {
    /// Lists what is counted against a limit
    List {
        #[command(flatten)]
        of: Limit,
        #[command(flatten)]
        extent: ListLimit,
    },
    /// Counts a named thing against a limit, or changes its size; exits 2 if it is refused
    #[command(after_help = "Example:\n  grantbook allocations set ada storage_bytes report.pdf 48000")]
    Set {
        #[command(flatten)]
        of: Limit,
        /// The thing's name
        name: String,
        /// How much of the limit it takes
        #[arg(default_value_t = 1)]
        amount: u64,
    },
    /// Stops counting a named thing
    Remove {
        #[command(flatten)]
        of: Limit,
        /// The thing's name
        name: String,
    },
}

#[derive(clap::Args)]
pub struct Limit {
    /// The subject's id
    subject: String,
    /// A limit of the catalog
    feature: String,
}

impl Reservations {
    pub async fn run(self, api: &Client) -> Result<Answer> {
        match self {
            Self::Reserve { meter: Meter { subject, feature }, amount, lasts, on_expiry, key_id } => {
                let body = json!({
                    "feature": feature, "amount": amount, "expires_in_seconds": lasts, "on_expiry": on_expiry, "key_id": key_id,
                });
                let answer = api.call("POST /v1/subjects/{}/reservations", &[&subject], body).await?;
                Ok(verdict(&format!("Reserved {amount} as {{id}}, until {{expires_at}}"), answer))
            }
            Self::Settle { id, amount } => {
                let answer =
                    api.call("POST /v1/reservations/{}/settle", &[&id], json!({"amount": amount})).await?;
                Ok(Answer::new(fill("Settled {id} at {amount}.", &answer), answer))
            }
        }
    }
}

impl Caps {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::List(holder) => holder.subject().map(Name::Read).collect(),
            Self::Set { holder, .. } | Self::Remove { holder, .. } => {
                holder.subject().map(Name::Write).collect()
            }
            Self::SetOverageMax { meter, .. } | Self::RemoveOverageMax(meter) => {
                vec![Name::Write(&mut meter.subject)]
            }
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        let (text, answer) = match self {
            Self::List(holder) => {
                let usage = api.call(&holder.route("GET", "usage"), &[&holder.id], json!({})).await?;
                let text = Some(caps(&usage["usage"])).filter(|text| !text.is_empty());
                (text.unwrap_or_else(|| format!("No cap binds {}.", clean(&holder.id))), usage)
            }
            Self::Set { holder, name, feature, amount, per, starts, each } => {
                let body =
                    json!({"feature": feature, "amount": amount, "per": per, "starts": starts, "each": each});
                let text = format!(
                    "Capped {} at {}.",
                    clean(&holder.id),
                    fill("{amount} of {feature} per {per}", &body)
                );
                (text, api.call(&holder.route("PUT", "caps/{}"), &[&holder.id, &name], body).await?)
            }
            Self::Remove { holder, name } => {
                let answer =
                    api.call(&holder.route("DELETE", "caps/{}"), &[&holder.id, &name], json!({})).await?;
                (fill("Removed the cap {id}.", &answer), answer)
            }
            Self::SetOverageMax { meter: Meter { subject, feature }, amount } => {
                let route = "PUT /v1/subjects/{}/overage-max/{}";
                let text =
                    format!("Overage of {} stops at {amount} for {}.", clean(&feature), clean(&subject));
                (text, api.call(route, &[&subject, &feature], json!({"amount": amount})).await?)
            }
            Self::RemoveOverageMax(Meter { subject, feature }) => {
                let answer = api
                    .call("DELETE /v1/subjects/{}/overage-max/{}", &[&subject, &feature], json!({}))
                    .await?;
                (fill("Removed the ceiling on overage of {id}.", &answer), answer)
            }
        };
        Ok(Answer::new(text, answer))
    }
}

impl Holder {
    fn subject(&mut self) -> impl Iterator<Item = &mut String> {
        (!self.key).then_some(&mut self.id).into_iter()
    }

    fn route(&self, method: &str, rest: &str) -> String {
        format!("{method} /v1/{}/{{}}/{rest}", if self.key { "keys" } else { "subjects" })
    }
}

impl Allocations {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::List { of, .. } => vec![Name::Read(&mut of.subject)],
            Self::Set { of, .. } | Self::Remove { of, .. } => vec![Name::Write(&mut of.subject)],
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        let change = async |method: &str, of: Limit, name: String, body: Value| {
            let route = format!("{method} /v1/subjects/{{}}/allocations/{{}}/{{}}");
            api.call(&route, &[&of.subject, &of.feature, &name], body).await
        };
        Ok(match self {
            Self::List { of: Limit { subject, feature }, extent } => {
                let route = "GET /v1/subjects/{}/allocations/{}";
                let page = api.list(route, &[&subject, &feature], json!({}), &extent).await?;
                Answer::list(page, &["name", "amount", "member", "updated_at"], "Nothing is allocated.")
            }
            Self::Set { of, name, amount } => verdict(
                &format!("Allocated {amount}"),
                change("PUT", of, name, json!({"amount": amount})).await?,
            ),
            Self::Remove { of, name } => {
                let answer = change("DELETE", of, name, json!({})).await?;
                verdict(
                    if answer["freed"].is_null() { "Nothing was allocated under that name" } else { "Freed" },
                    answer,
                )
            }
        })
    }
}
