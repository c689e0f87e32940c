//! `LocalMeter`: services that spend one quota in blocks.

use std::time::{Duration, Instant};

use grantbook_client::api::{Code, Ruling};
use grantbook_client::{Client, Error, LocalMeter, LocalMeterOptions};
use grantbook_testkit::{Database, Fault, HttpProxy, Node, Postgres, Reply, Story, stripe, wait};
use tokio::task::JoinSet;

use super::{admin, service};
use crate::support::BINARY;

pub const QUOTA: u64 = 5000;
/// So long that no block ends by the clock in a test.
const LONG: u32 = 3600;

const CATALOG: &str = "
    [features]
    calls = { kind = 'meter', reset = 'billing_period' }

    [plans.pro]
    stripe = ['price_pro']
    features = { calls = 5000 }
";

/// ada has the quota.
pub async fn open() -> (Node, Database, Client) {
    let database = Postgres::shared().database().await;
    let node = Node::start(BINARY, &database.url(), CATALOG).await;
    let operator = admin(&node.url());
    operator.grant("ada", &Ruling::plan("pro", "a test")).await.unwrap();
    (node, database, operator)
}

pub async fn used_and_reserved(operator: &Client, subject: &str) -> (u64, u64) {
    let meter = operator.usage(subject).await.unwrap().usage.remove(0);
    (meter.used, meter.reserved)
}

/// Of all periods.
pub async fn ever_used(database: &Database, subject: &str) -> u64 {
    let sql = format!("SELECT sum(used)::text FROM grantbook.usage WHERE subject_id = '{subject}'");
    database.column(&sql).await[0].parse().unwrap()
}

/// Subscribes ben for a period that ends in three seconds. Gives that end, and the renewal.
pub async fn subscribe_until_soon(node: &Node) -> (i64, serde_json::Value) {
    let (mut story, end) = (Story::of("ben"), stripe::now() + 3);
    let mut subscription = story.at(end - stripe::DAY).subscription(&["price_pro"]);
    (subscription.period_end, subscription.anchor) = (end, Some(end));
    node.deliver(&story.create(&subscription)).await;
    (end, story.renew(&mut subscription))
}

fn meter(url: &str, block_seconds: u32) -> LocalMeter {
    let mut options = LocalMeterOptions::default();
    options.block_seconds = block_seconds;
    LocalMeter::new(&service(url).with_attempts(1), "calls", options).unwrap()
}

async fn spend(meter: &LocalMeter, subject: &str, calls: u64) {
    for _ in 0..calls {
        assert!(meter.consume(subject, 1).await.unwrap().allowed);
    }
}

/// How much was allowed, and the code or the error that ended it.
async fn drain(meter: &LocalMeter, subject: &str, amount: u64) -> (u64, Result<Code, Error>) {
    let mut spent = 0;
    loop {
        match meter.consume(subject, amount).await {
            Ok(answer) if answer.allowed => spent += amount,
            end => return (spent, end.map(|answer| answer.code)),
        }
    }
}

/// Gives how much was allowed. Calls that are made at once count as busy on any machine.
async fn take_a_block(meter: &LocalMeter, subject: &'static str) -> u64 {
    let mut calls = JoinSet::new();
    for meter in vec![meter.clone(); 40] {
        calls.spawn(async move { meter.consume(subject, 1).await.is_ok_and(|it| it.allowed) });
    }
    calls.join_all().await.into_iter().map(u64::from).sum()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn four_services_spend_all_of_a_quota_and_no_more() {
    let (node, database, operator) = open().await;
    let meters = [(); 4].map(|()| meter(&node.url(), LONG));
    let mut callers = JoinSet::new();
    for (meter, amount) in meters.iter().flat_map(|meter| [7, 3, 1].map(|amount| (meter.clone(), amount))) {
        callers.spawn(async move { drain(&meter, "ada", amount).await });
    }
    let mut spent = 0;
    for (amount, end) in callers.join_all().await {
        assert_eq!(end.unwrap(), Code::QuotaExceeded);
        spent += amount;
    }
    assert_eq!(spent, QUOTA);
    let refused = meters[0].consume("ada", 1).await.unwrap();
    assert_eq!((refused.remaining, refused.limited_by.as_deref()), (Some(0), Some("allowance")));
    for meter in &meters {
        meter.close().await.unwrap();
    }
    assert_eq!(used_and_reserved(&operator, "ada").await, (QUOTA, 0));
    let rows = database.column("SELECT count(*)::text FROM grantbook.log").await;
    assert!(rows[0].parse::<u64>().unwrap() < 500, "{rows:?} rows");
    assert!(matches!(meters[0].consume("ada", 1).await, Err(Error::Invalid { .. })));
}

#[tokio::test]
async fn little_is_held_for_a_slow_subject_and_nothing_for_an_idle_one() {
    let (node, _database, operator) = open().await;
    let slow = meter(&node.url(), LONG);
    spend(&slow, "ada", 3).await;
    assert_eq!(used_and_reserved(&operator, "ada").await, (3, 0));
    assert_eq!(slow.consume("ada", 1).await.unwrap().remaining, Some(QUOTA - 4));
    assert_eq!(used_and_reserved(&operator, "ada").await, (3, 4));
    drop(slow);
    wait::until_eq("the meter", (4, 0), async || used_and_reserved(&operator, "ada").await).await;

    let idle = meter(&node.url(), 1);
    let spent = 4 + take_a_block(&idle, "ada").await;
    wait::until_eq("the meter", (spent, 0), async || used_and_reserved(&operator, "ada").await).await;

    let mut options = LocalMeterOptions::default();
    (options.max_subjects, options.block_seconds) = (1, LONG);
    let full = LocalMeter::new(&service(&node.url()), "calls", options).unwrap();
    assert_eq!(full.consume("ben", 1).await.unwrap().code, Code::NotEntitled);
    spend(&full, "ada", 10).await;
    assert_eq!(used_and_reserved(&operator, "ada").await, (spent + 10, 0));
}

#[tokio::test]
async fn a_block_that_is_not_settled_is_used_up_until_its_service_is_back() {
    let (node, _database, operator) = open().await;
    let proxy = HttpProxy::start(&node.url());
    proxy.fail_matching("/settle", usize::MAX, Fault::status(503));
    let cut_off = meter(&proxy.url(), 1);
    let spent = take_a_block(&cut_off, "ada").await;
    assert!(cut_off.close().await.unwrap_err().is_away());
    wait::until("the block is charged", async || used_and_reserved(&operator, "ada").await.1 == 0).await;
    let charged = used_and_reserved(&operator, "ada").await.0;
    assert!(charged >= spent, "{charged} for {spent}");

    let other = meter(&node.url(), LONG);
    assert_eq!(drain(&other, "ada", 1).await.0, QUOTA - charged);
    other.close().await.unwrap();
    proxy.heal();
    wait::until("it is settled", async || cut_off.close().await.is_ok()).await;
    assert_eq!(used_and_reserved(&operator, "ada").await, (QUOTA - charged + spent, 0));
}

#[tokio::test]
async fn an_outage_is_an_error_once_the_block_is_spent_and_lost_answers_cost_nothing() {
    let (node, _database, operator) = open().await;
    let proxy = HttpProxy::start(&node.url());
    let meter = meter(&proxy.url(), LONG);
    spend(&meter, "ada", 4).await;
    let mut spent = 4;
    for (route, at_least) in [("ada/reservations", 3), ("/settle", 1)] {
        proxy.fail_matching(route, usize::MAX, Fault::ApplyThenReply(Reply::new(502)));
        let (more, end) = drain(&meter, "ada", 1).await;
        assert!(more >= at_least && end.unwrap_err().is_away(), "{route}: {more}");
        proxy.heal();
        wait::until("a call is answered", async || meter.consume("ada", 1).await.is_ok()).await;
        spent += more + 1;
    }
    meter.close().await.unwrap();
    assert_eq!(used_and_reserved(&operator, "ada").await, (spent, 0));
}

#[tokio::test]
async fn close_tells_of_a_settlement_that_was_refused_long_before() {
    let (node, _database, operator) = open().await;
    let proxy = HttpProxy::start(&node.url());
    proxy.fail_matching("/settle", usize::MAX, Fault::status(401));
    let meter = meter(&proxy.url(), 1);
    take_a_block(&meter, "ada").await;
    wait::until("the block is charged", async || used_and_reserved(&operator, "ada").await.1 == 0).await;
    assert!(!meter.close().await.unwrap_err().is_away());
    meter.close().await.unwrap();
}

#[tokio::test]
async fn a_call_larger_than_a_block_can_have_what_the_blocks_hold() {
    let (node, _database, operator) = open().await;
    let mut options = LocalMeterOptions::default();
    (options.max_block, options.block_seconds) = (100, LONG);
    let meter = LocalMeter::new(&service(&node.url()), "calls", options).unwrap();
    spend(&meter, "ada", 4).await;
    assert_eq!(used_and_reserved(&operator, "ada").await, (3, 4));
    assert!(meter.consume("ada", QUOTA - 4).await.unwrap().allowed);
    assert_eq!(meter.consume("ada", 101).await.unwrap().code, Code::QuotaExceeded);
    meter.close().await.unwrap();
    assert_eq!(used_and_reserved(&operator, "ada").await, (QUOTA, 0));
}

#[tokio::test]
async fn a_call_that_is_given_up_takes_nothing() {
    let (node, _database, operator) = open().await;
    let meter = meter(&node.url(), LONG);
    spend(&meter, "ada", 3).await;
    // On this one thread, no block can come within a single poll.
    tokio::select! {
        biased;
        answer = meter.consume("ada", 50) => panic!("it did not wait: {answer:?}"),
        () = std::future::ready(()) => {}
    }
    spend(&meter, "ada", 1).await;
    meter.close().await.unwrap();
    assert_eq!(used_and_reserved(&operator, "ada").await, (4, 0));
}

#[tokio::test]
async fn a_cancellation_takes_hold_within_a_blocks_life() {
    let (node, database, _operator) = open().await;
    let mut story = Story::of("ben");
    let (mut subscription, created) = story.subscribe("price_pro");
    node.deliver(&created).await;
    let meter = meter(&node.url(), 1);
    let spent = take_a_block(&meter, "ben").await;
    node.deliver(&story.cancel(&mut subscription)).await;
    let (cancelled, mut spent) = (Instant::now(), spent);
    wait::until_eq("the code", Code::NotEntitled, async || {
        let began = cancelled.elapsed();
        let answer = meter.consume("ben", 1).await.unwrap();
        assert!(!answer.allowed || began <= Duration::from_secs(1), "allowed after {began:?}");
        spent += u64::from(answer.allowed);
        answer.code
    })
    .await;
    meter.close().await.unwrap();
    assert_eq!(ever_used(&database, "ben").await, spent);
}

#[tokio::test]
async fn a_block_is_not_spent_in_the_next_period() {
    let (node, database, operator) = open().await;
    let meter = meter(&node.url(), LONG);
    let (end, renewal) = subscribe_until_soon(&node).await;
    let spent = take_a_block(&meter, "ben").await;
    wait::until("the period has ended", async || stripe::now() > end).await;
    node.deliver(&renewal).await;
    assert!(meter.consume("ben", 1).await.unwrap().resets_at.unwrap().unix() > end);
    meter.close().await.unwrap();
    let (used, reserved) = used_and_reserved(&operator, "ben").await;
    assert_eq!((used > 0, reserved, ever_used(&database, "ben").await), (true, 0, spent + 1));
}

#[tokio::test]
async fn what_a_dead_service_held_is_not_sold_again() {
    let (node, _database, operator) = open().await;
    let meter = meter(&node.url(), LONG);
    let own = meter.clone();
    let dies = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(spend(&own, "ada", 4));
    };
    tokio::task::spawn_blocking(dies).await.unwrap();
    assert_eq!(used_and_reserved(&operator, "ada").await, (3, 4));
    // The meter outlives that runtime, and begins afresh on this one.
    assert_eq!(drain(&meter, "ada", 1).await.0, QUOTA - 7);
}

#[test]
fn bad_settings_are_refused() {
    let client = service("http://127.0.0.1:9");
    for (max_block, block_seconds, word) in [(0, 1, "max_block"), (1, 0, "block_seconds"), (1, 3601, "3600")]
    {
        let mut options = LocalMeterOptions::default();
        options.max_block = max_block;
        options.block_seconds = block_seconds;
        assert!(LocalMeter::new(&client, "calls", options).unwrap_err().to_string().contains(word));
    }
}
