//! What an operator's lists show of meters and credits.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::credits::bought_packs;
use super::limits::Caller;
use crate::time::DAY_SECONDS;
use crate::{Book, Id, Lens, Timestamp, Value};

/// How much of a meter or a limit is taken.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct LimitUse {
    pub feature: Id,
    /// With what reservations hold.
    pub used: u64,
    /// For a meter: its allowance, with rollover, credits and any pool.
    pub limit: u64,
}

/// A pack of credits with something left.
#[derive(Debug, Serialize)]
pub struct HeldPack {
    pub id: Id,
    pub feature: Id,
    remaining: u64,
    expires_at: Option<Timestamp>,
    /// None for one that was bought.
    grant: Option<PackGrant>,
}

#[derive(Debug, Serialize)]
struct PackGrant {
    amount: Option<Value>,
    reason: String,
    actor: Id,
}

/// One meter across all subjects.
#[derive(Debug)]
pub struct MeterTotals {
    /// What was used in the periods that began on each day.
    pub by_period_start: BTreeMap<Timestamp, u64>,
    /// Those who have used it lately, heaviest first.
    pub users: Vec<Id>,
}

impl LimitUse {
    pub(crate) fn percent(&self) -> u64 {
        self.used.saturating_mul(100) / self.limit.max(1)
    }
}

/// The meters and allocations that the subject itself pays for and uses, less the unlimited ones.
pub(crate) fn own_limits(lens: Lens<'_>, subject: &Id) -> Vec<LimitUse> {
    let catalog = lens.book.catalog();
    let of_meter = |meter: usize| {
        lens.meter(subject, &catalog.features[meter].name)?;
        let balance = lens.limits(Caller { subject, key_id: None }, meter);
        balance.access.active().filter(|_| balance.payer == *subject)?;
        let held = balance.holds.held;
        let used = balance.used().saturating_add(held.reserved).saturating_add(held.lapsed);
        let beyond =
            balance.period_use.total(|bucket| bucket.overage).saturating_add(balance.past_the_limit());
        let limit = used.saturating_sub(beyond).saturating_add(balance.remaining()?);
        Some(LimitUse { feature: balance.feature.name.clone(), used, limit })
    };
    let allocated = lens.allocations(subject).into_iter().filter(|it| it.organisation.is_none());
    let allocated = allocated
        .filter_map(|it| Some(LimitUse { limit: it.limit.number()?, used: it.used, feature: it.feature }));
    catalog.meters().filter_map(of_meter).chain(allocated).collect()
}

/// The subject's own packs: not those of its organisation.
pub(crate) fn held_packs(lens: Lens<'_>, subject: &Id) -> Vec<HeldPack> {
    let sources = lens.sources(subject);
    let granted = lens.override_infos(&sources.admin().credits);
    let grants: BTreeMap<_, _> = granted.iter().map(|grant| (&grant.id, grant)).collect();
    let mut held = Vec::new();
    for meter in lens.book.catalog().meters().filter(|&meter| !lens.packs(&sources, meter).is_empty()) {
        // The balance has taken off what an overdraft is owed.
        let balance = lens.balance(subject, meter);
        let first_own = if balance.payer == *subject { 0 } else { balance.shared_packs };
        held.extend(balance.packs[first_own..].iter().map(|pack| HeldPack {
            id: Id::clone(&pack.id),
            feature: balance.feature.name.clone(),
            remaining: pack.remaining,
            expires_at: pack.expires_at,
            grant: grants.get(&*pack.id).map(|grant| PackGrant {
                amount: grant.value,
                reason: grant.reason.clone(),
                actor: grant.actor.clone(),
            }),
        }));
    }
    held
}

/// All the credits of the subject's purchases that are in force, spent or not.
pub(crate) fn credits_bought(lens: Lens<'_>, subject: &Id, meter: usize) -> u64 {
    bought_packs(&lens.sources(subject), meter).iter().map(|pack| pack.remaining).fold(0, u64::saturating_add)
}

/// Goes through every subject that has used a meter. `users` are those with use from `lately` on.
pub fn meter_totals(book: &Book, feature: &Id, since: Timestamp, lately: Timestamp) -> MeterTotals {
    let mut by_period_start = BTreeMap::<Timestamp, u64>::new();
    let mut users = Vec::new();
    for (subject, meter) in book.meters.iter().filter_map(|row| Some((&row.id, row.get(feature)?))) {
        let mut recent = None::<u64>;
        for bucket in meter.buckets.iter() {
            let start = bucket.period.start;
            if start >= since && bucket.period.end != Timestamp::MAX {
                let total =
                    by_period_start.entry(start.plus(-start.unix().rem_euclid(DAY_SECONDS))).or_default();
                *total = total.saturating_add(bucket.used);
            }
            if bucket.last_at >= lately {
                recent = Some(recent.unwrap_or(0).saturating_add(bucket.used));
            }
        }
        users.extend(recent.map(|used| (Reverse(used), subject)));
    }
    users.sort_unstable();
    MeterTotals { by_period_start, users: users.into_iter().map(|(_, id)| id.clone()).collect() }
}
