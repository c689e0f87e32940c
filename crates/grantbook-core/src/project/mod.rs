//! What the tables and the targets should hold for a subject. The store writes it; no rule is repeated there.

mod desired;
mod messages;

use serde::Serialize;

pub(crate) use self::desired::EDGE_FIELDS;
pub use self::desired::{Desired, managed_roles};
pub use self::messages::{Message, STRIPE_METER_TARGET, messages, pending_reports};
use crate::access::Lens;
use crate::access::concerns::Concern;
use crate::api::Entitlement;
use crate::book::ownership::Holding;
use crate::book::rows::Bucket;
use crate::event::Key;
use crate::id::UNLINKED_PREFIX;
use crate::time::earlier;
use crate::{Book, Digest, Id, Timestamp};

/// All that is projected for one subject, but its usage.
pub struct Projected {
    pub subject: SubjectRow,
    pub entitlements: Vec<Entitlement>,
    pub subscriptions: Vec<SubscriptionRow>,
    pub keys: Vec<Key>,
    pub desired: Vec<Desired>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SubjectRow {
    pub provider: Option<Id>,
    /// Its Stripe customer, or a guest's session: where its e-mail address is found.
    pub contact_id: Option<Id>,
    pub organisation_id: Option<Id>,
    pub next_change_at: Option<Timestamp>,
    /// Something of its is ambiguous, truncated or unnamed, and a fetch from Stripe would settle it.
    pub needs_fetch: bool,
    /// For an erased subject, a digest of its Stripe objects: when that changes, more payloads may be its.
    pub erasure_scope: Option<i64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SubscriptionRow {
    pub id: Id,
    pub customer: Id,
    pub status: Id,
    pub prices: Vec<Id>,
    pub current_period_end: Option<Timestamp>,
    pub cancel_at: Option<Timestamp>,
    pub ambiguous: bool,
    pub last_event_id: Id,
    pub last_event_at: Timestamp,
}

#[derive(Clone, Debug, Serialize)]
pub struct UsageRow {
    pub subject_id: Id,
    pub feature: Id,
    pub period_start: Timestamp,
    pub period_end: Option<Timestamp>,
    pub used: u64,
    pub from_credits: u64,
    pub rollover: u64,
    pub overage: u64,
    /// Billable overage that is not yet queued for Stripe.
    pub unreported: u64,
}

/// None if the book has no such subject, so that its rows should go.
pub fn subject(lens: Lens<'_>, id: &str) -> Option<Projected> {
    let book = lens.book;
    let row = book.subjects.get(id)?;
    let keys: Vec<Key> =
        row.keys.iter().filter_map(|key| book.keys.get(key)).map(|key| (**key).clone()).collect();
    let (desired, edge_changes_at) =
        if id.starts_with(UNLINKED_PREFIX) { Default::default() } else { desired::of(lens, row, &keys) };
    let extra = row.extra.as_deref();
    let fetchable = |concern: &Concern| {
        matches!(concern, Concern::Ambiguous | Concern::Truncated | Concern::UnknownPurchase)
    };
    let customer = row.holdings.iter().find_map(Holding::customer);
    let subject = SubjectRow {
        provider: extra
            .and_then(|extra| extra.profile.provider.clone())
            .or_else(|| Some(id.split_once(':')?.0.into())),
        contact_id: customer.or(row.holdings.first().map(|holding| holding.asset().id())).cloned().or_else(
            || {
                let named = |customer: &&Id| {
                    book.customers.get(customer).and_then(|c| (*c.names.outcome()?.0).as_ref())
                        == Some(&row.id)
                };
                row.claims.iter().map(|claim| claim.id()).find(named).cloned()
            },
        ),
        organisation_id: row.membership(None).map(|stint| stint.member.organisation.clone()),
        next_change_at: earlier(lens.next_change_at(id), edge_changes_at),
        needs_fetch: row.holdings.iter().any(|holding| lens.concerns(holding).iter().any(fetchable)),
        erasure_scope: extra
            .filter(|extra| extra.erased)
            .map(|_| Digest::of(crate::inspect::mentions(book, id).join("\n")).short()),
    };
    let subscriptions = row.holdings.iter().filter_map(subscription_row).collect();
    Some(Projected { subject, entitlements: lens.entitlements(id), subscriptions, keys, desired })
}

pub(crate) fn subscription_row(holding: &Holding) -> Option<SubscriptionRow> {
    let Holding::Subscription { history, row, .. } = holding else { return None };
    let standing = history.outcome()?;
    // After the end, the event that ended it stays the one that decides.
    let second = history
        .seconds()
        .take_while(|second| second.outcome.state.is_terminal())
        .last()
        .or(history.seconds().next())?;
    Some(SubscriptionRow {
        id: row.id.clone(),
        customer: row.customer.clone(),
        status: standing.state.status.clone(),
        prices: standing.items.iter().map(|item| item.price.clone()).collect(),
        current_period_end: standing.state.period.map(|period| period.end),
        cancel_at: standing.cancel_at,
        ambiguous: standing.ambiguous,
        last_event_id: second.seen.get(second.outcome.current as usize)?.event_id.clone(),
        last_event_at: second.at,
    })
}

/// One period of one meter.
pub fn bucket(book: &Book, subject: &Id, feature: &Id, start: Timestamp) -> Option<UsageRow> {
    let meter = book.meters.get(subject)?.meters.iter().find(|meter| meter.feature == *feature)?;
    meter
        .buckets
        .iter()
        .find(|bucket| bucket.period.start == start)
        .map(|bucket| usage_row(subject, feature, bucket))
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
        from_credits: bucket.credits.iter().map(|(_, amount)| amount).sum(),
        rollover: bucket.rollover,
        overage: bucket.overage,
        unreported: bucket
            .billing
            .as_ref()
            .map_or(0, |billing| billing.billable.saturating_sub(billing.reported)),
    }
}
