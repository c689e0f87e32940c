//! The one task of a node that changes its memory: it follows the log, and writes to it in batches.
//!
//! It works on a book of its own, which shares its rows with the one that is read. After a commit the changed
//! rows are published; after a failure they are taken back from the published book.

mod author;
mod chore;
mod claim;
mod decide;
mod follow;
mod inbox;
mod locked;
mod optimistic;
mod queue;
mod side_tables;
mod stripe;
mod windows;
mod write;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use grantbook_core::Id;
use grantbook_core::engine::{Changes, take_changes, track};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

pub use self::author::Author;
pub(crate) use self::chore::{Chore, ChoreDone, Item};
use self::claim::HeadRow;
use self::follow::ClockReading;
pub(crate) use self::inbox::Command;
use self::inbox::Inbox;
use self::optimistic::Unwritten;
use self::queue::Batch;
use self::windows::Windows;
use self::write::AWAY;
pub use self::write::{Committed, Context, Idempotency, Write};
use crate::db::Conn;
use crate::load::LoadedBook;
use crate::store::Shared;
use crate::{Db, Error, Result};

pub(crate) const QUEUE_WRITES_MAX: usize = 8192;
pub(crate) const QUEUE_BYTES_MAX: usize = 128 << 20;
/// How soon a busy node sees what another wrote.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Once another writer has come first, the lock is taken until this many batches in a row have met none.
const LOCKED_BATCHES: u32 = 2;

pub(crate) struct Writer {
    shared: Arc<Shared>,
    /// Its book may be ahead of the log by the batch in hand. Its hash is the committed head's.
    state: LoadedBook,
    /// The time of the last batch that wrote anything, on any node.
    head_clock_us: i64,
    clock: ClockReading,
    /// How many more batches take the lock before they are decided.
    locked_batches: u32,
    db: Db,
    conn: Option<Conn>,
    /// When the connections were last given up, because the database took no writes.
    started_afresh_at: Instant,
    polled_at: Instant,
    inbox: Inbox,
    windows: Windows,
    /// After a rebuild, the old book serves until this has loaded the new one.
    reloading: Option<JoinHandle<Result<LoadedBook>>>,
    /// What was projected from the old book meanwhile, and must be again from the new.
    projected_while_reloading: Vec<Item>,
}

impl Writer {
    /// The writer has a thread of its own. On a shared one, each of a batch's round trips would wait its turn
    /// behind requests while it held the log's lock, and reads would wait for its decisions.
    pub fn start(
        shared: Arc<Shared>,
        state: LoadedBook,
        inbox: mpsc::UnboundedReceiver<Command>,
    ) -> Result<()> {
        let failed = |error| Error::Unavailable(format!("the writer could not be started: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let work = move || {
            runtime.block_on(async {
                let mut writer = Self {
                    db: shared.db.apart(),
                    shared,
                    state: LoadedBook::default(),
                    conn: None,
                    started_afresh_at: Instant::now(),
                    polled_at: Instant::now(),
                    head_clock_us: 0,
                    clock: ClockReading { database_us: 0, asked: Instant::now() },
                    locked_batches: 0,
                    inbox: Inbox::new(inbox),
                    windows: Windows::default(),
                    reloading: None,
                    projected_while_reloading: Vec::new(),
                };
                writer.adopt(state);
                writer.run().await;
            });
            runtime.shutdown_background();
        };
        std::thread::Builder::new()
            .name("writer".into())
            .stack_size(8 << 20)
            .spawn(work)
            .map(drop)
            .map_err(failed)
    }

    /// Batches and chores take turns. After `Stop`, it ends once nothing waits.
    async fn run(mut self) {
        let mut is_chores_turn = false;
        while self.inbox.stopped.is_none() || self.inbox.has_work() {
            self.tend_reload().await;
            if !self.inbox.has_work() {
                self.wait_for_command().await;
            }
            self.inbox.receive();
            let had_work = self.inbox.has_work();
            is_chores_turn = !is_chores_turn || self.inbox.writes.is_empty();
            if let Some((chore, reply)) = self.inbox.chores.pop_front_if(|_| is_chores_turn) {
                _ = reply.send(self.chore(&chore).await);
            } else {
                is_chores_turn = false;
                self.write().await;
            }
            // A failure costs the connection. Writes that keep failing must not keep this node from
            // following the log, or from learning that the database is away.
            if self.inbox.stopped.is_none() && (!had_work || self.conn.is_none() || self.is_poll_due()) {
                self.poll().await;
            }
        }
        self.inbox.stopped.map(|done| done.send(()));
    }

    /// Or until it is time to look at the log's head.
    async fn wait_for_command(&mut self) {
        let interval =
            if self.shared.is_watching() { POLL_INTERVAL } else { self.shared.config.idle_poll_interval };
        tokio::select! {
            biased;
            () = self.inbox.receive_one() => {}
            () = self.shared.poll.notified() => {}
            () = tokio::time::sleep(interval) => {}
        }
    }

    async fn write(&mut self) {
        let mut batch = Batch::default();
        self.inbox.writes.fill(&mut batch);
        if batch.is_empty() {
            return;
        }
        if !self.shared.database_up.load(Relaxed) {
            return batch.answer(Err(self.shared.refusal(AWAY)));
        }
        // Behind a pooler a statement needs a transaction around it anyway, which might as well take the lock.
        let unwritten = match self.conn.take_if(|_| self.locked_batches == 0 && !self.db.has_pooler()) {
            Some(conn) => self.write_optimistically(conn, batch).await,
            None => Some(Unwritten::new(batch)),
        };
        if let Some(unwritten) = unwritten {
            self.write_locked(unwritten).await;
        }
    }

    /// Replaces both books.
    fn adopt(&mut self, state: LoadedBook) {
        let rebuilt_seq = grantbook_core::engine::sync::rebuilt_seq(&state.book);
        let copy = state.clone();
        let published = std::mem::replace(&mut *self.shared.memory.write(), copy);
        let own = std::mem::replace(&mut self.state, state);
        track(&mut self.state.book, true);
        self.shared.reloaded_seq.store(rebuilt_seq, Relaxed);
        self.shared.published.send_replace(self.state.book.seq());
        tokio::task::spawn_blocking(move || drop((published, own)));
    }

    fn take_changes(&mut self) -> Changes {
        let changes = take_changes(&mut self.state.book);
        track(&mut self.state.book, true);
        changes
    }

    /// After a commit of this node's own, which `raised` some rate windows.
    fn move_to(&mut self, HeadRow { head, clock_us }: HeadRow, raised: HashMap<Id, u32>) {
        self.windows.committed(raised, clock_us, self.head_clock_us);
        self.state.hash = head.hash;
        self.head_clock_us = clock_us;
        self.publish();
    }

    /// Gives readers what has changed in the writer's book.
    fn publish(&mut self) {
        let changes = self.take_changes();
        let seq = {
            let mut memory = self.shared.memory.write();
            changes.publish(&mut memory.book);
            memory.hash = self.state.hash;
            memory.book.seq()
        };
        if seq != *self.shared.published.borrow() {
            self.shared.stir();
        }
        self.shared.published.send_replace(seq);
    }

    /// Takes back what has changed in the writer's book since it was last published.
    fn undo(&mut self) {
        let changes = self.take_changes();
        let memory = self.shared.memory.read();
        changes.undo(&mut self.state.book, &memory.book);
        self.state.hash = memory.hash;
    }
}
