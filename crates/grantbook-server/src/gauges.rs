//! The gauges that need the database. They are read in the background, so that a scrape never waits; and they are
//! left out of a scrape when they could not be read, so that no old figure passes for a good one.

use std::fmt::Write as _;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use grantbook_core::engine::sync;
use grantbook_store::outbox::{self, Backlog};
use grantbook_store::{Result, Store, jobs, sweeps};
use grantbook_sync::audit;
use metrics_exporter_prometheus::PrometheusHandle;

use crate::last_reconcile::{LAST_RUN_JOB, LastRun, unreconciled_rewind};

const INTERVAL: Duration = Duration::from_secs(5);
/// On an idle node nothing changes but the age of what waits.
const IDLE_INTERVAL: Duration = Duration::from_secs(60);
const READ_PATIENCE: Duration = Duration::from_secs(10);
/// Counting the outbox reads every row that waits. A long one is counted less often: by a second for this many rows.
const ROWS_PER_SECOND: u64 = 2000;

#[derive(Default)]
pub(crate) struct DatabaseGauges(Mutex<Option<Reading>>);

#[derive(Clone)]
struct Reading {
    at: Instant,
    text: String,
    outbox_rows: u64,
}

impl DatabaseGauges {
    pub fn start(store: &Store, recorder: Option<PrometheusHandle>) -> Arc<Self> {
        let gauges = Arc::<Self>::default();
        let Some(recorder) = recorder else { return gauges };
        let kept = gauges.clone();
        store.every_while_busy("metrics", INTERVAL, IDLE_INTERVAL, move |store| {
            recorder.run_upkeep();
            let kept = kept.clone();
            async move {
                if kept.last().as_ref().is_some_and(|it| it.at.elapsed() < it.rest()) {
                    return Ok(());
                }
                let read =
                    tokio::time::timeout(READ_PATIENCE, read(&store)).await.map_err(Into::into).flatten();
                *kept.last() = read.clone().ok();
                read.map(drop)
            }
        });
        gauges
    }

    /// In Prometheus's text format.
    pub fn render(&self, store: &Store) -> String {
        let is_current = |it: &Reading| {
            store.is_database_up() && it.at.elapsed() < it.rest() + IDLE_INTERVAL + READ_PATIENCE
        };
        self.last().clone().filter(is_current).map(|it| it.text).unwrap_or_default()
    }

    fn last(&self) -> MutexGuard<'_, Option<Reading>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reading {
    /// How long it is kept before the next is taken.
    fn rest(&self) -> Duration {
        Duration::from_secs(self.outbox_rows / ROWS_PER_SECOND).min(IDLE_INTERVAL)
    }
}

async fn read(store: &Store) -> Result<Reading> {
    let db = store.db();
    let mut backlogs = outbox::backlog(db).await?;
    let targets =
        store.read(|book, _| sync::targets(book).map(|target| target.name.clone()).collect::<Vec<_>>())?;
    let mut unmendable = Vec::new();
    for target in &targets {
        let audits = audit::audits(db, target).await?;
        let last = audits.last.filter(|_| audits.error.is_none());
        unmendable.extend(last.map(|(_, found)| (label(target), found.unmendable)));
    }
    for target in targets.into_iter().chain([sync::STRIPE_METER_TARGET.into()]) {
        if !backlogs.iter().any(|backlog| backlog.target == target) {
            backlogs.push(Backlog { target, ..Backlog::default() });
        }
    }
    let last_run = jobs::state::<Option<LastRun>>(db, LAST_RUN_JOB).await?;
    let by_target =
        |figure: fn(&Backlog) -> u64| backlogs.iter().map(|it| (label(&it.target), figure(it))).collect();
    let single = |figure: Option<u64>| Vec::from_iter(figure.map(|figure| (String::new(), figure)));
    let gauges: [(&str, Vec<(String, u64)>); 9] = [
        ("outbox_pending", by_target(|it| it.pending)),
        ("outbox_failed", by_target(|it| it.failed)),
        ("outbox_oldest_seconds", by_target(|it| it.oldest_seconds)),
        ("outbox_absent_users", by_target(|it| it.absent_users)),
        ("audit_unmendable", unmendable),
        ("sweeps_pending", single(Some(sweeps::pending(db).await?))),
        ("log_rewound", single(Some(unreconciled_rewind(db).await?.is_some().into()))),
        ("drift", single(last_run.as_ref().map(|last| last.remaining))),
        ("reconcile_timestamp_seconds", single(last_run.map(|last| last.at.unix().unsigned_abs()))),
    ];
    let mut text = String::new();
    for (name, samples) in gauges.iter().filter(|(_, samples)| !samples.is_empty()) {
        let _ = writeln!(text, "# TYPE grantbook_{name} gauge");
        samples.iter().for_each(|(labels, figure)| _ = writeln!(text, "grantbook_{name}{labels} {figure}"));
    }
    let outbox_rows = backlogs.iter().map(|it| it.pending + it.failed).sum();
    Ok(Reading { at: Instant::now(), text, outbox_rows })
}

/// A name has no control character, so JSON escapes it as Prometheus does.
fn label(target: &str) -> String {
    format!("{{target={}}}", serde_json::json!(target))
}
