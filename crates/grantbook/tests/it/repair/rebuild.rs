//! Replaying the log into the projections while nodes serve.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use grantbook_testkit::node::Api;
use grantbook_testkit::{Database, Receiver, wait};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::{reconcile, story};
use crate::spine::{count, database, drained, grant, has, node_on, says, text, tier, webhook_target};
use crate::support::start;

const TABLES: [&str; 7] = [
    "subject_rows",
    "contacts",
    "entitlements",
    "billing_subscriptions",
    "key_rows",
    "usage",
    "stripe_events",
];

#[tokio::test]
async fn a_rebuild_during_live_writes_equals_the_live_state_and_sends_nothing() {
    let (database, receiver) = (database().await, Receiver::start());
    let first = node_on(&database).envs(webhook_target("A", &receiver.url())).start().await;
    let second = node_on(&database).start().await;
    let (stop, mut writers) = (Arc::new(AtomicBool::new(false)), JoinSet::new());
    for (name, api) in [("a", first.api()), ("b", second.api())] {
        let stop = stop.clone();
        writers.spawn(async move {
            let mut written = Vec::new();
            while !stop.load(Relaxed) {
                let subject = format!("{name}{}", written.len());
                let events = live(&api, &subject).await;
                written.push((subject, events));
            }
            written
        });
    }
    for (node, subjects) in [(&first, 6), (&second, 12)] {
        wait::until("more is written", async || count(&database, "subjects").await >= subjects).await;
        has(&node.post("/internal/rebuild", json!({})).await.ok(), json!({"rows_mended": 0}));
    }
    stop.store(true, Relaxed);
    let written = writers.join_all().await.concat();

    // The same events, given to a node that never rebuilt.
    let (control, control_database) = start().await;
    let head = count(&database, "log").await;
    for (subject, events) in &written {
        control.deliver_all(events).await;
        let path = format!("/v1/subjects/{subject}/entitlements");
        let want = control.get(&path).await.ok();
        for node in [&first, &second] {
            assert_eq!(node.get(&format!("{path}?min_seq={head}")).await.ok(), want);
        }
    }
    for table in ["entitlements", "billing_subscriptions"] {
        assert_eq!(rows(&database, table).await, rows(&control_database, table).await);
    }
    // Each subject gained access and changed plan: two messages, and no more.
    drained(&database).await;
    assert_eq!(receiver.requests().len(), 2 * written.len());
}

#[tokio::test]
async fn dropped_and_emptied_tables_come_back() {
    let (mut node, database) = start().await;
    live(&node, "ann").await;
    grant(&node, "bob", "basic").await;
    node.post("/v1/subjects/ann/keys", json!({"name": "a key"})).await.ok();
    node.post("/v1/subjects/ann/consume", json!({"feature": "api_calls", "amount": 3})).await.ok();
    let all = async || {
        let mut all = Vec::new();
        for table in TABLES {
            all.push(rows(&database, table).await);
        }
        all
    };
    let (before, tables) = (all().await, TABLES.map(|table| format!("grantbook.{table}")).join(", "));
    assert!(before.iter().all(|rows| !rows.is_empty()));

    database.execute(&format!("TRUNCATE {tables}")).await;
    node.post("/internal/rebuild", json!({})).await.ok();
    assert_eq!(all().await, before);

    database.execute(&format!("DROP TABLE {tables} CASCADE")).await;
    assert_eq!(tier(&node, "ann").await, "pro");
    says(&node.get("/v1/doctor").await.ok()["integrations"][0]["remedy"], "grantbook rebuild");
    node.post("/internal/rebuild", json!({})).await.ok();
    assert_eq!(all().await, before);

    node.kill().await;
    database.execute(&format!("DROP TABLE {tables} CASCADE; DELETE FROM grantbook.checkpoints")).await;
    node.restart().await;
    assert_eq!(all().await, before);
    has(&reconcile(&node, json!({})).await, json!({"outcome": "clean"}));
}

#[tokio::test]
async fn an_event_that_once_failed_counts_after_a_rebuild() {
    let (first, database) = start().await;
    let second = node_on(&database).start().await;
    let readable = story("ann").subscribe("price_pro").1;
    let mut unreadable = readable.clone();
    unreadable["data"]["object"]["id"].take();
    assert_eq!(first.deliver(&unreadable).await["reason"], "failed");
    // A test cannot ship a better reader, so it mends the body instead.
    database
        .execute(&format!("SET grantbook.erasing = on; UPDATE grantbook.payloads SET body = '{readable}'"))
        .await;
    assert_eq!(tier(&first, "ann").await, "free");

    first.post("/internal/rebuild", json!({})).await.ok();
    assert_eq!(tier(&first, "ann").await, "pro");
    wait::until_eq("the other node reloads", "pro", async || tier(&second, "ann").await).await;
    let processed =
        format!("stripe_events WHERE event_id = '{}' AND status = 'processed'", text(&readable["id"]));
    assert_eq!(count(&database, &processed).await, 1);
    assert_eq!(
        count(&database, "entitlements WHERE entitlement_key = 'reports' AND status = 'active'").await,
        1
    );
}

/// The subject subscribes and upgrades.
async fn live(node: &Api, subject: &str) -> Vec<Value> {
    let mut story = story(subject);
    story.customer_event("created", json!({}));
    let mut subscription = story.subscribe("price_basic").0;
    story.wait(60).update(&mut subscription, |it| it.items[0].price = "price_pro".into());
    node.deliver_all(&story.events).await;
    story.events
}

/// Less the times at which a row was written.
async fn rows(database: &Database, table: &str) -> Vec<String> {
    database
        .column(&format!(
            "SELECT (to_jsonb(t) - 'created_at' - 'updated_at')::text FROM grantbook.{table} t ORDER BY 1"
        ))
        .await
}
