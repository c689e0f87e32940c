//! A node that is stopped, or whose database goes away or comes back changed.

use grantbook_testkit::process::Signal;
use grantbook_testkit::wait::{self, PATIENCE};
use grantbook_testkit::{Database, Fault, Node, Postgres, Receiver, TcpProxy};
use serde_json::json;
use sqlx::{Connection, Executor, PgConnection};

use super::{grant, hold_lock, metric, serve, verify, writer_waits};
use crate::support::{BINARY, CATALOG, start};

const CHECK: &str = "/v1/subjects/ann/check/reports";

#[tokio::test]
async fn sigterm_finishes_requests_and_deliveries() {
    let (database, receiver) = (Postgres::shared().database().await, Receiver::start());
    let mut node = (Node::builder(BINARY, &database.url()).catalog(CATALOG))
        .env("GRANTBOOK_WEBHOOK_URL", receiver.url())
        .env("GRANTBOOK_WEBHOOK_SECRET", "whsec_c3ludGhldGljLXNlY3JldC1mb3ItdGhlLWNoYW9zLXJ1bg==")
        .start()
        .await;
    receiver.fail_next(1, Fault::Delay(std::time::Duration::from_secs(2)));
    let seq = grant(&node, "ann", "pro").await.ok()["seq"].as_u64().unwrap();
    receiver.wait_for(1).await;
    let following = tokio::spawn(node.get(&format!("/v1/events?after={}&wait=60", seq + 100)).try_send());
    let lock = hold_lock(&database).await;
    let writing = tokio::spawn(grant(&node, "bob", "pro").into_future());
    writer_waits(&database).await;

    node.signal(Signal::SIGTERM);
    let refused = async || tokio::net::TcpStream::connect(node.address()).await.is_err();
    wait::until("new connections are refused", refused).await;
    drop(lock);
    writing.await.unwrap().expect(201);
    following.await.unwrap().unwrap().expect(200);
    assert!(node.exit_within(PATIENCE).await.success());
    assert!(!node.logs().contains("stopped waiting"), "{}", node.logs());
    let sql = "SELECT status FROM grantbook.sync_outbox WHERE subject_id = 'ann' OR lease_token IS NOT NULL";
    assert_eq!(database.column(sql).await, ["done"]);
}

#[tokio::test]
async fn a_database_that_refuses_connections_is_reported() {
    let (node, _, link) = behind_a_proxy().await;
    link.down().await;
    check_away(&node).await;
    link.up().await;
    check_back(&node).await;
}

#[tokio::test]
async fn a_database_that_falls_silent_is_reported() {
    let (node, _, link) = behind_a_proxy().await;
    link.hang();
    grant(&node, "early", "pro").await.expect(503);
    check_away(&node).await;
    link.resume();
    check_back(&node).await;
}

#[tokio::test]
async fn reads_go_on_within_the_staleness_bound() {
    let database = Postgres::shared().database().await;
    let link = TcpProxy::start(database.address);
    let builder = Node::builder(BINARY, &database.via(link.address()).url()).catalog(CATALOG);
    let node = builder.env("GRANTBOOK_STALENESS_MAX", "1h").start().await;
    grant(&node, "ann", "pro").await.ok();
    link.down().await;
    node.get("/healthz").await.expect(503);
    assert_eq!(node.get(CHECK).await.ok()["allowed"], true);
    node.get("/readyz").await.expect(200);
}

#[tokio::test]
async fn a_shorter_or_different_log_is_reloaded() {
    for writes_after_the_restore in [0, 1, 3] {
        let (node, database, link) = behind_a_proxy().await;
        let backup = database.dump().await;
        grant(&node, "lost", "pro").await.ok();
        let followed = node.get("/v1/events").await.ok();

        link.down().await;
        database.execute("DROP SCHEMA grantbook CASCADE").await;
        database.restore(&backup).await;
        let other = serve(&database).await;
        for index in 0..writes_after_the_restore {
            grant(&other, &format!("new_{index}"), "pro").await.ok();
        }
        link.up().await;

        let allowed = async |subject: &str| {
            node.get(&format!("/v1/subjects/{subject}/check/reports")).await.json["allowed"].take()
        };
        wait::until_eq("the lost grant", false, async || allowed("lost").await).await;
        assert_eq!([allowed("ann").await, allowed("new_0").await], [true, writes_after_the_restore > 0]);
        node.wait_for_log("the log is shorter or different").await;
        check_back(&node).await;
        let feed =
            format!("/v1/events?after={}&hash={}", followed["seq"], followed["hash"].as_str().unwrap());
        node.get(&feed).await.expect(409);
        assert!(verify(&database).await.altered.is_none());
    }
}

#[tokio::test]
async fn one_bad_write_fails_alone() {
    let (node, database) = start().await;
    database.execute("ALTER TABLE grantbook.key_rows ADD CHECK (name <> 'poison')").await;
    let lock = hold_lock(&database).await;
    let first = tokio::spawn(grant(&node, "ann", "pro").into_future());
    writer_waits(&database).await;

    let record = |feature| json!({"subject_id": "ann", "feature": feature, "amount": 7});
    let batch = [
        (201, grant(&node, "bob", "pro")),
        (503, node.post("/v1/subjects/bob/keys", json!({"name": "poison"}))),
        (422, node.post("/v1/usage", json!({"records": [record("api_calls"), record("no_such_meter")]}))),
        (422, grant(&node, "bob", "no_such_plan")),
        (201, node.post("/v1/subjects/bob/keys", json!({"name": "good"}))),
    ]
    .map(|(status, call)| (status, tokio::spawn(call.into_future())));
    wait::until("they form one batch", async || metric(&node, "grantbook_queued_writes").await >= Some(5.0))
        .await;
    drop(lock);

    first.await.unwrap().expect(201);
    for (status, reply) in batch {
        reply.await.unwrap().expect(status);
    }
    let keys = node.get("/v1/subjects/bob/keys").await.ok();
    assert_eq!((&keys["data"][0]["name"], &keys["data"][1]), (&json!("good"), &json!(null)));
    assert_eq!(node.get("/v1/subjects/ann/usage").await.ok()["usage"][0]["used"], 0);
    assert_eq!(node.post("/internal/rebuild", json!({})).await.ok()["rows_mended"], 0);
    assert!(verify(&database).await.altered.is_none());
}

#[tokio::test]
async fn a_database_that_refuses_writes_is_still_followed() {
    let (node, database) = start().await;
    database.execute("ALTER FUNCTION grantbook.lock_head RENAME TO elsewhere").await;
    for _ in 0..20 {
        grant(&node, "ann", "pro").await.expect(503);
        node.get(CHECK).await.expect(200);
    }
    database.execute("ALTER FUNCTION grantbook.elsewhere RENAME TO lock_head").await;
    grant(&node, "ann", "pro").await.expect(201);
}

/// As a node does that freezes in the middle of a message, where the server's own time-outs do not reach.
#[tokio::test]
async fn a_frozen_session_loses_whichever_row_it_holds() {
    let check = async |table: &'static str| {
        let (node, database) = start().await;
        grant(&node, "ann", "basic").await.ok();
        let session = async |name: &str, sql: String| {
            let mut session =
                PgConnection::connect(&format!("{}&application_name={name}", database.url())).await.unwrap();
            session.execute(sqlx::AssertSqlSafe(sql)).await.unwrap();
            session
        };
        let mut bystander = session("another_program", "BEGIN; SELECT pg_current_xact_id()".into()).await;
        let mut frozen =
            session("grantbook", format!("BEGIN; SELECT FROM grantbook.{table} FOR UPDATE")).await;
        wait::until_eq(table, 201, async || grant(&node, "ann", "pro").await.status).await;
        assert!(frozen.execute("COMMIT").await.is_err());
        bystander.execute("COMMIT").await.unwrap();
    };
    tokio::join!(check("head"), check("subject_rows"));
}

async fn behind_a_proxy() -> (Node, Database, TcpProxy) {
    let database = Postgres::shared().database().await;
    let link = TcpProxy::start(database.address);
    let builder = Node::builder(BINARY, &database.via(link.address()).url()).catalog(CATALOG);
    let node = builder.env("DATABASE_POOLER", "false").start().await;
    grant(&node, "ann", "pro").await.ok();
    (node, database, link)
}

async fn check_away(node: &Node) {
    wait::until_eq("the gauge", Some(0.0), async || metric(node, "grantbook_database_up").await).await;
    assert_eq!(node.get("/healthz").await.expect(503)["db"], "unavailable");
    // This wording is given only before a write is queued, and so without any wait.
    let refusal = grant(node, "bob", "pro").await;
    assert_eq!(refusal.header("retry-after"), Some("1"));
    assert_eq!(refusal.expect(503)["error"]["message"], "the database is away; nothing was written");
    wait::until_eq("a read", 503, async || node.get(CHECK).await.status).await;
    assert_eq!(node.get("/readyz").await.expect(503)["ready"], false);
    assert!(metric(node, "grantbook_feed_lag_seconds").await >= Some(5.0));
}

async fn check_back(node: &Node) {
    wait::until_eq("/healthz", 200, async || node.get("/healthz").await.status).await;
    node.get("/readyz").await.expect(200);
    assert_eq!(node.get(CHECK).await.ok()["allowed"], true);
    assert_eq!(node.access("bob", None).await, json!({"public_docs": true}));
    grant(node, "bob", "pro").await.expect(201);
}
