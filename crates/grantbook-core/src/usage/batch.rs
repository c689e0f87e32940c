//! Records a batch of usage that already happened: all of it or none.
//!
//! A record costs as much as its subject has grants and packs. What does not fit in one transaction is checked,
//! logged whole, and then recorded in later ones, by whichever node.

use std::collections::BTreeMap;

use super::api::{Recorded, UsageBatch, UsageRecord};
use super::decide::{check_amount, check_details, check_time, draw_at, meter};
use super::events::{BatchProgress, QueuedRecords};
use super::limits::Caller;
use crate::book::tx::Tx;
use crate::credentials::read::can_spend_at;
use crate::refusal::{BATCH_MAX, Decided, check_count, check_id, check_ids, in_entry, invalid};
use crate::teams::read::customer_of;
use crate::value::NUMBER_MAX;
use crate::{Action, Book, Lens, Timestamp};

/// The node that accepted a batch finishes it. After this long without progress, any node does.
const STALLED_AFTER_SECONDS: i64 = 5;

/// If the last event that this logs queues the rest, its position names the batch.
pub fn record(tx: &mut Tx<'_>, request: &UsageBatch) -> Decided<Recorded> {
    check_batch(tx, request)?;
    let mut outcome = Ok(());
    let done = tx.take_some(request.records.iter().enumerate(), |tx, (index, record)| {
        if outcome.is_ok() {
            outcome = record_one(tx, record).map_err(in_entry("records", index));
        }
    });
    outcome?;
    if done < request.records.len() {
        check_room(tx.lens(), &request.records, done)?;
        let with_its_time =
            |record: &UsageRecord| UsageRecord { at: record.at.or(Some(tx.now)), ..record.clone() };
        let records = request.records[done..].iter().map(with_its_time).collect();
        tx.log(None, Action::UsageBatchQueued(QueuedRecords { records }), None, None);
    }
    Ok(Recorded { recorded: request.records.len() as u64, duplicates: 0 })
}

/// Records more of a queued batch, under the name of whoever sent it.
pub fn advance_batch(tx: &mut Tx<'_>, batch: u64) {
    let Some(queued) = tx.book().queued_batches.get(batch.to_string()).cloned() else { return };
    tx.actor = queued.actor.clone();
    let mut refused = Vec::new();
    let taken = tx.take_some(&queued.records[queued.done..], |tx, record| {
        if let Err(refusal) = record_one(tx, record) {
            refused.push(format!(
                "{} of {} for {}: {refusal}",
                record.amount, record.feature, record.subject_id
            ));
        }
    });
    tx.log(
        None,
        Action::UsageBatchAdvanced(BatchProgress { batch, done: queued.done + taken, refused }),
        None,
        None,
    );
}

pub fn is_batch_queued(book: &Book, batch: u64) -> bool {
    book.queued_batches.len() > 0 && book.queued_batches.get(batch.to_string()).is_some()
}

/// The queued batches that nobody seems to be working on.
pub fn stalled_batches(book: &Book, now: Timestamp) -> Vec<u64> {
    let stalled =
        book.queued_batches.iter().filter(|batch| batch.advanced_at.plus(STALLED_AFTER_SECONDS) <= now);
    stalled.filter_map(|batch| batch.id.parse().ok()).collect()
}

pub(super) fn check_batch(tx: &Tx<'_>, request: &UsageBatch) -> Decided<()> {
    check_count("records", request.records.len(), BATCH_MAX)?;
    let mut sums = BTreeMap::new();
    for (index, record) in request.records.iter().enumerate() {
        let sum = sums.entry((&record.subject_id, &record.feature)).or_default();
        check(tx, record, sum).map_err(in_entry("records", index))?;
    }
    Ok(())
}

/// `sum` is what the batch has so far for the record's subject and meter.
fn check(tx: &Tx<'_>, record: &UsageRecord, sum: &mut u64) -> Decided<()> {
    check_id("subject_id", &record.subject_id)?;
    check_ids("id", &record.id)?;
    if record.amount > 0 {
        check_amount(record.amount)?;
    } else if record.cost_micros.is_none() && record.latency_ms.is_none() {
        return invalid("`amount` must be from 1, unless the record adds a `cost_micros` or a `latency_ms`");
    }
    check_details([&record.key_id, &record.endpoint, &record.resource], record.cost_micros)?;
    meter(tx.book(), &record.feature)?;
    check_time(record.at.unwrap_or(tx.now), tx.now)?;
    if let Some((confined_to, at)) = tx.confined_to.as_ref().zip(record.at)
        && !can_spend_at(tx.book(), confined_to, &record.subject_id, at)
    {
        return invalid(
            "`at` is before this membership began, when someone else paid; an unconfined credential can record it",
        );
    }
    *sum += record.amount;
    if *sum > NUMBER_MAX {
        return invalid(format!(
            "a period's total must stay from 0 to {NUMBER_MAX}, and the batch alone comes to more"
        ));
    }
    Ok(())
}

/// What is queued can no longer be refused, so it must not take a running total past the highest number.
fn check_room(lens: Lens<'_>, records: &[UsageRecord], done: usize) -> Decided<()> {
    let mut totals = BTreeMap::new();
    for (index, record) in records.iter().enumerate().skip(done) {
        let payer = customer_of(lens.book, &record.subject_id);
        let used = |subject| lens.meter(subject, &record.feature)?.buckets.newest().map(|bucket| bucket.used);
        let total = totals
            .entry((payer, &record.feature))
            .or_insert_with(|| used(payer).max(used(&record.subject_id)).unwrap_or(0));
        *total += record.amount;
        if *total > NUMBER_MAX {
            return invalid(format!("records[{index}]: a period's total must stay from 0 to {NUMBER_MAX}"));
        }
    }
    Ok(())
}

fn record_one(tx: &mut Tx<'_>, record: &UsageRecord) -> Decided<()> {
    let caller = Caller { subject: &record.subject_id, key_id: record.key_id.as_ref() };
    let mut draw = draw_at(tx, caller, &record.feature, record.amount.cast_signed(), record.at)?;
    let usage = &mut draw.usages[0];
    usage.id = record.id.clone();
    usage.key_id = record.key_id.clone();
    usage.endpoint = record.endpoint.clone();
    usage.resource = record.resource.clone();
    usage.cost_micros = record.cost_micros;
    usage.latency_ms = record.latency_ms;
    draw.log(tx, Action::UsageRecorded);
    Ok(())
}
