//! API keys, and the groups of resources that they read.

use anyhow::{Context, Result, ensure};
use grantbook_core::Timestamp;
use grantbook_core::engine::suggest;
use serde_json::{Value, json};

use super::client::{Client, ListLimit};
use super::names::{Name, with_ids_of};
use super::output::{Answer, clean, fields, fill, note, rows, show};
use super::time::{Expiry, length, time};

pub const KEY_COLUMNS: &[&str] = &[
    "id",
    "name",
    "status",
    "last4",
    "created_at",
    "expires_at",
    "last_used_at",
    "per minute=rate_limit_per_min",
    "groups",
    "writes=write",
    "features",
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Issues a key, and prints it this once
    #[command(after_help = "Example:\n  KEY=$(grantbook keys issue ada --name production --for 1y)")]
    Issue {
        /// Whose it is
        subject: String,
        /// A label for people
        #[arg(long)]
        name: String,
        #[command(flatten)]
        terms: KeyOptions,
    },
    /// Lists a subject's keys
    List {
        /// The subject's id
        subject: String,
    },
    /// Gives a key, without its secret
    Show(Key),
    /// Gives a key another label
    Rename {
        #[command(flatten)]
        key: Key,
        /// The new label
        name: String,
    },
    /// Changes a key's expiry, rate limit or scope; what is left out stays
    #[command(
        after_help = "Example:\n  grantbook keys update KEY_ID --group eu --write shop-1 --clear expiry"
    )]
    Update {
        #[command(flatten)]
        key: Key,
        #[command(flatten)]
        terms: KeyOptions,
        /// Removes a setting
        #[arg(long, value_name = "WHAT", value_delimiter = ',', value_parser = ["expiry", "rate-limit", "groups", "write", "features"])]
        clear: Vec<String>,
    },
    /// Makes a key expire; unlike revoking, `update` can undo it
    Expire {
        #[command(flatten)]
        key: Key,
        /// When: RFC 3339, a date (midnight UTC), or a length from now
        #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true, default_value = "now")]
        at: Timestamp,
    },
    /// Revokes a key, for good
    Revoke(Key),
    /// Issues a key like this one, and prints it this once
    Rotate {
        #[command(flatten)]
        key: Key,
        /// How long the old key goes on working; 0 revokes it at once
        #[arg(long, value_name = "LENGTH", value_parser = length, default_value = "1d")]
        overlap: i64,
    },
    /// Makes the secret of a key that a plan provided, and prints it this once
    Claim(Key),
    /// Says whether a key may make a call, and counts the call; exits 0 if so, and 2 if not
    #[command(after_help = "Example:\n  echo \"$KEY\" | grantbook keys verify - --feature api_calls")]
    Verify {
        /// The whole key; - reads it from standard input, which keeps it out of the shell's history
        key: String,
        /// The feature that the call needs; a meter is used up
        #[arg(long)]
        feature: Option<String>,
        /// How much of the meter [default: 1]
        #[arg(long, requires = "feature")]
        cost: Option<u64>,
        /// The resource that the call is about
        #[arg(long)]
        resource: Option<String>,
        /// What it does to the resource [default: read]
        #[arg(long, value_parser = ["read", "write"])]
        action: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Key {
    /// The key's id, which `grantbook keys list` gives
    id: String,
}

#[derive(clap::Args)]
pub struct KeyOptions {
    #[command(flatten)]
    ending: Expiry,
    /// Calls a minute [default: the catalog's]
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// A group that it reads; give every one
    #[arg(long)]
    group: Vec<String>,
    /// A resource that it may write; give every one
    #[arg(long, value_name = "RESOURCE")]
    write: Vec<String>,
    /// A feature that it is kept to; give every one [default: all of its subject's]
    #[arg(long)]
    feature: Vec<String>,
}

#[derive(clap::Subcommand)]
pub enum Groups {
    /// Lists a subject's groups
    List {
        /// The subject's id
        subject: String,
    },
    /// Sets the whole content of a group
    #[command(after_help = "Example:\n  grantbook groups set acme eu shop-1 shop-2")]
    Set {
        /// The subject's id
        subject: String,
        /// The group's name
        name: String,
        /// Every resource in it
        #[arg(required = true)]
        resources: Vec<String>,
    },
    /// Removes a group
    Remove {
        /// The subject's id
        subject: String,
        /// The group's name
        name: String,
    },
}

impl Command {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::Issue { subject, .. } => vec![Name::Write(subject)],
            Self::List { subject } => vec![Name::Read(subject)],
            _ => Vec::new(),
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        let id = match &self {
            Self::Show(key)
            | Self::Revoke(key)
            | Self::Claim(key)
            | Self::Rename { key, .. }
            | Self::Update { key, .. }
            | Self::Expire { key, .. }
            | Self::Rotate { key, .. } => key.id.clone(),
            Self::Issue { .. } | Self::List { .. } | Self::Verify { .. } => return self.call(api).await,
        };
        with_ids_of(api, &id, &["keys"], self.call(api).await).await
    }

    async fn call(self, api: &Client) -> Result<Answer> {
        let said = |template: &str, key: Value| Ok(Answer::new(fill(template, &key), key));
        let whole = |key: Value| Ok(Answer::new(fields(&key, &[&["subject_id"], KEY_COLUMNS].concat()), key));
        let update = async |key: Key, change: Value| api.call("PATCH /v1/keys/{}", &[&key.id], change).await;
        match self {
            Self::Issue { subject, name, terms } => {
                let mut body = terms.given();
                body["name"] = name.into();
                issued(api.call("POST /v1/subjects/{}/keys", &[&subject], body).await?)
            }
            Self::List { subject } => {
                let page =
                    api.list("GET /v1/subjects/{}/keys", &[&subject], json!({}), &ListLimit::ALL).await?;
                Ok(Answer::list(page, KEY_COLUMNS, &format!("{} has no keys.", clean(&subject))))
            }
            Self::Show(key) => whole(api.call("GET /v1/keys/{}", &[&key.id], json!({})).await?),
            Self::Rename { key, name } => {
                said("Key {id} is now named {name}.", update(key, json!({"name": name})).await?)
            }
            Self::Update { key, terms, clear } => {
                let mut change = terms.given();
                for what in &clear {
                    let (field, nothing) = match what.as_str() {
                        "expiry" => ("expires_at", Value::Null),
                        "rate-limit" => ("rate_limit_per_min", Value::Null),
                        "features" => ("features", Value::Null),
                        list => (list, json!([])),
                    };
                    ensure!(
                        change.get(field).is_none_or(|set| *set == nothing),
                        "{what} is both set and cleared"
                    );
                    change[field] = nothing;
                }
                ensure!(
                    change != json!({}),
                    "nothing to change; `grantbook keys update --help` lists what can be"
                );
                whole(update(key, change).await?)
            }
            Self::Expire { key, at } => {
                said("Key {id} stops working at {expires_at}.", update(key, json!({"expires_at": at})).await?)
            }
            Self::Revoke(key) => said(
                "Revoked key {id} ({name}) of {subject_id}.",
                api.call("DELETE /v1/keys/{}", &[&key.id], json!({})).await?,
            ),
            Self::Rotate { key, overlap } => issued(
                api.call("POST /v1/keys/{}/rotate", &[&key.id], json!({"overlap_seconds": overlap})).await?,
            ),
            Self::Claim(key) => issued(api.call("POST /v1/keys/{}/claim", &[&key.id], json!({})).await?),
            Self::Verify { mut key, feature, cost, resource, action } => {
                if key == "-" {
                    key.clear();
                    std::io::stdin()
                        .read_line(&mut key)
                        .context("cannot read the key from standard input")?;
                }
                let body = json!({"key": key.trim(), "feature": feature, "cost": cost, "resource": resource, "action": action});
                let verdict = api.call("POST /v1/keys/verify", &[], body).await?;
                let names = [
                    "valid",
                    "code",
                    "limited_by",
                    "subject_id",
                    "key_id",
                    "tier",
                    "remaining",
                    "resets_at",
                    "expires_at",
                    "rate_limit",
                    "retry_after_seconds",
                    "links",
                ];
                let valid = verdict["valid"] == true;
                Ok(Answer::new(fields(&verdict, &names), verdict).verdict(valid))
            }
        }
    }
}

impl Groups {
    pub fn names(&mut self) -> Vec<Name<'_>> {
        match self {
            Self::List { subject } => vec![Name::Read(subject)],
            Self::Set { subject, .. } | Self::Remove { subject, .. } => vec![Name::Write(subject)],
        }
    }

    pub async fn run(self, api: &Client) -> Result<Answer> {
        let (subject, name, resources, done) = match self {
            Self::List { subject } => {
                let page =
                    api.list("GET /v1/subjects/{}/groups", &[&subject], json!({}), &ListLimit::ALL).await?;
                return Ok(Answer::list(
                    page,
                    &["name", "resources"],
                    &format!("{} has no groups.", clean(&subject)),
                ));
            }
            Self::Set { subject, name, resources } => {
                (subject, name, resources, "The group {name} holds {resources}.")
            }
            Self::Remove { subject, name } => {
                // A credential that can remove a group may not be able to list them.
                let page = api
                    .list("GET /v1/subjects/{}/groups", &[&subject], json!({}), &ListLimit::ALL)
                    .await
                    .ok();
                let groups = page.iter().flat_map(|page| rows(&page["data"]));
                let names: Vec<&str> = groups.filter_map(|it| it["name"].as_str()).collect();
                let is_unknown = page.is_some() && !names.contains(&name.as_str());
                if is_unknown && !names.is_empty() {
                    note(&format!("warning: {}", clean(&suggest(&name, names))));
                }
                let done = if is_unknown { "There is no group {name}." } else { "The group {name} is gone." };
                (subject, name, Vec::new(), done)
            }
        };
        let group = api
            .call("PUT /v1/subjects/{}/groups/{}", &[&subject, &name], json!({"resources": resources}))
            .await?;
        Ok(Answer::new(fill(done, &group), group))
    }
}

/// The secret alone goes to standard output, so that a shell can capture it.
pub fn shown_once(made: Value, field: &str, what: &str, undo: &str) -> Result<Answer> {
    let id = show(&made["id"]);
    // A retry is answered without the secret.
    ensure!(
        made[field].is_string(),
        "{id} was made, but the answer with its secret was lost; run `grantbook {undo} {id}`, and make another"
    );
    note(&format!("{}. It is shown this once:", fill(what, &made)));
    Ok(Answer::new(show(&made[field]), made))
}

impl KeyOptions {
    fn given(self) -> Value {
        let list = |list: Vec<String>| (!list.is_empty()).then_some(list);
        let terms = [
            ("expires_at", json!(self.ending.after(None))),
            ("rate_limit_per_min", json!(self.rate_limit)),
            ("groups", json!(list(self.group))),
            ("write", json!(list(self.write))),
            ("features", json!(list(self.feature))),
        ];
        terms.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }
}

fn issued(key: Value) -> Result<Answer> {
    shown_once(key, "key", "Key {id} ({name}) of {subject_id}[, until {expires_at}]", "keys revoke")
}
