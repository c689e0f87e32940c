//! Writes what core projects: the tables and the outbox, in the batch's own transaction.

mod changes;
pub(crate) mod stripe;
mod tables;

use std::collections::HashMap;

use grantbook_core::engine::decide::Logged;
use grantbook_core::engine::{Touched, project};
use grantbook_core::{Book, Id, Timestamp};
use serde::Serialize;
use sqlx::Row as _;

use self::changes::{Changes, Written};
use self::stripe::Received;
use crate::db::{Conn, column};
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
pub struct Mended {
    pub subject_id: Id,
    pub table: String,
    /// The row's key within the subject.
    pub row: String,
}

pub(crate) async fn write(
    tx: &mut Conn,
    book: &Book,
    logged: &[Logged],
    touched: &Touched,
    clock_us: i64,
    repair: Option<Repair>,
) -> Result<Vec<Mended>> {
    let now = Timestamp::from_unix(clock_us.div_euclid(1_000_000));
    let mut received = Received::default();
    logged.iter().for_each(|logged| received.add(book, logged));
    received.write(tx, false).await?;

    let mut changes = Changes::new(book.seq(), clock_us, repair);
    let written = written(tx, &touched.subjects).await?;
    for subject in &touched.subjects {
        changes.add(subject, project::subject(book.now(now), subject), written.get(subject));
    }
    changes.usage = match repair {
        Some(_) => touched.subjects.iter().flat_map(|subject| project::buckets(book, subject)).collect(),
        None => touched
            .buckets
            .iter()
            .filter_map(|(subject, meter, start)| project::bucket(book, subject, meter, *start))
            .collect(),
    };
    let mut mended = tables::write(tx, &changes, now, repair.is_some()).await?;
    // A subject whose time has just come is not adrift: its wake-up is on its way.
    let waking = |subject: &Id| {
        written.get(subject).and_then(|written| written.next_change_at).is_some_and(|at| at <= now.unix())
    };
    mended.retain(|mended| !waking(&mended.subject_id));

    let messages = logged.iter().flat_map(|logged| project::messages(book, &logged.event, &logged.row.hash));
    outbox::queue_states(tx, changes.desired, repair == Some(Repair::Resync)).await?;
    outbox::queue_messages(tx, &messages.collect::<Vec<_>>()).await?;
    Ok(mended)
}

async fn written(tx: &mut Conn, subjects: &[Id]) -> Result<HashMap<Id, Written>> {
    if subjects.is_empty() {
        return Ok(HashMap::new());
    }
    let query = sqlx::query(
        "SELECT subject_id, digests, floor(extract(epoch FROM next_change_at))::bigint FROM grantbook.subject_rows WHERE subject_id = ANY($1)",
    );
    let read = |row: &sqlx::postgres::PgRow| {
        Ok((
            row.try_get::<&str, _>(0)?.into(),
            Written { digests: row.try_get(1)?, next_change_at: row.try_get(2)? },
        ))
    };
    tx.fetch(query.bind(column(subjects, Id::as_str))).await?.iter().map(read).collect()
}
