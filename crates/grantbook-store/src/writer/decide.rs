//! Runs a batch's decisions against the writer's book. Nothing here waits for the database.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use futures_util::FutureExt as _;
use grantbook_core::Timestamp;
use grantbook_core::engine::{Logged, Refusal, Touched, Tx};
use tokio::time::timeout;

use super::Writer;
use super::side_tables::{SideTables, StoredAnswer};
use super::windows::Windows;
use super::write::{Context, Queued, Reply};
use crate::{Error, Result};

pub(super) type Replies = Vec<Result<(Reply, u64)>>;

/// A batch that is being decided.
struct Draft<'a> {
    tx: Tx<'a>,
    windows: &'a Windows,
    side_tables: SideTables,
    replies: Replies,
}

/// What a batch's first writes came to. The writer's book holds their events.
pub(super) struct Decisions {
    pub replies: Replies,
    pub logged: Vec<Logged>,
    pub touched: Touched,
    pub side_tables: SideTables,
}

impl<'a> Draft<'a> {
    fn new(tx: Tx<'a>, windows: &'a Windows, known: SideTables) -> Self {
        Self { tx, windows, side_tables: known, replies: Vec::new() }
    }

    /// An error means that the write failed after it had changed the book, so that the draft must be undone.
    fn add(&mut self, write: &Queued) -> Result<()> {
        if let Some(key) = &write.needs.rate_key {
            self.side_tables.calls.entry(key.clone()).or_insert_with(|| self.windows.calls(key));
        }
        let appended = self.tx.logged.len();
        match catch_unwind(AssertUnwindSafe(|| self.decide(write))).map_err(|_| faulted())? {
            Err(error) if self.tx.logged.len() > appended => return Err(error),
            reply => self.replies.push(reply),
        }
        Ok(())
    }

    fn is_full(&mut self) -> bool {
        !self.replies.is_empty() && self.tx.is_full()
    }

    fn finish(self) -> Decisions {
        let Self { mut tx, side_tables, replies, .. } = self;
        let touched = tx.settle();
        Decisions { replies, logged: tx.logged, touched, side_tables }
    }

    fn decide(&mut self, write: &Queued) -> Result<(Reply, u64)> {
        let Self { tx, side_tables, .. } = self;
        write.needs.author.act(tx)?;
        let idempotency = write.needs.idempotency.as_ref();
        if let Some((asked, stored)) =
            idempotency.and_then(|asked| Some((asked, side_tables.answers.get(&asked.key)?)))
        {
            if stored.request != asked.request {
                let misuse = "this Idempotency-Key was used with another method, path or body";
                return Err(Refusal::Conflict(misuse.into()).into());
            }
            return Ok((Reply::Stored(stored.answer.clone()), stored.seq));
        }
        let answer = (write.decide)(&mut Context { tx, side_tables })?;
        let seq = tx.book().seq();
        if let Some(asked) = idempotency {
            let stored =
                StoredAnswer { request: asked.request, seq, answer: answer.storable(), is_new: true };
            side_tables.answers.insert(asked.key, stored);
        }
        Ok((Reply::Fresh(answer), seq))
    }
}

impl Writer {
    /// Decides as many of the writes as fit in a transaction, and at least one. `known` holds the ids that are not new.
    pub(super) fn decide(
        &mut self,
        batch: &[Queued],
        known: &SideTables,
        now: Timestamp,
    ) -> Result<Decisions> {
        // A write that spoils the draft is set aside, and the others are decided again from the start.
        let mut set_aside: Vec<Option<Error>> = vec![None; batch.len()];
        'again: loop {
            let tx = Tx::new(&mut self.state.book, now, self.state.hash, seed()?);
            let mut draft = Draft::new(tx, &self.windows, known.clone());
            for (write, set_aside) in batch.iter().zip(&mut set_aside) {
                if draft.is_full() {
                    break;
                } else if let Some(error) = set_aside {
                    draft.replies.push(Err(error.clone()));
                } else if let Err(error) = draft.add(write) {
                    *set_aside = Some(error);
                    self.undo();
                    continue 'again;
                }
            }
            return Ok(draft.finish());
        }
    }
}

/// Neither a panic nor a connection that falls silent may take the node's one writer with it.
pub(super) async fn guarded<T>(patience: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(patience, AssertUnwindSafe(work).catch_unwind()).await?.map_err(|_| faulted())?
}

fn faulted() -> Error {
    Error::Unusable("this write met a fault in grantbook, and was not made".into())
}

pub(super) fn seed() -> Result<[u8; 32]> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)
        .map_err(|error| Error::Unavailable(format!("the system gave no randomness: {error}")))?;
    Ok(seed)
}
