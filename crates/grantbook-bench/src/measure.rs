//! Takes the median of three runs, with the processor time that each request cost, and prints it.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use grantbook_testkit::Database;

use crate::load::{self, CONNECTIONS, Run, Work};

const RUN: Duration = Duration::from_secs(3);
const WARM_UP: Duration = Duration::from_millis(500);
/// Linux counts processor time in hundredths of a second.
const TICK_MICROS: f64 = 10_000.0;

/// A server under measurement.
#[derive(Clone, Copy)]
pub struct Server<'a> {
    pub address: SocketAddr,
    pub pid: u32,
    pub database: &'a Database,
}

pub fn heading(title: &str) {
    println!(
        "\n## {title}\n\n| work | a second | ratio | p50 ms | p99 ms | server µs | PostgreSQL µs |\n| --- | --- | --- | --- | --- | --- | --- |"
    );
}

/// Gives the requests a second. `against` names the figure that it is to be a ratio of.
pub async fn measure(
    name: &str,
    server: Server<'_>,
    work: Rc<RefCell<dyn Work>>,
    against: Option<(&str, f64)>,
) -> f64 {
    load::run(server.address, CONNECTIONS, WARM_UP, work.clone()).await;
    let backends = server.database.column("SELECT pid::text FROM pg_stat_activity").await;
    let ticks =
        || (cpu_ticks(&server.pid.to_string()), backends.iter().map(|pid| cpu_ticks(pid)).sum::<f64>());
    let (before, mut runs) = (ticks(), Vec::new());
    for _ in 0..3 {
        runs.push(load::run(server.address, CONNECTIONS, RUN, work.clone()).await);
    }
    let (after, requests) = (ticks(), runs.iter().map(|run| run.requests).sum::<u64>() as f64);
    runs.sort_by(|a, b| a.per_second.total_cmp(&b.per_second));
    let micros = |ticks: f64| format!("{:.0}", ticks.max(0.0) * TICK_MICROS / requests);
    row(name, runs[1], against, [micros(after.0 - before.0), micros(after.1 - before.1)]);
    runs[1].per_second
}

pub fn row(name: &str, run: Run, against: Option<(&str, f64)>, [server, database]: [String; 2]) {
    let ratio = against
        .map(|(other, per_second)| format!("{:.2} of {other}", run.per_second / per_second))
        .unwrap_or_default();
    println!(
        "| {name} | {:.0} | {ratio} | {:.2} | {:.2} | {server} | {database} |",
        run.per_second, run.p50_ms, run.p99_ms
    );
}

/// User and system time. A process that has gone counts for nothing.
fn cpu_ticks(pid: &str) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    stat.rsplit(") ")
        .next()
        .unwrap_or_default()
        .split(' ')
        .skip(11)
        .take(2)
        .filter_map(|ticks| ticks.parse::<f64>().ok())
        .sum()
}
