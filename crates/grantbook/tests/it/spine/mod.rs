//! The main job: a Stripe event becomes an entitlement, a row and a role.

mod api;
mod catalog;
mod keycloak;
mod outbox;
mod settings;
mod tables;
mod webhook;

use grantbook_testkit::node::{Api, Builder};
use grantbook_testkit::{Database, Node, Postgres, wait};
use serde_json::{Value, json};

use crate::support::{BINARY, CATALOG};

pub async fn database() -> Database {
    Postgres::shared().database().await
}

/// A node with the fixture catalog, yet to be started.
pub fn node_on(database: &Database) -> Builder {
    Node::builder(BINARY, &database.url()).catalog(CATALOG)
}

pub async fn tier(node: &Api, subject: &str) -> String {
    let summary = node.get(&format!("/v1/subjects/{subject}/summary")).service().await.ok();
    text(&summary["tier"]).to_owned()
}

pub async fn grant(node: &Api, subject: &str, plan: &str) -> Value {
    node.post(&format!("/v1/subjects/{subject}/grants"), json!({"plan": plan, "reason": "a test"}))
        .await
        .expect(201)
}

/// The whole log.
pub async fn log(node: &Api) -> Vec<Value> {
    let mut events = Vec::new();
    loop {
        let page = node.get(&format!("/v1/events?after={}", events.len())).await.ok();
        events.extend_from_slice(list(&page["data"]));
        if page["next_cursor"].is_null() {
            return events;
        }
    }
}

pub async fn count(database: &Database, rows: &str) -> usize {
    database.column(&format!("SELECT count(*) FROM grantbook.{rows}")).await[0].parse().expect("a count")
}

/// Waits until the tables and the outbox have followed the last catalog, target or rebuild.
pub async fn swept(database: &Database) {
    let done = "jobs WHERE name = 'sweep' AND (state ->> 'done_seq')::bigint >=
        (SELECT max(seq) FROM grantbook.log WHERE kind IN ('catalog_applied', 'target_set', 'rebuilt'))";
    wait::until_eq("the sweep is done", 1, async || count(database, done).await).await;
}

pub async fn drained(database: &Database) {
    let pending = async || count(database, "sync_outbox WHERE status = 'pending'").await;
    wait::until_eq("the outbox is empty", 0, pending).await;
}

/// The settings of an outbound webhook: a target that needs no real server.
pub fn webhook_target(name: &str, url: &str) -> [(String, String); 2] {
    let secret = "whsec_c3ludGhldGljLXNlY3JldC1vZi10aGlydHktdHdvLWJ5";
    [("URL", url), ("SECRET", secret)]
        .map(|(part, value)| (format!("GRANTBOOK_WEBHOOK_{name}_{part}"), value.into()))
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("not a list: {value}"))
}

/// One field of each row.
#[track_caller]
pub fn each(rows: &Value, field: &str) -> Value {
    list(rows).iter().map(|row| row[field].clone()).collect()
}

/// Asserts that `got` has every field of `want`, at any depth.
#[track_caller]
pub fn has(got: &Value, want: Value) {
    fn includes(got: &Value, want: &Value) -> bool {
        want.as_object().map_or(got == want, |want| want.iter().all(|(key, want)| includes(&got[key], want)))
    }
    assert!(includes(got, &want), "want {want}\n got {got}");
}

#[track_caller]
pub fn says(text: impl ToString, words: &str) {
    let text = text.to_string();
    assert!(text.contains(words), "want {words:?} in {text}");
}
