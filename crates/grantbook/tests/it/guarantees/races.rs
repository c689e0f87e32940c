//! Each race between writers, forced. A node's batch is stopped after it was decided from memory and before it claims
//! the log's head, and meanwhile what it assumed stops being true.

use grantbook_testkit::node::Call;
use grantbook_testkit::{Node, Reply, Story, TcpProxy, stripe, wait};
use serde_json::{Value, json};
use sqlx::{Connection, Executor, PgConnection};
use tokio::task::JoinHandle;

use super::{metric, verify};
use crate::shop::{Shop, consume, pick, rows, text};
use crate::support::BINARY;

/// Counts the statements that claim the head without holding its lock, and stops the one whose number is in `stop_at`.
const GATE: &str = "
    CREATE SEQUENCE claims;
    CREATE TABLE stop_at (claim bigint);
    ALTER FUNCTION grantbook.lock_head RENAME TO real_lock_head;
    CREATE FUNCTION grantbook.lock_head(rules integer, OUT seq bigint, OUT hash bytea, OUT clock_us bigint, OUT now_us bigint)
    LANGUAGE plpgsql AS $$
    DECLARE
        this bigint;
    BEGIN
        IF current_query() LIKE '%claim_head%' THEN
            this := nextval('claims');
            PERFORM pg_advisory_xact_lock_shared(1) FROM stop_at WHERE claim = this;
        END IF;
        SELECT * INTO seq, hash, clock_us, now_us FROM grantbook.real_lock_head(rules);
    END $$;
    SELECT nextval('claims')";
const AT_THE_GATE: &str =
    "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'";

/// Ada has 100 calls. `slow` is the node whose batch is stopped, and the shop's own is its rival.
struct Race {
    shop: Shop,
    slow: Node,
    link: TcpProxy,
}

/// A request whose batch is stopped.
struct Stopped {
    gate: PgConnection,
    reply: JoinHandle<Reply>,
}

impl Race {
    async fn start() -> Self {
        let shop = Shop::open().await;
        shop.subscribe("ada", "price_basic").await;
        shop.subscribe("bystander", "price_boundless").await;
        shop.database.execute(GATE).await;
        let link = TcpProxy::start(shop.database.address);
        let slow = Node::builder(BINARY, &shop.database.via(link.address()).url());
        Self { slow: slow.env("DATABASE_POOLER", "false").start().await, shop, link }
    }

    async fn claims(&self) -> String {
        self.shop.database.column("SELECT last_value FROM claims").await.remove(0)
    }

    /// Writes until the slow node has had the log to itself for long enough to stop taking the lock first.
    async fn warm_up(&self) {
        let mut in_a_row = 0;
        wait::until("the node decides before it takes the lock", async || {
            let before = self.claims().await;
            consume(&self.slow, "bystander", 1).await.ok();
            in_a_row = if self.claims().await == before { 0 } else { in_a_row + 1 };
            in_a_row == 5
        })
        .await;
    }

    async fn stop(&self, call: Call) -> Stopped {
        self.stop_at_try(1, call).await
    }

    async fn stop_at_try(&self, number: u32, call: Call) -> Stopped {
        self.warm_up().await;
        let mut gate = PgConnection::connect(&self.shop.database.url()).await.unwrap();
        let arm = format!(
            "SELECT pg_advisory_lock(1); INSERT INTO stop_at SELECT last_value + {number} FROM claims"
        );
        gate.execute(sqlx::AssertSqlSafe(arm)).await.unwrap();
        let reply = tokio::spawn(call.into_future());
        self.until_at_the_gate("1").await;
        Stopped { gate, reply }
    }

    async fn until_at_the_gate(&self, count: &str) {
        let waiting = async || self.shop.database.column(&format!("SELECT count(*) {AT_THE_GATE}")).await;
        wait::until_eq("the statements at the gate", [count], waiting).await;
    }

    /// Sends a request that waits behind the slow node's stopped batch.
    async fn behind(&self, call: Call) -> JoinHandle<Reply> {
        let reply = tokio::spawn(call.into_future());
        let queued = async || metric(&self.slow, "grantbook_queued_writes").await;
        wait::until("the second write is in", async || reply.is_finished() || queued().await >= Some(2.0))
            .await;
        reply
    }

    /// The log, the table and both nodes must agree on it.
    async fn assert_used(&self, used: u64) {
        let sql = "SELECT coalesce(sum(amount), 0) FROM grantbook.usage_events WHERE subject_id = 'ada'
                   UNION ALL SELECT coalesce(sum(used), 0) FROM grantbook.usage WHERE subject_id = 'ada'";
        assert_eq!(self.shop.database.column(sql).await, [used.to_string(), used.to_string()]);
        for node in [&self.slow, &self.shop.node] {
            self.shop.catch_up(node).await;
            let usage = node.get("/v1/subjects/ada/usage").await.ok();
            let calls = rows(&usage["usage"]).iter().find(|meter| meter["feature"] == "calls");
            assert_eq!(calls.unwrap()["used"], used);
        }
        assert!(verify(&self.shop.database).await.altered.is_none());
    }
}

impl Stopped {
    async fn go(self) -> Reply {
        drop(self.gate);
        self.reply.await.unwrap()
    }
}

fn once(call: Call) -> Call {
    call.header("idempotency-key", "order-7")
}

/// Whether it was allowed, and what is then left.
fn outcome(reply: Reply) -> Value {
    pick(&reply.ok(), "allowed remaining")
}

#[tokio::test]
async fn the_last_calls_are_sold_once_and_a_lost_batch_holds_none_of_them() {
    let race = Race::start().await;
    let first = race.stop(consume(&race.slow, "ada", 60)).await;
    let second = race.behind(consume(&race.slow, "ada", 50)).await;
    assert_eq!(outcome(race.shop.consume("ada", 50).await), json!([true, 50]));
    assert_eq!(outcome(first.go().await), json!([false, 50]));
    assert_eq!(outcome(second.await.unwrap()), json!([true, 0]));
    race.assert_used(100).await;
}

#[tokio::test]
async fn a_refusal_is_not_given_from_memory_that_is_out_of_date() {
    let race = Race::start().await;
    let refused = race.stop(consume(&race.slow, "ada", 150)).await;
    race.shop
        .post("/v1/subjects/ada/grants", json!({"plan": "boundless", "reason": "an upgrade"}))
        .await
        .ok();
    assert_eq!(outcome(refused.go().await), json!([true, null]));
    race.assert_used(150).await;
}

#[tokio::test]
async fn an_idempotency_key_counts_once_whichever_batch_has_it_first() {
    let race = Race::start().await;
    let first = race.stop(once(consume(&race.slow, "ada", 7))).await;
    once(race.shop.consume("ada", 7)).await.ok();
    assert_eq!(outcome(first.go().await), json!([true, 93]));

    let again = || consume(&race.slow, "ada", 3).header("idempotency-key", "order-8");
    let first = race.stop(again()).await;
    let second = race.behind(again()).await;
    assert_eq!(
        [outcome(first.go().await), outcome(second.await.unwrap())],
        [json!([true, 90]), json!([true, 90])]
    );

    // A refusal is kept under its key too, though it moves no head.
    let large = |node| consume(node, "ada", 95).header("idempotency-key", "order-9");
    let other = race.stop(consume(&race.slow, "ada", 1).header("idempotency-key", "order-9")).await;
    assert_eq!(outcome(large(&race.shop.node).await), json!([false, 90]));
    other.go().await.expect(409);
    race.assert_used(10).await;
}

#[tokio::test]
async fn a_stripe_event_and_a_usage_record_that_reach_two_nodes_are_logged_once() {
    let race = Race::start().await;
    let (_, event) = Story::of("bob").subscribe("price_basic");
    let delivery = race.stop(race.slow.webhook(event.to_string())).await;
    race.shop.deliver(&event).await;
    delivery.go().await.ok();
    assert_eq!(race.shop.count("log WHERE kind = 'stripe'").await, 3);

    let records =
        json!({"records": [{"id": "call-1", "subject_id": "ada", "feature": "calls", "amount": 4}]});
    let report = race.stop(race.slow.post("/v1/usage", records.clone())).await;
    race.shop.post("/v1/usage", records).await.ok();
    report.go().await.ok();
    race.assert_used(4).await;
}

/// The slow node's first try learns that the log's copy had no effect, and its second is stopped.
#[tokio::test]
async fn an_event_whose_first_copy_failed_takes_effect_once() {
    let race = Race::start().await;
    let (_, event) = Story::of("bob").subscribe("price_basic");
    let mut damaged = event.clone();
    damaged["data"]["object"]
        .as_object_mut()
        .unwrap()
        .retain(|field, _| !["status", "items"].contains(&&**field));
    race.slow.deliver(&damaged).await;
    let delivery = race.stop_at_try(2, race.slow.webhook(event.to_string())).await;
    race.shop.deliver(&event).await;
    delivery.go().await.ok();
    let copies = format!("log WHERE data ->> 'event_id' = '{}'", text(&event["id"]));
    assert_eq!(race.shop.count(&copies).await, 2);
}

/// Its writer never pauses, and after ten seconds with no event the node counts as idle.
#[tokio::test]
async fn a_grant_ends_on_time_under_steady_writes_that_log_nothing() {
    let Race { mut shop, slow, link } = Race::start().await;
    shop.node.terminate().await;
    let ends_at = grantbook_core::Timestamp::from_unix(stripe::now() + 15);
    slow.post("/v1/subjects/bob/grants", json!({"plan": "pro", "reason": "a trial", "ends_at": ends_at}))
        .await
        .ok();
    link.delay(std::time::Duration::from_millis(30));
    let refusals = async || loop {
        assert_eq!(consume(&slow, "ada", 101).await.ok()["allowed"], false);
    };
    let lapsed = "log WHERE subject_id = 'bob' AND data ->> 'change' = 'lapsed'";
    tokio::select! {
        () = wait::within(2 * wait::PATIENCE, "the lapse is logged", async || shop.count(lapsed).await == 1) => {}
        _ = async { tokio::join!(refusals(), refusals(), refusals()) } => {}
    }
}

/// Such a call logs nothing, so only the head's clock tells of it.
#[tokio::test]
async fn a_rate_limit_counts_the_calls_of_a_rival_and_of_the_batch_before() {
    let race = Race::start().await;
    let minute = async || race.shop.database.column("SELECT date_trunc('minute', now())::text").await;
    let codes = wait::for_some("three calls within one minute", async || {
        let key = race.shop.issue("ada", json!({"rate_limit_per_min": 2})).await;
        race.shop.catch_up(&race.slow).await;
        let verify = |node: &Node| node.post("/v1/keys/verify", json!({"key": key.secret})).service();
        let began = minute().await;
        let first = race.stop(verify(&race.slow)).await;
        let second = race.behind(verify(&race.slow)).await;
        let with_rival = [verify(&race.shop).await, first.go().await, second.await.unwrap()];

        let key = race.shop.issue("ada", json!({"rate_limit_per_min": 1})).await;
        race.shop.catch_up(&race.slow).await;
        let verify = || race.slow.post("/v1/keys/verify", json!({"key": key.secret})).service();
        let first = race.stop(verify()).await;
        let second = race.behind(verify()).await;
        let alone = [first.go().await, second.await.unwrap()];
        let codes: Value =
            with_rival.into_iter().chain(alone).map(|reply| reply.ok()["code"].clone()).collect();
        (minute().await == began).then_some(codes)
    });
    assert_eq!(codes.await, json!(["ok", "ok", "rate_limited", "ok", "rate_limited"]));
}

#[tokio::test]
async fn a_credential_that_is_revoked_meanwhile_writes_nothing() {
    let race = Race::start().await;
    let issued = race.shop.post("/v1/credentials", json!({"name": "leaked", "scopes": ["meter"]})).await.ok();
    race.shop.catch_up(&race.slow).await;
    let call = race.slow.post("/v1/subjects/ada/consume", json!({"feature": "calls", "amount": 5}));
    let write = race.stop(call.token(&text(&issued["token"]))).await;
    race.shop.delete(&format!("/v1/credentials/{}", text(&issued["id"]))).await.ok();
    write.go().await.expect(401);
    race.assert_used(0).await;
}

#[tokio::test]
async fn a_batch_is_decided_for_the_second_in_which_it_takes_the_lock() {
    let race = Race::start().await;
    let write = race.stop(consume(&race.slow, "ada", 5)).await;
    let decided_by = stripe::now();
    wait::until("the next second", async || stripe::now() > decided_by).await;
    write.go().await.ok();
    assert_eq!(
        race.shop
            .count(&format!("usage_events WHERE subject_id = 'ada' AND at > to_timestamp({decided_by})"))
            .await,
        1
    );
    race.assert_used(5).await;
}

#[tokio::test]
async fn a_statement_that_dies_before_it_commits_is_made_again() {
    let race = Race::start().await;
    let write = race.stop(consume(&race.slow, "ada", 5)).await;
    race.shop.database.execute(&format!("SELECT pg_terminate_backend(pid) {AT_THE_GATE}")).await;
    assert_eq!(outcome(write.go().await), json!([true, 95]));
    race.assert_used(5).await;
}

#[tokio::test]
async fn a_statement_that_arrives_after_it_was_given_up_is_not_written_twice() {
    let race = Race::start().await;
    let Stopped { gate, reply } = race.stop(consume(&race.slow, "ada", 5)).await;
    assert_eq!(outcome(reply.await.unwrap()), json!([true, 95]));
    drop(gate);
    let running = "SELECT pid FROM pg_stat_activity
                   WHERE datname = current_database() AND state = 'active' AND query LIKE 'SELECT guard%'";
    wait::until("it has ended", async || race.shop.database.column(running).await.is_empty()).await;
    race.assert_used(5).await;
}

#[tokio::test]
async fn a_statement_that_commits_and_loses_its_answer_is_not_made_again() {
    let race = Race::start().await;
    let mut sent = 0;
    // One that comes too late for its second is not written, and so is rightly made again.
    let lost = wait::for_some("an answer to be lost", async || {
        race.warm_up().await;
        sent += 1;
        race.link.cut_after("the-one-to-cut");
        let body = json!({"feature": "calls", "amount": 1, "endpoint": "the-one-to-cut"});
        Some(race.slow.post("/v1/subjects/ada/consume", body).await).filter(|reply| reply.status != 200)
    })
    .await;
    let message = "the database's answer was lost, so this write may or may not have been made";
    assert_eq!(lost.expect(503)["error"]["message"], message);
    race.assert_used(sent).await;
}

#[tokio::test]
async fn a_stricter_default_isolation_only_costs_round_trips() {
    let race = Race::start().await;
    let strict = "DO $$ BEGIN
        EXECUTE format('ALTER DATABASE %I SET default_transaction_isolation = serializable', current_database()); END $$";
    race.shop.database.execute(strict).await;
    let node = race.shop.another().start().await;
    let claims = race.claims().await;
    for used in 1..=8 {
        assert_eq!(outcome(consume(&node, "ada", 1).await), json!([true, 100 - used]));
    }
    assert_eq!(race.claims().await, claims);
    race.assert_used(8).await;
}
