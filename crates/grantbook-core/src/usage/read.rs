//! What answers and tables show of meters.

use serde::Serialize;

use super::api::{MeterUsage, PoolUsage, Usage};
use super::balance::Balance;
use super::limits::Caller;
use super::state::{Bucket, OverageBilling};
use crate::{Book, Id, Lens, Timestamp, Value};

#[derive(Clone, Debug, Serialize)]
pub struct UsageRow {
    pub subject_id: Id,
    pub feature: Id,
    pub period_start: Timestamp,
    pub period_end: Option<Timestamp>,
    pub used: u64,
    pub from_credits: u64,
    pub from_pool: u64,
    pub rollover: u64,
    pub overage: u64,
    /// Billable overage that is not yet queued for Stripe.
    pub unreported: u64,
}

pub fn meters(lens: Lens<'_>, subject: &str) -> Usage {
    Usage { subject_id: subject.into(), usage: lens.usage(subject), allocations: lens.allocations(subject) }
}

/// The meters of a key's subject, with the caps that bind calls with that key.
pub fn meters_of_key(lens: Lens<'_>, key_id: &Id) -> Option<Usage> {
    let subject = &lens.book.keys.get(key_id)?.subject_id;
    let usage = lens.usage_by(Caller { subject, key_id: Some(key_id) });
    Some(Usage { subject_id: subject.clone(), usage, allocations: Vec::new() })
}

impl Lens<'_> {
    /// The subject's meters in their current periods. A seated member sees the organisation's.
    pub fn usage(self, subject: &str) -> Vec<MeterUsage> {
        self.usage_by(Caller { subject: &subject.into(), key_id: None })
    }

    fn usage_by(self, caller: Caller<'_>) -> Vec<MeterUsage> {
        self.book.catalog().meters().map(|meter| self.limits(caller, meter).report(caller.subject)).collect()
    }
}

/// One period of one meter.
pub fn bucket(book: &Book, subject: &Id, feature: &Id, start: Timestamp) -> Option<UsageRow> {
    Some(usage_row(subject, feature, book.meters.get(subject)?.get(feature)?.bucket(start)?))
}

/// Every period of every meter of a subject.
pub fn buckets(book: &Book, subject: &Id) -> Vec<UsageRow> {
    let meters = book.meters.get(subject).into_iter().flat_map(|row| &row.meters);
    meters
        .flat_map(|meter| meter.buckets.iter().map(|bucket| usage_row(subject, &meter.feature, bucket)))
        .collect()
}

fn usage_row(subject: &Id, feature: &Id, bucket: &Bucket) -> UsageRow {
    UsageRow {
        subject_id: subject.clone(),
        feature: feature.clone(),
        period_start: bucket.period.start,
        period_end: Some(bucket.period.end).filter(|&end| end != Timestamp::MAX),
        used: bucket.used,
        from_credits: bucket.credits_used(),
        from_pool: bucket.pooled,
        rollover: bucket.rollover,
        overage: bucket.overage,
        unreported: bucket.billings.iter().map(OverageBilling::unreported).sum(),
    }
}

impl Balance<'_> {
    fn report(self, subject: &str) -> MeterUsage {
        MeterUsage {
            feature: self.feature.name.clone(),
            used: self.used().saturating_add(self.holds.held.lapsed),
            reserved: self.holds.held.reserved,
            limit: self.access.active().unwrap_or(Value::Number(0)),
            remaining: self.remaining().map_or(Value::Unlimited, Value::Number),
            resets_at: self.resets_at(),
            period_start: self.resets_at().map(|_| self.period().start),
            rollover: self.rollover,
            overage: self.period_use.total(|bucket| bucket.overage),
            overage_max: self.overage_max,
            caps: self.caps.iter().map(|cap| cap.report()).collect(),
            pool: self.pool.as_ref().map(|pool| PoolUsage {
                feature: pool.feature.name.clone(),
                rate: self.rate,
                units: self.period_use.total(|bucket| bucket.pooled),
            }),
            organisation: (self.payer != subject).then_some(self.payer),
            credits: self.packs.into_iter().map(Into::into).collect(),
        }
    }
}
