//! Keeps the writer's book at the log's head, and takes the head's lock.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use grantbook_core::engine::{RULES_VERSION, sync};
use grantbook_core::{Digest, Projection};
use sqlx::{AssertSqlSafe, Row as _};
use tokio::time::timeout;

use super::{LOCKED_BATCHES, Writer};
use crate::db::{Conn, Query};
use crate::health::{Fault, FaultKind};
use crate::load::load;
use crate::log::{self, Head, PAGE_ROWS_MAX};
use crate::store::local_clock_us;
use crate::{Error, Result};

/// A connection that is silent for this long is taken for lost.
pub(super) const HEAD_TIMEOUT: Duration = Duration::from_secs(4);
const LOCK_PATIENCE: Duration = Duration::from_secs(20);
/// The server's own time-outs free the lock sooner, unless its holder froze in the middle of a message.
const EVICT_AFTER: Duration = Duration::from_secs(8);

/// How often a database that takes no writes is dialled again.
const AFRESH_INTERVAL: Duration = Duration::from_secs(1);

static LOCK: LazyLock<String> = LazyLock::new(|| {
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL bytea_output = hex; SELECT * FROM grantbook.lock_head({RULES_VERSION})"
    )
});
const EVICT: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'grantbook' AND backend_xid IS NOT NULL
      AND wait_event_type = 'Client' AND state_change < clock_timestamp() - interval '8 seconds'";

/// The log's lock, held.
pub(super) struct LogLock {
    pub tx: Conn,
    /// The batch's time.
    pub clock_us: i64,
}

/// A reading of the database's clock, and when it was asked for.
pub(super) struct ClockReading {
    pub database_us: i64,
    pub asked: Instant,
}

impl ClockReading {
    /// The database's time when a statement that is sent now reaches it.
    pub fn at_arrival(&self) -> i64 {
        self.database_us + self.asked.elapsed().as_micros() as i64
    }
}

/// What `grantbook.poll` says, in its order.
#[derive(serde::Deserialize)]
struct Polled {
    seq: u64,
    hash: Digest,
    clock_us: i64,
    is_standby: bool,
    is_read_only: bool,
    rules: u32,
    is_due: bool,
    is_outbox_due: bool,
    head_clock_us: i64,
}

impl Polled {
    fn read(rows: &[sqlx::postgres::PgRow]) -> Result<Self> {
        Ok(serde_json::from_str(rows[0].try_get(0)?)?)
    }
}

impl Writer {
    /// Follows the log, and notes whether writes can be tried.
    pub(super) async fn poll(&mut self) {
        let fault = self.try_poll().await.err();
        let was = std::mem::replace(&mut *self.shared.fault.lock(), fault.clone());
        self.shared.database_up.store(fault.is_none(), Relaxed);
        match (&fault, was.map(|was| was.kind)) {
            (Some(Fault { kind, detail }), was) if was != Some(*kind) => {
                tracing::error!(error = detail, state = kind.as_str(), "the log is out of reach");
            }
            (None, Some(_)) => {
                self.shared.write_trouble.clear();
                self.shared.db.forget_refusal();
                tracing::info!("the log is within reach again");
            }
            _ => {}
        }
        fault.inspect(|_| self.shared.stir());
    }

    /// Writes that log nothing leave a node idle, and only a poll then tells it of work that falls due. So they must
    /// not put polls off.
    pub(super) fn is_poll_due(&self) -> bool {
        self.shared.is_idle() && self.polled_at.elapsed() >= self.shared.config.idle_poll_interval
    }

    async fn try_poll(&mut self) -> Result<(), Fault> {
        let asked = Instant::now();
        self.polled_at = asked;
        let due_within = self.shared.is_idle().then(|| self.shared.config.idle_poll_interval.as_secs() + 2);
        let (conn, rows) =
            self.ask_head(&format!("SELECT grantbook.poll({})", serde_json::json!(due_within))).await?;
        let polled = Polled::read(&rows?)?;
        self.conn = Some(conn);
        if polled.is_read_only && self.started_afresh_at.elapsed() > AFRESH_INTERVAL {
            self.conn = None;
            self.db.start_afresh().await;
            self.started_afresh_at = Instant::now();
        }
        if polled.is_standby {
            return Err(FaultKind::Unavailable.with("the database is a standby, not the primary"));
        }
        self.set_clock(polled.clock_us, asked);
        self.catch_up(Head { seq: polled.seq, hash: polled.hash }, None).await?;
        self.head_clock_us = polled.head_clock_us;
        self.mark_fresh(asked);
        if polled.is_due {
            self.shared.stir();
        }
        if polled.is_outbox_due {
            self.shared.activity.outbox_due.notify_waiters();
        }
        if polled.rules > RULES_VERSION {
            let rules = format!(
                "its rules are version {RULES_VERSION}, and the database's {}; upgrade it",
                polled.rules
            );
            return Err(Error::TooOld(rules).into());
        }
        if polled.is_read_only {
            return Err(FaultKind::ReadOnly
                .with("the database is read-only, as at a provider's size limit; nothing was written"));
        }
        Ok(())
    }

    /// Runs a statement on the kept connection, or on a new one if that has gone dead since its last use.
    async fn ask_head(&mut self, sql: &str) -> Result<(Conn, Result<Vec<sqlx::postgres::PgRow>>)> {
        if let Some(mut conn) = self.conn.take() {
            match timeout(HEAD_TIMEOUT, conn.run(AssertSqlSafe(sql))).await? {
                Err(error) if !error.has_code(&["55P03"]) => {}
                answer => return Ok((conn, answer)),
            }
        }
        let mut conn = self.db.acquire().await?;
        let answer = timeout(HEAD_TIMEOUT, conn.run(AssertSqlSafe(sql))).await?;
        Ok((conn, answer))
    }

    /// Takes the lock, with the book at the head.
    pub(super) async fn lock(&mut self) -> Result<LogLock> {
        let began = Instant::now();
        while began.elapsed() < LOCK_PATIENCE {
            // Before asking: a node that froze meanwhile must not take an old answer for a fresh one.
            let asked = Instant::now();
            let (mut tx, rows) = self.ask_head(&LOCK).await?;
            match rows {
                Ok(rows) => {
                    let head: Head = Head::read(&rows)?;
                    let now_us: i64 = rows[0].try_get(3)?;
                    // A long way is gone without the lock, so that other nodes can write meanwhile.
                    if head
                        .seq
                        .checked_sub(self.state.book.seq())
                        .is_some_and(|behind| behind <= PAGE_ROWS_MAX)
                        && self.catch_up(head, Some(&mut tx)).await?
                    {
                        self.set_clock(now_us, asked);
                        self.mark_fresh(asked);
                        let last_clock_us: i64 = rows[0].try_get(2)?;
                        let has_moved =
                            std::mem::replace(&mut self.head_clock_us, last_clock_us) != last_clock_us;
                        self.locked_batches =
                            if has_moved { LOCKED_BATCHES } else { self.locked_batches.saturating_sub(1) };
                        return Ok(LogLock { tx, clock_us: now_us.max(last_clock_us + 1) });
                    }
                }
                Err(error) if error.has_code(&["55P03"]) => {}
                Err(error) => {
                    self.shared.write_trouble.note(&error);
                    return Err(error);
                }
            }
            tx.run("ROLLBACK").await?;
            self.conn = Some(tx);
            if began.elapsed() > EVICT_AFTER {
                self.evict().await;
            }
            self.poll().await;
            if let Some(fault) = self.shared.fault.lock().clone() {
                return Err(Error::Unavailable(fault.detail));
            }
        }
        let held = "another session has held the log's lock for too long; nothing was written";
        self.shared.write_trouble.set(held.into());
        Err(Error::Unavailable(held.into()))
    }

    /// Ends the sessions of nodes that froze holding a row: the log's head, or one that a batch needs.
    pub(super) async fn evict(&mut self) {
        match self.ask_head(EVICT).await {
            Ok((conn, Ok(ended))) => {
                self.conn = Some(conn);
                if !ended.is_empty() {
                    tracing::warn!("ended the session of a node that froze holding a lock");
                }
            }
            Ok((_, Err(error))) | Err(error) => tracing::warn!(%error, "frozen sessions could not be ended"),
        }
    }

    /// On the kept connection, so that readers who fill the pool cannot make the database seem away.
    async fn fetch_unlocked(&mut self, query: Query<'_>) -> Result<Vec<sqlx::postgres::PgRow>> {
        let Some(mut conn) = self.conn.take() else { return self.db.fetch(query).await };
        let rows = timeout(LOCK_PATIENCE, conn.fetch_alone(query)).await??;
        self.conn = Some(conn);
        Ok(rows)
    }

    /// Applies the rows up to `head`. If the log is not the one that the book came from, the book is loaded
    /// afresh; but under the lock, that is left undone and the answer is false.
    async fn catch_up(&mut self, head: Head, mut locked: Option<&mut Conn>) -> Result<bool> {
        while head != (Head { seq: self.state.book.seq(), hash: self.state.hash }) {
            let query = log::page_query(self.state.book.seq(), head.seq);
            let rows = log::rows(&match &mut locked {
                Some(tx) => tx.fetch(query).await?,
                None => self.fetch_unlocked(query).await?,
            })?;
            // Sealed rows are fetched without the lock.
            let rows = match locked {
                Some(_) if !log::is_whole(&rows, self.state.book.seq(), head.seq) => return Ok(false),
                _ => log::with_sealed(&self.db, rows, self.state.book.seq(), head.seq).await?,
            };
            if rows.first().is_none_or(|row| row.chained(&self.state.hash) != row.hash) {
                if locked.is_none() {
                    tracing::warn!(
                        head = head.seq,
                        own = self.state.book.seq(),
                        "the log is shorter or different; reloading"
                    );
                    self.shared.fresh_until_ms.store(0, Relaxed);
                    self.reloading.take().inspect(|reloading| reloading.abort());
                    let state = load(self.db.clone()).await?;
                    crate::rewind::note(&self.db).await;
                    self.adopt(state);
                }
                return Ok(false);
            }
            for row in rows {
                let applied = self.state.book.apply(&row.read(self.state.book.catalog().subject_key()).0);
                if let Err(error) = applied {
                    self.undo();
                    return Err(error.into());
                }
                self.state.hash = row.hash;
            }
            self.publish();
        }
        Ok(true)
    }

    /// Whether the log holds a rebuild whose reading this book does not.
    pub(super) fn is_outdated(&self) -> bool {
        sync::rebuilt_seq(&self.state.book) > self.shared.reloaded_seq.load(Relaxed)
    }

    /// Starts loading a new book once a rebuild is seen, and changes over to it when it is ready.
    pub(super) async fn tend_reload(&mut self) {
        let wanted = self.is_outdated();
        let Some(loading) = self.reloading.take_if(|loading| loading.is_finished()) else {
            if wanted && self.reloading.is_none() && self.shared.database_up.load(Relaxed) {
                self.reloading = Some(tokio::spawn(load(self.db.clone())));
            }
            return;
        };
        let changed_over = async {
            let seq = self.state.book.seq();
            let subject_key = self.state.book.catalog().subject_key().to_owned();
            // Reads must never go back in time, so the new book first reaches the old one's position.
            let state = loading.await??;
            let loaded_rebuilt_seq = sync::rebuilt_seq(&state.book);
            let state = crate::load::replay(&self.db, state, seq, &subject_key, None).await?;
            if sync::rebuilt_seq(&state.book) == loaded_rebuilt_seq {
                self.adopt(state);
                let again = std::mem::take(&mut self.projected_while_reloading);
                tokio::spawn(crate::upkeep::project_until_done(crate::Store(self.shared.clone()), again));
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = changed_over.await {
            tracing::error!(%error, "the rebuilt state was not loaded; trying again");
        }
    }

    pub(super) fn set_clock(&mut self, database_us: i64, asked: Instant) {
        self.clock = ClockReading { database_us, asked };
        // A slow round trip says little of the clock, but anything beats no reading at all.
        let taken = asked.elapsed();
        let offset = &self.shared.clock_offset_us;
        if taken < Duration::from_millis(250) || offset.load(Relaxed) == 0 {
            offset.store(database_us + taken.as_micros() as i64 / 2 - local_clock_us(), Relaxed);
        }
    }

    pub(super) fn mark_fresh(&self, seen: Instant) {
        let until = seen.duration_since(self.shared.started) + self.shared.config.staleness_max;
        self.shared.fresh_until_ms.store(until.as_millis() as u64, Relaxed);
    }
}
