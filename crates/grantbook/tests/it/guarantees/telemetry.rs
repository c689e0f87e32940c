//! Logs and metrics say what happened, and hold up nothing.

use std::fs::File;

use grantbook_testkit::node::{ADMIN_TOKEN, Api};
use grantbook_testkit::process::{Process, Signal};
use grantbook_testkit::{Node, Port, Postgres, Receiver, Reply, Scratch, Story, tools, wait};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{grant, metric};
use crate::support::{BINARY, CATALOG};

#[tokio::test]
async fn logs_are_json_with_request_ids_and_no_secrets() {
    let database = Postgres::shared().database().await;
    let mut node =
        Node::builder(BINARY, &database.url()).catalog(CATALOG).env("GRANTBOOK_LOG", "trace").start().await;
    let issued =
        node.post("/v1/subjects/ann/keys", json!({"name": "k"})).header("x-request-id", "mine-1").await;
    assert_eq!(issued.header("x-request-id"), Some("mine-1"));
    let key = issued.json["key"].as_str().unwrap();
    node.get(&format!("/v1/keys/{key}")).await.expect(404);
    let odd = node.get("/v1/subjects/ann/summary").header("x-request-id", "\" injected").await;
    node.terminate().await;

    let logs = node.logs();
    let lines: Vec<Value> = logs.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    let line = |id: &str| {
        let line = lines.iter().find(|line| line["request_id"] == id).expect(id);
        json!([line["level"], line["method"], line["path"], line["status"], line["actor"]])
    };
    assert_eq!(line("mine-1"), json!(["INFO", "POST", "/v1/subjects/ann/keys", 201, "admin"]));
    assert_eq!(
        line(odd.header("x-request-id").unwrap()),
        json!(["DEBUG", "GET", "/v1/subjects/ann/summary", 200, null])
    );
    for secret in [key, ADMIN_TOKEN, grantbook_testkit::postgres::PASSWORD, "injected"] {
        assert!(!logs.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn metrics_cover_ingest_decisions_the_outbox_and_drift() {
    let (database, receiver) = (Postgres::shared().database().await, Receiver::start());
    receiver.answer(Reply::new(500));
    let node = (Node::builder(BINARY, &database.url()).catalog(CATALOG))
        .env("GRANTBOOK_WEBHOOK_URL", receiver.url())
        .env("GRANTBOOK_WEBHOOK_SECRET", "whsec_c3ludGhldGljLXNlY3JldC1mb3ItdGhlLWNoYW9zLXJ1bg==")
        .start()
        .await;
    let (_, event) = Story::of("ann").subscribe("price_basic");
    node.deliver_all([&event, &event]).await;
    node.post("/webhooks/stripe", event).await.expect(400);
    grant(&node, "bob", "pro").await.ok();
    for _ in 0..3 {
        node.post("/v1/subjects/ann/consume", json!({"feature": "api_calls", "amount": 35})).await.ok();
    }
    // One row is past being retried, and one has an hour behind it.
    let age = "UPDATE grantbook.sync_outbox SET queued_at = now() - CASE subject_id WHEN 'ann' THEN '4 d' ELSE '1 h' END::interval;
               DELETE FROM grantbook.entitlements WHERE subject_id = 'bob' AND entitlement_key = 'reports'";
    database.execute(age).await;
    node.post("/internal/reconcile", json!({})).await.ok();

    for (series, least, most) in [
        (r#"grantbook_webhooks_total{result="processed"}"#, 1.0, 1.0),
        (r#"grantbook_webhooks_total{result="duplicate_event"}"#, 1.0, 1.0),
        (r#"grantbook_webhooks_total{result="bad_signature"}"#, 1.0, 1.0),
        (r#"grantbook_http_refusals_total{status="400"}"#, 1.0, 1.0),
        (r#"grantbook_decisions_total{code="ok"}"#, 2.0, 2.0),
        (r#"grantbook_decisions_total{code="quota_exceeded"}"#, 1.0, 1.0),
        (r#"grantbook_deliveries_total{target="webhook",result="failed"}"#, 1.0, 1.0),
        (r#"grantbook_outbox_failed{target="webhook"}"#, 1.0, 1.0),
        (r#"grantbook_outbox_pending{target="webhook"}"#, 1.0, 1.0),
        (r#"grantbook_outbox_oldest_seconds{target="webhook"}"#, 3600.0, 7200.0),
        ("grantbook_drift", 1.0, 1.0),
        ("grantbook_feed_lag_seconds", 0.0, 5.0),
        ("grantbook_database_up", 1.0, 1.0),
        ("grantbook_log_seq", 9.0, 20.0),
        ("grantbook_batch_seconds_count", 6.0, f64::MAX),
    ] {
        wait::until(series, async || {
            metric(&node, series).await.is_some_and(|it| (least..=most).contains(&it))
        })
        .await;
    }
    node.get("/metrics").anonymous().await.expect(401);
}

#[tokio::test]
async fn a_stalled_log_reader_blocks_neither_requests_nor_the_exit() {
    // More lines than the pipe and the node's own queue hold together.
    const REQUESTS: usize = 22_000;
    let (database, scratch, port) =
        (Postgres::shared().database().await, Scratch::new("stalled"), Port::claim());
    let pipe = scratch.join("pipe");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _unread = File::options().read(true).write(true).open(&pipe).unwrap();
    let mut command = tools::bare(BINARY);
    command
        .arg("serve")
        .env("DATABASE_URL", database.url())
        .env("GRANTBOOK_LISTEN", port.address().to_string());
    command.envs([
        ("STRIPE_LIVEMODE", "false"),
        ("GRANTBOOK_LOG", "debug"),
        ("GRANTBOOK_ADMIN_TOKEN", ADMIN_TOKEN),
    ]);
    let mut process = Process::spawn(command, &pipe);
    // A failure reads the log, which must then not be a pipe without end.
    std::fs::remove_file(pipe).unwrap();
    process.listening(port.address()).await;

    let requests =
        "GET /x HTTP/1.1\r\n\r\n".repeat(REQUESTS - 1) + "GET /x HTTP/1.1\r\nconnection: close\r\n\r\n";
    let (mut from, mut to) = tokio::net::TcpStream::connect(port.address()).await.unwrap().into_split();
    let mut answers = String::new();
    let converse =
        async { tokio::try_join!(to.write_all(requests.as_bytes()), from.read_to_string(&mut answers)) };
    tokio::time::timeout(wait::PATIENCE * 6, converse).await.expect("every request is answered").unwrap();
    assert_eq!(answers.matches("HTTP/1.1 404").count(), REQUESTS);
    Api::new(&port.url()).patch("/v1/subjects/ann", json!({"provider": "sso"})).await.ok();
    assert!(process.end(Signal::SIGTERM).await.success());
}
