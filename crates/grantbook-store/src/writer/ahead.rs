//! Decides the next batch on top of the one that is committing, so that the database need not wait for decisions.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use grantbook_core::engine::{BATCH_STEPS, Tx};

use super::Writer;
use super::claim::Pending;
use super::decide::{Decisions, Draft, seed};
use super::inbox::Inbox;
use super::queue::Batch;
use super::side_tables::SideTables;
use super::write::WriteNeeds;
use crate::Result;
use crate::db::second_of;

/// The writes that were taken while a batch was committing.
#[derive(Default)]
pub(super) struct NextBatch {
    pub batch: Batch,
    /// None if they must be decided afresh.
    pub decided: Option<Decisions>,
}

struct Ahead<'a> {
    draft: Draft<'a>,
    batch: &'a mut Batch,
    /// Whether the rate windows are known, and so calls that are counted in one can be taken.
    has_windows: bool,
    is_spoiled: bool,
}

impl Writer {
    /// Waits for the answer to the statement of `sent`, and meanwhile decides the writes that arrive.
    pub(super) async fn decide_ahead<T>(
        &mut self,
        answer: impl Future<Output = Result<T>>,
        sent: &Pending,
        next: &mut NextBatch,
    ) -> Result<T> {
        if self.reloading.is_some() || self.is_outdated() || self.is_poll_due() {
            return answer.await;
        }
        let sent_at = sent.after.clock_us;
        let now = second_of(sent_at.max(self.clock.at_arrival()));
        // What `sent` counted is not among the windows yet, and holds only for its own minute.
        let has_windows = now == second_of(sent_at) && self.windows.is_current(sent_at, sent.before.clock_us);
        let calls = if has_windows { sent.raised.clone() } else { Default::default() };
        let tx = Tx::new(&mut self.state.book, now, sent.after.head.hash, seed()?);
        let draft = Draft::new(tx, &self.windows, SideTables { calls, ..SideTables::default() });
        let mut ahead = Ahead { draft, batch: &mut next.batch, has_windows, is_spoiled: false };

        let mut answer = pin!(answer);
        // The statement leaves before any decision is made.
        let mut answered = poll_fn(|cx| Poll::Ready(answer.as_mut().poll(cx))).await;
        let answer = loop {
            if let Poll::Ready(answer) = answered {
                break answer?;
            }
            ahead.take_light_writes(&mut self.inbox);
            tokio::select! {
                biased;
                answer = &mut answer => answered = Poll::Ready(answer),
                () = self.inbox.receive_one() => {}
            }
        };
        if !ahead.batch.is_empty() {
            ahead.fill(&mut self.inbox);
            next.decided = (!ahead.is_spoiled).then(|| ahead.draft.finish());
        }
        Ok(answer)
    }
}

impl Ahead<'_> {
    /// Room is left, so that whoever arrives before the answer still has their turn in this batch.
    fn take_light_writes(&mut self, inbox: &mut Inbox) {
        inbox.receive();
        while self.draft.tx.steps() < BATCH_STEPS / 4 && !self.batch.is_half_full() && self.take(inbox, 1) {}
    }

    fn fill(&mut self, inbox: &mut Inbox) {
        inbox.receive();
        while !self.draft.is_full() && self.take(inbox, usize::MAX) {}
    }

    /// Decides the write whose turn it is, and says whether more may follow.
    fn take(&mut self, inbox: &mut Inbox, weight_max: usize) -> bool {
        if self.is_spoiled || inbox.interrupts() {
            return false;
        }
        let fits =
            |needs: &WriteNeeds| needs.weight <= weight_max && (self.has_windows || needs.rate_key.is_none());
        let Some(write) = inbox.writes.add_to(self.batch, fits) else { return false };
        self.is_spoiled = self.draft.add(write).is_err();
        true
    }
}
