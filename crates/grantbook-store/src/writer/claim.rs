//! Turns a decided batch into one statement, which writes it only if all that it assumed is so.

use std::collections::HashMap;
use std::time::Instant;

use grantbook_core::engine::{Logged, RULES_VERSION, Touched};
use grantbook_core::{Digest, Id};
use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Writer;
use super::chore::Item;
use super::decide::{Decisions, Replies};
use super::side_tables::SideTables;
use super::windows::Windows;
use super::write::Queued;
use crate::Result;
use crate::db::{Conn, Query, Steps, second_of};
use crate::log::{self, Head};
use crate::project::{Projection, Purpose, StoredDigests};

/// The log's head row. Every batch that writes anything changes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct HeadRow {
    pub head: Head,
    pub clock_us: i64,
}

/// What remains to be done once a batch's statement has committed.
pub(super) struct Pending {
    pub replies: Replies,
    /// The head row before it, and after.
    pub before: HeadRow,
    after: HeadRow,
    /// The rate windows that it raises.
    raised: HashMap<Id, u32>,
}

/// What `grantbook.claim_head` says.
#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Claimed,
    Moved,
    Late,
    Repeats(String),
}

impl Verdict {
    /// With the database's time, if it gave it.
    pub fn read(rows: &[PgRow]) -> Result<(Self, Option<i64>)> {
        let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
        let verdict = match row.try_get("verdict")? {
            "claimed" => Self::Claimed,
            "late" => Self::Late,
            "repeats" => Self::Repeats(row.try_get("repeats")?),
            _ => Self::Moved,
        };
        if verdict != Self::Claimed {
            count_retry(row.try_get("verdict")?);
        }
        Ok((verdict, row.try_get("now_us")?))
    }
}

/// A batch, with what it is decided on.
pub(super) struct Attempt<'a> {
    pub writes: &'a [Queued],
    /// The ids that are known not to be new.
    pub known: &'a SideTables,
    pub clock_us: i64,
    pub holds_lock: bool,
}

impl Writer {
    pub(super) fn head_row(&self) -> HeadRow {
        let seq = *self.shared.published.borrow();
        HeadRow { head: Head { seq, hash: self.state.hash }, clock_us: self.head_clock_us }
    }

    /// Decides the batch, and reads what its statement needs. Whatever is read changes only with the head row, so it
    /// still holds if the claim succeeds.
    pub(super) async fn prepare(
        &mut self,
        conn: &mut Conn,
        attempt: Attempt<'_>,
    ) -> Result<(Query<'static>, Pending)> {
        if attempt.writes.iter().any(|write| write.needs.rate_key.is_some()) {
            self.windows.catch_up(conn, attempt.clock_us, self.head_clock_us).await?;
        }
        let decisions = self.decide(attempt.writes, attempt.known, second_of(attempt.clock_us))?;
        let stored = StoredDigests::load(conn, &decisions.touched).await?;
        Ok(self.statement(&attempt, decisions, &stored))
    }

    /// Takes note of a batch that has committed, and gives its replies.
    pub(super) fn committed(&mut self, pending: Pending, began: Instant) -> Replies {
        let Pending { replies, before, after, raised } = pending;
        self.move_to(after, raised);
        if after.head != before.head {
            self.shared.write_trouble.clear();
        }
        metrics::histogram!("grantbook_batch_writes").record(replies.len() as f64);
        metrics::histogram!("grantbook_batch_seconds").record(began.elapsed().as_secs_f64());
        replies
    }

    fn statement(
        &mut self,
        attempt: &Attempt<'_>,
        decisions: Decisions,
        stored: &StoredDigests,
    ) -> (Query<'static>, Pending) {
        let Attempt { writes, known, clock_us, holds_lock } = *attempt;
        let Decisions { replies, logged, touched, mut side_tables } = decisions;
        let before = self.head_row();
        let raised = self.windows.raised(std::mem::take(&mut side_tables.calls));
        let mut steps = Steps::default();
        let after = if logged.is_empty() && touched.subjects.is_empty() && raised.is_empty() {
            before
        } else {
            self.store(&mut steps, &logged, &touched, stored, clock_us, Purpose::default())
        };
        Windows::write(&mut steps, &raised, clock_us);
        side_tables.write(&mut steps);

        let needs = || writes[..replies.len()].iter().map(|write| &write.needs);
        let events = needs()
            .flat_map(|needs| &needs.stripe_events)
            .filter(|id| !known.stripe_events.contains_key(*id));
        let records = needs().flat_map(|needs| &needs.usage_ids).filter(|id| !known.usage_ids.contains(*id));
        let keys = needs().flat_map(|needs| &needs.idempotency).map(|asked| &asked.key);
        let keys = keys.filter(|key| !known.answers.contains_key(*key));
        steps
            .call("claim_head")
            .bind((!holds_lock).then_some(RULES_VERSION as i32))
            .bind(before.head.seq as i64)
            .bind(before.head.hash.as_ref())
            .bind(before.clock_us)
            .bind(clock_us)
            .bind(events.map(Id::as_str).collect::<Vec<_>>())
            .bind(records.map(Digest::as_ref).collect::<Vec<&[u8]>>())
            .bind(keys.map(Digest::as_ref).collect::<Vec<&[u8]>>());
        (steps.guarded_by_last(), Pending { replies, before, after, raised })
    }

    /// Adds the steps that append the events and project what they touched. Gives the head row that they leave.
    pub(super) fn store(
        &mut self,
        steps: &mut Steps,
        logged: &[Logged],
        touched: &Touched,
        stored: &StoredDigests,
        clock_us: i64,
        purpose: Purpose,
    ) -> HeadRow {
        if self.is_outdated() {
            self.projected_while_reloading.extend(touched.subjects.iter().cloned().map(Item::Subject));
            self.projected_while_reloading.extend(touched.keys.iter().map(|(_, key)| Item::Key(key.clone())));
        }
        let book = &self.state.book;
        let head =
            Head { seq: book.seq(), hash: logged.last().map_or(self.state.hash, |last| last.row.hash) };
        log::append(steps, &logged.iter().map(|logged| &logged.row).collect::<Vec<_>>(), head, clock_us);
        Projection::of(book, logged, touched, stored, clock_us, purpose).write(steps);
        HeadRow { head, clock_us }
    }
}

pub(super) fn count_retry(cause: &str) {
    metrics::counter!("grantbook_batch_retries_total", "cause" => cause.to_owned()).increment(1);
}
