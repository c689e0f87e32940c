//! Grants and blocks, and taking back a link.

use anyhow::{Result, anyhow};
use grantbook_core::Timestamp;
use serde_json::{Value, json};

use super::client::{Client, ListLimit};
use super::names::{Name, with_ids_of};
use super::output::{Answer, clean, fill, note, rows, show};
use super::time::{Expiry, time};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Gives a subject a plan or a feature
    #[command(
        after_help = "Examples:\n  grantbook grant ada --plan pro --for 14d --reason 'trial extended'\n  \
        grantbook grant acme --feature seats --value 25 --until 2027-07-01 --reason 'pilot'"
    )]
    #[command(group = clap::ArgGroup::new("what").required(true).args(["plan", "feature"]))]
    Grant {
        #[command(flatten)]
        ruling: Ruling,
        /// For a limit or a meter: a number, or `unlimited`
        #[arg(long, conflicts_with = "plan", value_parser = value)]
        value: Option<Value>,
    },
    /// Ends a grant
    Ungrant(Undo),
    /// Withholds a feature, every feature of a plan, or (with neither) everything, whatever gives it
    #[command(
        after_help = "Example:\n  grantbook block ada --feature api_calls --for 2d --reason 'runaway script'"
    )]
    Block(Ruling),
    /// Ends a block
    Unblock(Undo),
    /// Takes back a link
    Unlink {
        /// The Stripe id that was linked
        customer: String,
        /// Why; kept in the log for ever
        #[arg(long)]
        reason: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Ruling {
    /// The subject's id
    subject: String,
    /// A plan of the catalog
    #[arg(long)]
    plan: Option<String>,
    /// A feature of the catalog
    #[arg(long, conflicts_with = "plan")]
    feature: Option<String>,
    /// Why; kept in the log for ever
    #[arg(long)]
    reason: String,
    /// When it starts: RFC 3339, a date (midnight UTC), or a length from now [default: at once]
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    from: Option<Timestamp>,
    #[command(flatten)]
    ending: Expiry,
}

#[derive(clap::Args)]
pub struct Undo {
    /// Its id, which `grantbook subjects show` gives
    id: String,
    /// Why; kept in the log for ever
    #[arg(long)]
    reason: Option<String>,
}

impl Command {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::Grant { ruling, .. } | Self::Block(ruling) => vec![Name::Write(&mut ruling.subject)],
            Self::Ungrant(_) | Self::Unblock(_) | Self::Unlink { .. } => Vec::new(),
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        match self {
            Self::Grant { ruling, value } => ruling.grant(api, value).await,
            Self::Block(ruling) => ruling.block(api).await,
            Self::Ungrant(undo) => undo.run(api, "DELETE /v1/grants/{}", "Ended {id}.").await,
            Self::Unblock(undo) => undo.run(api, "DELETE /v1/blocks/{}", "Ended {id}.").await,
            Self::Unlink { customer, reason } => {
                let ended =
                    end(api, "DELETE /v1/links/{}", &[&customer], reason, "Took back the link of {id}.")
                        .await;
                with_ids_of(api, &customer, &["links"], ended).await
            }
        }
    }
}

/// A DELETE with a reason. `done` is filled from its answer.
pub async fn end(
    api: &Client,
    route: &str,
    ids: &[&str],
    reason: Option<String>,
    done: &str,
) -> Result<Answer> {
    let ended = api.call(route, ids, json!({"reason": reason})).await?;
    Ok(Answer::new(fill(done, &ended), ended))
}

impl Undo {
    pub async fn run(self, api: &Client, route: &str, done: &str) -> Result<Answer> {
        let lists: &[&str] = if route.contains("/blocks/") { &["blocks"] } else { &["grants", "credits"] };
        with_ids_of(api, &self.id, lists, end(api, route, &[&self.id], self.reason, done).await).await
    }
}

impl Ruling {
    async fn grant(&self, api: &Client, value: Option<Value>) -> Result<Answer> {
        let ends_at = self.ending.of_a_grant(self.from);
        let lacks_a_value = value.is_none();
        let is_a_number = value.as_ref().is_some_and(Value::is_u64);
        let before = if is_a_number && self.from.is_none() { self.value_held(api).await } else { None };
        let granted =
            self.add(api, "POST /v1/subjects/{}/grants", value, ends_at, ["Granted", "to", "ungrant"]).await;
        let granted =
            granted.map_err(|error| match lacks_a_value && error.to_string().starts_with("`value`") {
                true => anyhow!("{error}; add --value N"),
                false => error,
            })?;
        if let Some(held) = &before
            && self.value_held(api).await == before
        {
            note(&format!(
                "warning: {} had {} already, and has no more now: a grant's value is not added to a plan's. \
                 Give the new total; or for more of a meter, use `grantbook credits grant`",
                clean(&self.subject),
                show(held)
            ));
        }
        Ok(granted)
    }

    async fn block(&self, api: &Client) -> Result<Answer> {
        let ends_at = self.ending.after(self.from);
        let words = ["Blocked", "for", "unblock"];
        let blocked = self.add(api, "POST /v1/subjects/{}/blocks", None, ends_at, words).await?;
        if let Some(plan) = &self.plan {
            let plans = api.list("GET /v1/plans", &[], json!({}), &ListLimit::ALL).await.unwrap_or_default();
            let features =
                rows(&plans["data"]).iter().find(|it| it["name"] == **plan).map(|it| &it["features"]);
            let names = features.and_then(Value::as_object).into_iter().flat_map(|all| all.keys().cloned());
            note(&format!(
                "warning: this withholds every feature of {}, even if another plan gives it: {}",
                clean(plan),
                show(&names.collect())
            ));
        }
        Ok(blocked)
    }

    async fn value_held(&self, api: &Client) -> Option<Value> {
        let ids = [self.subject.as_str(), self.feature.as_deref()?];
        let check = api.call("GET /v1/subjects/{}/check/{}", &ids, json!({})).await.ok()?;
        check.get("value").filter(|value| !value.is_null()).cloned()
    }

    async fn add(
        &self,
        api: &Client,
        route: &str,
        value: Option<Value>,
        ends_at: Option<Timestamp>,
        [did, to, undo]: [&str; 3],
    ) -> Result<Answer> {
        let body = json!({
            "plan": self.plan, "feature": self.feature, "value": value, "reason": self.reason,
            "starts_at": self.from, "ends_at": ends_at,
        });
        let made = api.call(route, &[&self.subject], body.clone()).await?;
        let what = fill("[the plan {plan}][{feature}][ ({value})]", &body);
        let text = format!(
            "{did} {} {to} {}{}. To end it: grantbook {undo} {}",
            if what.is_empty() { "everything" } else { &what },
            clean(&self.subject),
            fill("[ from {starts_at}][ until {ends_at}]", &body),
            fill("{id}", &made),
        );
        Ok(Answer::new(text, made))
    }
}

fn value(text: &str) -> Result<Value, &'static str> {
    match text {
        "unlimited" => Ok(text.into()),
        "true" => Ok(true.into()),
        _ => text.parse::<u64>().map(Value::from).map_err(|_| "give a whole number, or `unlimited`"),
    }
}
