//! Each operation at its documented limit, and at a tenth of it, beside a bystander. docs/reference/guarantees.md has the figures.
//!
//! `BENCH_NEIGHBOURS` names the customers to run, with commas between them.

mod bystander;
mod customers;
mod selling;

use std::time::{Duration, Instant};

use grantbook_testkit::node::Call;
use grantbook_testkit::{Database, Node, Postgres, Redis, wait};
use serde_json::json;
use tokio::task::JoinSet;

use self::bystander::{Bystander, Waits};
use crate::rig::UNTIL_DONE;

const CHECK_WAIT_MAX: Duration = Duration::from_millis(50);
const WRITE_WAIT_MAX: Duration = Duration::from_millis(250);
/// What ten times the size may cost.
const RATIO_MAX: f64 = 12.0;
/// A read is timed this often, and the median is taken.
const READS: usize = 5;

/// A node with a Redis target, on a database of its own.
struct Scene {
    node: Node,
    database: Database,
    /// Each limit is divided by this.
    divisor: usize,
    measured: Vec<Measured>,
}

struct Measured {
    name: String,
    time: Duration,
    waits: [Waits; 2],
}

pub async fn run(binary: &str, postgres: &Postgres) {
    println!("\n## Neighbours\n");
    println!(
        "| operation | at a tenth, ms | at the limit, ms | ratio | longest check, ms | longest write, ms | errors | |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    let chosen = std::env::var("BENCH_NEIGHBOURS").ok();
    for customer in customers::NAMES {
        if chosen.as_ref().is_none_or(|chosen| chosen.split(',').any(|name| name == customer)) {
            let tenth = play(binary, postgres, customer, 10).await;
            let whole = play(binary, postgres, customer, 1).await;
            tenth.iter().zip(&whole).for_each(|(tenth, whole)| print_row(tenth, whole));
        }
    }
}

async fn play(binary: &str, postgres: &Postgres, customer: &str, divisor: usize) -> Vec<Measured> {
    let redis = Redis::start().await;
    let database = postgres.database().await;
    let node = Node::builder(binary, &database.url()).catalog(&customers::catalog(0));
    let node = node.env("GRANTBOOK_REDIS_URL", redis.url()).env("GRANTBOOK_LOG", "warn").start().await;
    node.post("/v1/subjects/bystander/grants", json!({"plan": "large", "reason": "benchmark"})).await.ok();
    let mut scene = Scene { node, database, divisor, measured: Vec::new() };
    customers::play(customer, &mut scene).await;
    scene.measured
}

fn print_row(tenth: &Measured, whole: &Measured) {
    let milliseconds = |time: Duration| time.as_secs_f64() * 1000.0;
    let [check, write] = [0, 1].map(|kind| tenth.waits[kind].longest.max(whole.waits[kind].longest));
    let errors: u64 = tenth.waits.iter().chain(&whole.waits).map(|waits| waits.errors).sum();
    let ratio = whole.time.div_duration_f64(tenth.time);
    let missed = check > CHECK_WAIT_MAX || write > WRITE_WAIT_MAX || errors > 0 || ratio > RATIO_MAX;
    println!(
        "| {} | {:.1} | {:.1} | {ratio:.1} | {:.0} | {:.0} | {errors} | {} |",
        whole.name,
        milliseconds(tenth.time),
        milliseconds(whole.time),
        milliseconds(check),
        milliseconds(write),
        if missed { "missed" } else { "" }
    );
}

impl Scene {
    fn size(&self, limit: usize) -> usize {
        limit / self.divisor
    }

    /// Times `work` and the sweep that it causes. The bystander stays until the outbox is empty too.
    async fn measure(&mut self, name: &str, work: impl AsyncFnOnce(&Self)) {
        self.settle().await;
        let bystander = Bystander::start(self.node.url()).await;
        let began = Instant::now();
        work(self).await;
        let mut time = began.elapsed();
        if !self.is_empty("sweeps").await {
            self.until_empty("sweeps").await;
            time = began.elapsed();
        }
        self.settle().await;
        self.measured.push(Measured { name: name.into(), time, waits: bystander.stop() });
    }

    async fn measure_call(&mut self, name: &str, call: Call) {
        self.measure(name, async |_| drop(call.await.ok())).await;
    }

    /// The answer is thrown away as it comes, so that the time is the server's.
    async fn measure_read(&mut self, name: &str, call: impl Fn() -> Call) {
        self.settle().await;
        let bystander = Bystander::start(self.node.url()).await;
        let mut times = Vec::new();
        for _ in 0..READS {
            let began = Instant::now();
            let mut answer = call().into_request().send().await.expect("an answer");
            assert_eq!(answer.status(), 200, "{name}");
            while answer.chunk().await.expect("the whole answer").is_some() {}
            times.push(began.elapsed());
        }
        times.sort();
        self.measured.push(Measured { name: name.into(), time: times[READS / 2], waits: bystander.stop() });
    }

    async fn settle(&self) {
        self.until_empty("sweeps").await;
        self.until_empty("sync_outbox WHERE status = 'pending'").await;
    }

    async fn until_empty(&self, rows: &str) {
        wait::within(UNTIL_DONE, rows, async || self.is_empty(rows).await).await;
    }

    async fn is_empty(&self, rows: &str) -> bool {
        self.database.column(&format!("SELECT 1 FROM grantbook.{rows} LIMIT 1")).await.is_empty()
    }
}

/// Sends them, 64 at a time. Each must succeed.
async fn send_all(calls: impl Iterator<Item = Call>) {
    let mut under_way = JoinSet::new();
    for call in calls {
        if under_way.len() >= 64 {
            under_way.join_next().await.transpose().expect("a call succeeds");
        }
        under_way.spawn(async { drop(call.await.ok()) });
    }
    under_way.join_all().await;
}
