//! What a new catalog, or what Stripe says, would change.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::book::billing::Reversal;
use crate::id::UNLINKED_PREFIX;
use crate::stripe::{Fact, StripeEvent};
use crate::{Book, Id, Timestamp, Value};

const LISTED_MAX: usize = 1000;
/// One or two subjects are not "many", however small the business.
const MASS_REVOKE_MIN: u64 = 3;

/// Who would gain or lose what.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Impact {
    /// Subjects that have more than the default plans now.
    pub with_access: u64,
    /// Subjects whose features or values would differ.
    pub changing: u64,
    /// Subjects that would lose a feature, or have one's number fall to 0.
    pub losing: u64,
    /// Whether so many would lose one that the change needs `allow_mass_revoke`.
    pub mass_revoke: bool,
    /// The first thousand, those who lose first.
    pub subjects: Vec<SubjectImpact>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SubjectImpact {
    pub subject_id: Id,
    pub gains: BTreeMap<Id, Value>,
    pub loses: Vec<Id>,
    /// Each with its value before and after.
    pub changes: BTreeMap<Id, [Value; 2]>,
}

pub fn impact(before: &Book, after: &Book, now: Timestamp) -> Impact {
    let mut impact = Impact::default();
    let order = |subject: &SubjectImpact| (subject.loses.is_empty(), subject.subject_id.clone());
    for id in before.subjects().chain(after.subjects().filter(|id| before.subjects.get(id).is_none())) {
        impact.with_access += u64::from(before.now(now).plans(id).1);
        // A stand-in whose customer is now linked has lost nothing.
        if id.starts_with(UNLINKED_PREFIX) && after.subjects.get(id).is_none() {
            continue;
        }
        let (old, new) = (before.now(now).active(id), after.now(now).active(id));
        if old == new {
            continue;
        }
        let changed = |(name, value): (&Id, &Value)| {
            Some((name.clone(), [*value, *new.get(name).filter(|new| *new != value)?]))
        };
        let subject = SubjectImpact {
            subject_id: id.clone(),
            gains: new
                .iter()
                .filter(|(name, _)| !old.contains_key(*name))
                .map(|(name, value)| (name.clone(), *value))
                .collect(),
            loses: old.keys().filter(|name| !new.contains_key(*name)).cloned().collect(),
            changes: old.iter().filter_map(changed).collect(),
        };
        impact.changing += 1;
        let zeroed = subject.changes.values().any(|[_, new]| *new == Value::Number(0));
        impact.losing += u64::from(zeroed || !subject.loses.is_empty());
        impact.subjects.push(subject);
        if impact.subjects.len() >= 2 * LISTED_MAX {
            impact.subjects.sort_by_cached_key(order);
            impact.subjects.truncate(LISTED_MAX);
        }
    }
    impact.subjects.sort_by_cached_key(order);
    impact.subjects.truncate(LISTED_MAX);
    impact.mass_revoke = is_mass_revoke(before, impact.losing, impact.with_access);
    impact
}

/// By the catalog in force, so that a new one cannot lift the guard on itself.
pub fn is_mass_revoke(book: &Book, losing: u64, with_access: u64) -> bool {
    losing >= MASS_REVOKE_MIN && losing * 100 > with_access * book.catalog().policy.mass_revoke_percent
}

/// Applies a fetched object or a missed event, and says how it changed what the book holds of that object.
/// None if it told nothing new.
pub fn learn(book: &mut Book, event: &StripeEvent) -> Option<String> {
    let before = describe(book, event);
    book.reduce_stripe(event);
    let after = describe(book, event).filter(|after| Some(after) != before.as_ref())?;
    Some(match before {
        None => format!("{} is not in the log; Stripe has it as {}", after.0, after.1),
        Some(before) => format!("{} is {} in the log, and {} in Stripe", after.0, before.1, after.1),
    })
}

/// The object that an event is about, and all of its state that bears on access.
fn describe(book: &Book, event: &StripeEvent) -> Option<(String, String)> {
    let part = |label: &str, value: Option<String>| {
        value.map(|value| format!(", {label} {value}")).unwrap_or_default()
    };
    let shown = |value: &Option<Id>| value.as_ref().map(Id::to_string);
    let time = |time: Option<Timestamp>| time.map(|time| time.to_string());
    Some(match &event.fact {
        Fact::Subscription { id, .. } => {
            let standing = book.subscriptions.get(id)?.history.outcome()?;
            let (state, live) = (&standing.state, !standing.state.is_terminal());
            let item = |item: &crate::stripe::Item| {
                let key = item.lookup_key.as_ref().map(|key| format!(" ({key})")).unwrap_or_default();
                format!("{}{key} x{}", item.price, item.quantity)
            };
            let details = [
                part("with", Some(standing.items.iter().map(item).collect::<Vec<_>>().join(" + "))),
                part("renewing", time(state.period.map(|period| period.end))),
                part("ending", time(standing.cancel_at)),
                part("collection", state.collection_paused.then(|| "paused".into())),
                part("but", (standing.ambiguous || state.truncated).then(|| "unsettled".into())),
            ];
            let details = if live { details.concat() } else { String::new() };
            (
                format!("subscription {id}"),
                format!("{}{details}{}", state.status, part("of", shown(&state.subject))),
            )
        }
        Fact::Customer { id, .. } => {
            let subject = book.customers.get(id)?.names.outcome()?.0.as_ref().as_ref();
            (
                format!("customer {id}"),
                subject.map_or("naming no subject".into(), |subject| format!("naming {subject}")),
            )
        }
        Fact::Summary { customer, .. } => {
            let summary = book.customers.get(customer)?.summaries.outcome()?;
            let keys: Vec<&str> = summary.lookup_keys.iter().map(Id::as_str).collect();
            (format!("the entitlement summary of {customer}"), format!("[{}]", keys.join(", ")))
        }
        Fact::Checkout(checkout) => {
            let session = book.sessions.get(&checkout.id)?;
            let newest = session.checkout(None)?;
            let named =
                newest.payment_link.as_ref().and_then(|link| book.catalog().plan_sold_as(link)).is_some()
                    || newest.plan.as_ref().and_then(|plan| book.catalog().plan(plan)).is_some();
            let itemised = session.sightings.iter().any(|seen| seen.what.items.is_some());
            let details = [
                part("of", shown(&newest.subject).or(shown(&newest.reference))),
                part("for the plan", shown(&newest.plan)),
                part("with", (newest.one_time && !named && itemised).then(|| "its line items".into())),
            ];
            let paid =
                if session.paid_at(None).is_some() || !newest.one_time { "complete" } else { "unpaid" };
            (format!("Checkout session {}", checkout.id), format!("{paid}{}", details.concat()))
        }
        Fact::Payment { id, .. } => {
            // A payment that bought nothing here is no concern of grantbook's.
            let payment = book
                .payments
                .get(id)
                .filter(|payment| !payment.sessions.is_empty() || payment.invoices().next().is_some())?;
            let total =
                payment.sessions.iter().find_map(|session| book.sessions.get(session)?.checkout(None)?.total);
            let Reversal { refunded_at, disputed_at } = payment.reversal(None, total);
            let state = refunded_at.map(|_| "refunded").or(disputed_at.map(|_| "disputed"));
            (format!("payment {id}"), state.unwrap_or("paid").into())
        }
        Fact::Invoice { .. } | Fact::Ignored(_) | Fact::Unreadable(_) => return None,
    })
}

/// The subscriptions that the log holds to be running, each with its customer.
pub fn running_subscriptions(book: &Book) -> impl Iterator<Item = (&Id, &Id)> {
    let running = book
        .subscriptions
        .iter()
        .filter(|row| row.history.outcome().is_some_and(|standing| !standing.state.is_terminal()));
    running.map(|row| (&row.id, &row.customer))
}

/// Whether any plan is sold through Stripe's entitlement summaries, and whether any with a single payment.
pub fn sells_summaries_and_purchases(book: &Book) -> (bool, bool) {
    (book.catalog().sells_stripe_features(), book.catalog().plans.iter().any(|plan| plan.one_time))
}
