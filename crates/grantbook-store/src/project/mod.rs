//! Writes what core projects: the tables and the outbox, in the batch's own transaction.

mod changes;
mod digests;
pub(crate) mod stripe;
mod tables;
pub(crate) mod usage_ids;

use std::collections::HashSet;
use std::sync::Arc;

use grantbook_core::engine::{Logged, Touched, keys, sync, usage};
use grantbook_core::{Book, Id, Timestamp};
use serde::Serialize;
use sqlx::Row as _;
use sqlx::postgres::PgRow;

use self::changes::{Changes, TouchedSubject};
pub(crate) use self::digests::StoredDigests;
use self::stripe::StripeEventRows;
use self::usage_ids::UsageIdRows;
use crate::db::{Steps, second_of};
use crate::sweeps::{self, OwedSweep};
use crate::{Result, outbox};

/// How far a projection goes beyond what is known to have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repair {
    /// Compares every row, and changes nothing.
    Check,
    /// Compares every row, and mends those that differ. Targets are sent only what changed.
    Mend,
    /// Mends, and sends every target the subject's state again.
    Resync,
}

/// A row that was not what the log says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, serde::Deserialize, schemars::JsonSchema)]
#[schemars(rename = "Mended")]
pub struct RepairedRow {
    pub subject_id: Id,
    pub table: String,
    /// The row's key within the subject.
    pub row: String,
}

/// Why a transaction projects what it does.
#[derive(Clone, Debug, Default)]
pub(crate) struct Purpose {
    pub repair: Option<Repair>,
    /// Whether it is a step of a sweep, whose outbox rows wait for those of requests.
    pub is_swept: bool,
    /// A target that is sent the state again, though it has not changed.
    pub resend_to: Option<Id>,
    /// In a refresh of usage: the keys that were used, and the subjects that were with no key named.
    pub in_use: Arc<HashSet<Id>>,
}

impl Purpose {
    pub fn swept() -> Self {
        Self { is_swept: true, ..Self::default() }
    }

    fn resends_to(&self, target: &Id) -> bool {
        self.repair == Some(Repair::Resync) || self.resend_to.as_ref() == Some(target)
    }
}

/// What one batch changes outside the log.
pub(crate) struct Projection {
    received: StripeEventRows,
    usage_ids: UsageIdRows,
    changes: Changes,
    messages: Vec<sync::Message>,
    now: Timestamp,
    purpose: Purpose,
}

impl Projection {
    pub fn of(
        book: &Book,
        logged: &[Logged],
        touched: &Touched,
        stored: &StoredDigests,
        clock_us: i64,
        purpose: Purpose,
    ) -> Self {
        let now = second_of(clock_us);
        let lens = book.now(now);
        let mut received = StripeEventRows::default();
        let mut changes = Changes::new(book.seq(), clock_us, purpose.clone());
        logged.iter().for_each(|logged| received.add(book, logged));
        let mut usage_ids = UsageIdRows::default();
        logged.iter().for_each(|logged| usage_ids.add(&logged.event));
        for id in &touched.subjects {
            changes.add_subject(TouchedSubject {
                id,
                projected: sync::project_for_commit(lens, id),
                stored: stored.subjects.get(id),
                many_keys: keys::many_key_ids(book, id),
                loses_access: touched.losing.binary_search(id).is_ok(),
            });
        }
        for of_one_subject in touched.keys.chunk_by(|a, b| a.0 == b.0) {
            for projected in
                sync::project_keys(lens, &of_one_subject[0].0, of_one_subject.iter().map(|(_, id)| id))
            {
                let stored = stored.keys.get(&projected.key.id);
                changes.add_key(projected, stored);
            }
        }
        // What a subject that was not projected would lose is unknown.
        changes
            .sweeps
            .extend(touched.deferred.iter().map(|id| OwedSweep { subject: id.clone(), revokes: true }));
        changes.usage = usage_rows(book, touched, &purpose);
        let messages =
            logged.iter().flat_map(|logged| sync::messages(book, &logged.event, &logged.row.hash)).collect();
        Self { received, usage_ids, changes, messages, now, purpose }
    }

    pub fn write(self, steps: &mut Steps) {
        let is_swept = self.purpose.is_swept;
        self.received.write(steps, false);
        self.usage_ids.write(steps);
        tables::write(steps, &self.changes, self.now);
        sweeps::queue(steps, &self.changes.sweeps, self.now);
        outbox::withdraw(steps, &self.changes.withdrawn);
        outbox::queue_states(steps, self.changes.desired, is_swept);
        outbox::queue_messages(steps, &self.messages, is_swept);
    }
}

impl RepairedRow {
    /// Reads the report of a repair's steps.
    pub(crate) fn reported(report: Option<PgRow>) -> Result<Vec<Self>> {
        let rows: Option<Vec<String>> = report.map(|report| report.try_get(0)).transpose()?.flatten();
        rows.iter().flatten().map(|row| Ok(serde_json::from_str(row)?)).collect()
    }
}

fn usage_rows(book: &Book, touched: &Touched, purpose: &Purpose) -> Vec<usage::UsageRow> {
    match purpose.repair {
        Some(_) => touched.subjects.iter().flat_map(|subject| usage::buckets(book, subject)).collect(),
        None => (touched.buckets.iter())
            .filter_map(|(subject, meter, start)| usage::bucket(book, subject, meter, *start))
            .collect(),
    }
}
