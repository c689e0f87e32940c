//! Writes under the log's lock: lock, catch up, decide, write, commit, and only then answer. It takes more round trips
//! than the optimistic way, and cannot lose a race.

use std::time::Instant;

use super::Writer;
use super::claim::{Attempt, Verdict};
use super::decide::{Replies, guarded};
use super::follow::LogLock;
use super::optimistic::Unwritten;
use super::side_tables::SideTables;
use super::write::{ANSWER_TIMEOUT, Queued};
use crate::{Error, Result};

/// Errors that one write's data can cause: bad values, broken constraints, limits passed.
const DATA_ERRORS: &[&str] = &["22", "23", "54", "P0"];
const IN_DOUBT: &str = "the database's answer was lost, so this write may or may not have been made";

impl Writer {
    /// Commits as much of the batch as fits in one transaction, and puts the rest back.
    pub(super) async fn write_locked(&mut self, unwritten: Unwritten) {
        let Unwritten { mut batch, in_doubt_after, .. } = unwritten;
        let began = Instant::now();
        let lock = self.lock().await;
        // Whatever was still at work has ended by now, since it held the lock.
        if in_doubt_after.is_some_and(|before| lock.is_err() || before != self.head_row()) {
            tracing::error!("{IN_DOUBT}");
            return batch.answer(Err(Error::Unavailable(IN_DOUBT.into())));
        }
        let replies = match lock {
            Ok(lock) => {
                // The wait for the lock may have been long, and the next may be too.
                self.inbox.receive();
                self.inbox.writes.fill(&mut batch);
                self.commit(lock, &batch, began).await
            }
            Err(error) => Err(error),
        };
        match replies {
            Ok(replies) => {
                self.inbox.writes.put_back(batch.split_off(replies.len()));
                batch.answer(Ok(replies));
            }
            Err(error) if error.has_code(&["55P03"]) => {
                batch.answer(Err(error));
                self.evict().await;
            }
            Err(error)
                if batch.len() > 1
                    && (error.has_code(DATA_ERRORS) || matches!(error, Error::Unusable(_))) =>
            {
                // One bad write must fail alone.
                for alone in batch.each_alone() {
                    let replies = match self.lock().await {
                        Ok(lock) => self.commit(lock, &alone, Instant::now()).await,
                        Err(error) => Err(error),
                    };
                    alone.answer(replies);
                }
            }
            Err(error) => batch.answer(Err(error)),
        }
    }

    /// The replies are to the first writes, of which there is at least one.
    async fn commit(&mut self, lock: LogLock, writes: &[Queued], began: Instant) -> Result<Replies> {
        let LogLock { mut tx, clock_us } = lock;
        let mut known = SideTables::default();
        let committed = async {
            loop {
                let attempt = Attempt { writes, known: &known, clock_us, holds_lock: true };
                let (statement, pending) = self.prepare(&mut tx, attempt).await?;
                let (Verdict::Repeats(repeats), _) = Verdict::read(&tx.fetch(statement).await?)? else {
                    tx.run("COMMIT").await?;
                    return Ok(pending);
                };
                self.undo();
                known.learn(&repeats)?;
            }
        };
        let pending = guarded(ANSWER_TIMEOUT, committed).await.inspect_err(|error| self.failed(error))?;
        self.conn = Some(tx);
        Ok(self.committed(pending, began))
    }

    /// If the commit went through after all, the next poll reads it back like any other node's.
    pub(super) fn failed(&mut self, error: &Error) {
        tracing::error!(%error, "a batch was not committed");
        self.shared.write_trouble.note(error);
        self.undo();
    }
}
