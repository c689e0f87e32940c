//! Writes without taking the lock first: a batch is decided from memory, and sent as one statement, which commits it
//! only if the head has not moved.

use std::time::{Duration, Instant};

use sqlx::postgres::PgRow;
use tokio::time::timeout;

use super::claim::{Attempt, HeadRow, Verdict, count_retry};
use super::decide::{Replies, guarded};
use super::follow::HEAD_TIMEOUT;
use super::queue::Batch;
use super::side_tables::SideTables;
use super::write::ANSWER_TIMEOUT;
use super::{LOCKED_BATCHES, Writer};
use crate::db::{Conn, Query};
use crate::{Db, Error, Result};

/// How often a batch is sent, if it is late or holds repeats, before the lock is taken for it.
const TRIES: u32 = 3;

/// A batch that has not committed, as far as is known.
#[derive(Default)]
pub(super) struct Unwritten {
    pub batch: Batch,
    /// What claims have said of its ids. It holds only at the head that they were made on.
    known: SideTables,
    /// Set if its statement got no answer: it may have committed, unless the head row is still this.
    pub in_doubt_after: Option<HeadRow>,
}

enum Outcome {
    Committed(Replies),
    TryAgain,
    NeedsLock,
    ConnectionLost,
}

impl Unwritten {
    pub fn new(batch: Batch) -> Self {
        Self { batch, ..Self::default() }
    }
}

impl Writer {
    /// Writes as much of the batch as fits in a transaction, or gives it back to be written under the lock.
    pub(super) async fn write_optimistically(&mut self, mut conn: Conn, batch: Batch) -> Option<Unwritten> {
        let mut current = Unwritten::new(batch);
        for _ in 0..TRIES {
            match self.attempt(&mut conn, &mut current).await {
                Outcome::Committed(replies) => {
                    current.batch.answer(Ok(replies));
                    self.conn = Some(conn);
                    return None;
                }
                Outcome::TryAgain => {}
                Outcome::NeedsLock => break,
                Outcome::ConnectionLost => return Some(current),
            }
        }
        self.conn = Some(conn);
        Some(current)
    }

    /// Afterwards the book holds nothing uncommitted.
    async fn attempt(&mut self, conn: &mut Conn, current: &mut Unwritten) -> Outcome {
        let began = Instant::now();
        let clock_us = self.clock.at_arrival().max(self.head_clock_us + 1);
        let attempt = Attempt { writes: &current.batch, known: &current.known, clock_us, holds_lock: false };
        let Ok((statement, pending)) = guarded(HEAD_TIMEOUT, self.prepare(conn, attempt)).await else {
            count_retry("failed");
            self.undo();
            return Outcome::ConnectionLost;
        };
        self.inbox.writes.put_back(current.batch.split_off(pending.replies.len()));

        let sent = Instant::now();
        let rows = guarded(ANSWER_TIMEOUT, send(conn, statement, self.db.clone())).await;
        let verdict = rows.and_then(|rows| Verdict::read(&rows)).map(|(verdict, now_us)| {
            now_us.inspect(|&now_us| self.set_clock(now_us, sent));
            verdict
        });
        if matches!(verdict, Ok(Verdict::Claimed)) {
            self.mark_fresh(sent);
            return Outcome::Committed(self.committed(pending, began));
        }
        self.undo();
        match verdict {
            Ok(Verdict::Late) => Outcome::TryAgain,
            Ok(Verdict::Repeats(repeats)) if current.known.learn(&repeats).is_ok() => Outcome::TryAgain,
            Ok(_) => {
                self.locked_batches = LOCKED_BATCHES;
                Outcome::NeedsLock
            }
            Err(error) => {
                count_retry("failed");
                if error.is_rolled_back() {
                    return Outcome::NeedsLock;
                }
                current.in_doubt_after = Some(pending.before);
                Outcome::ConnectionLost
            }
        }
    }
}

async fn send(conn: &mut Conn, statement: Query<'static>, db: Db) -> Result<Vec<PgRow>> {
    tokio::select! {
        biased;
        rows = conn.fetch(statement) => rows,
        () = falls_silent(&db) => Err(Error::Unavailable("the database did not answer in time".into())),
    }
}

/// Ends once the statement cannot be at work any more: the database does not answer, or nobody holds the head's lock.
/// So a slow commit is waited for, and a dead connection is not.
async fn falls_silent(db: &Db) {
    const IS_HELD: &str =
        "SELECT (count(*) = 0)::text FROM (SELECT FROM grantbook.head FOR UPDATE SKIP LOCKED) free";
    tokio::time::sleep(HEAD_TIMEOUT).await;
    while let Ok(Ok(is_held)) = timeout(HEAD_TIMEOUT, db.json::<bool>(sqlx::query(IS_HELD))).await
        && is_held == [true]
    {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
