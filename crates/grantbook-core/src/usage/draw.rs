//! Where each unit that is used comes from, and what else that use brings about.

use super::balance::Balance;
use super::events::{OverageStart, Threshold, Usage};
use super::state::Bucket;
use crate::book::tx::Tx;
use crate::refusal::{Decided, invalid};
use crate::value::NUMBER_MAX;
use crate::{Action, Id};

/// A use of a meter that is worked out and not yet logged.
pub(super) struct Draw {
    pub payer: Id,
    /// One; but what is given back goes to each bucket that it came from.
    pub usages: Vec<Usage>,
    notices: Vec<Action>,
    /// Whether it takes the last of the meter, which the edge must hear of at once.
    exhausts: bool,
    /// What it takes of its pool, or gives back to it.
    pool: Option<Box<Draw>>,
}

/// What is still to be shared out of an amount.
struct Remainder(u64);

impl Draw {
    /// A negative `amount` is given back.
    pub fn new(subject: &Id, balance: &Balance<'_>, amount: i64) -> Decided<Self> {
        let Some(used) = balance.used().checked_add_signed(amount).filter(|&used| used <= NUMBER_MAX) else {
            return invalid(format!(
                "the period's total is {}, and must stay from 0 to {NUMBER_MAX}",
                balance.used()
            ));
        };
        let rest = Remainder(amount.unsigned_abs());
        let mut usages = if amount < 0 { give_back(balance, rest) } else { vec![take(balance, rest)] };
        for usage in &mut usages {
            usage.credits.retain(|(_, amount)| *amount != 0);
            usage.member = (balance.payer != *subject).then(|| subject.clone());
            usage.windows = balance.windows(usage.amount);
        }
        let pool = balance.pool.as_deref().and_then(|pool| {
            // The pool may have begun a new period since, and can then take back only what that has used.
            let cost =
                usages.iter().map(|usage| usage.pool_cost).sum::<i64>().max(-pool.used().cast_signed());
            (cost != 0).then(|| Self::new(subject, pool, cost).map(Box::new))
        });
        let pool = pool.transpose()?;
        let starts_overage = usages.iter().any(|usage| usage.overage > 0)
            && !balance.period_use.buckets().any(|bucket| bucket.has_had_overage);
        let notices = if amount > 0 { notices(balance, used, starts_overage) } else { Vec::new() };
        let exhausts = balance.covers(1) && !balance.covers(amount.max(0).unsigned_abs() + 1);
        Ok(Self { payer: balance.payer.clone(), usages, notices, exhausts, pool })
    }

    /// Moves up to `units` that the pool has paid for to the meter's own allowance, as far as that is free.
    pub fn back_from_the_pool(subject: &Id, balance: &Balance<'_>, units: u64) -> Option<Self> {
        let (bucket, pool) = (balance.period_use.own?, balance.pool.as_deref()?);
        let left = balance.paid_allowance().saturating_sub(balance.allowance_used());
        let units = units.min(bucket.pooled).min(left.saturating_sub(balance.holds.own));
        let mut usage = Usage::new(&balance.feature.name, 0, balance.period());
        usage.pooled = -units.cast_signed();
        usage.pool_cost = cost_of(bucket, usage.pooled).max(-pool.used().cast_signed());
        let mut pool = Self::new(subject, pool, usage.pool_cost).ok().filter(|_| usage.pool_cost < 0)?;
        // Another member's or key's call may have drawn them, so no cap's window gains.
        pool.usages.iter_mut().for_each(|usage| usage.windows.clear());
        let pool = Some(Box::new(pool));
        Some(Self {
            payer: balance.payer.clone(),
            usages: vec![usage],
            notices: Vec::new(),
            exhausts: false,
            pool,
        })
    }

    pub fn log(mut self, tx: &mut Tx<'_>, action: fn(Box<Usage>) -> Action) {
        if let (Some(pool), Some(call)) = (&mut self.pool, self.usages.first()) {
            // What the call cost and how long it took stay with the call, so that no report has them twice.
            for usage in &mut pool.usages {
                usage.drawn_by = Some(call.feature.clone());
                usage.at = call.at;
                usage.key_id = call.key_id.clone();
                usage.endpoint = call.endpoint.clone();
                usage.resource = call.resource.clone();
                usage.reason = call.reason.clone();
            }
        }
        let usages = self.usages.into_iter().map(|usage| action(Box::new(usage)));
        usages.chain(self.notices).for_each(|action| tx.append(&self.payer, action));
        if self.exhausts {
            tx.touch(&self.payer);
        }
        if let Some(pool) = self.pool {
            pool.log(tx, action);
        }
    }
}

/// Leaves the pool its share, and takes the rest from the allowance, then from credits, then as overage up to its
/// ceiling. What is past them all counts against the allowance, and is not billed.
fn take(balance: &Balance<'_>, mut rest: Remainder) -> Usage {
    let own = balance.period_use.own;
    let mut usage = Usage::new(&balance.feature.name, rest.0.cast_signed(), balance.period());
    if own.is_none() {
        usage.reset = Some(balance.reset.name().into());
        usage.rollover = balance.rollover.cast_signed();
    }
    usage.pooled = rest.take(balance.pooled(rest.0));
    usage.pool_cost = balance.pool_cost(usage.pooled.unsigned_abs()).cast_signed();
    let has_credits = balance.access.value.is_some();
    let personal = rest.take(if has_credits { balance.personal_share(rest.0) } else { 0 });
    rest.take(balance.paid_allowance().saturating_sub(balance.allowance_used()));
    let shared = rest.take(if has_credits { balance.free_credits()[0] } else { 0 });
    let (shared_packs, personal_packs) = balance.packs.split_at(balance.shared_packs);
    for (packs, amount) in [(shared_packs, shared), (personal_packs, personal)] {
        let mut share = Remainder(amount.unsigned_abs());
        let drawn = packs
            .iter()
            .map_while(|pack| (share.0 > 0).then(|| (Id::clone(&pack.id), share.take(pack.remaining))));
        usage.credits.extend(drawn);
    }
    if balance.allows_overage {
        usage.overage = rest.take(balance.overage_left().unwrap_or(u64::MAX));
        usage.bill_to = balance.bill_to.clone().filter(|_| usage.overage != 0);
    }
    if balance.feature.repays_overdraft {
        // What a risen allowance has come to cover is no longer owed.
        let covered = own.map_or(0, |bucket| bucket.overdraft.saturating_sub(balance.past_the_limit()));
        usage.overdraft = rest.take(u64::MAX) - covered.cast_signed();
    }
    usage
}

/// Gives back in the opposite order: overage, what was past the limit, the pool, credits, and last the allowance.
fn give_back(balance: &Balance<'_>, mut rest: Remainder) -> Vec<Usage> {
    let mut past_the_limit = Remainder(balance.past_the_limit());
    let blank = |bucket: &Bucket| {
        let is_own = bucket.period.start == balance.period().start;
        Usage::new(&balance.feature.name, 0, if is_own { balance.period() } else { bucket.period })
    };
    let mut usages = Vec::new();
    // What went past a ceiling came after the overage, and so goes back before it.
    let past_the_ceiling = rest.take(balance.overage_max.map_or(0, |_| past_the_limit.0));
    for bucket in balance.period_use.buckets() {
        // One event names one customer, so each customer's overage goes back by itself.
        let mut unbilled = Remainder(bucket.overage);
        let billings = bucket.billings.iter().rev();
        let billed: Vec<_> = billings
            .map(|it| (Some((it.customer.clone(), it.event_name.clone())), unbilled.take(it.billable)))
            .collect();
        for (bill_to, overage) in billed.into_iter().chain([(None, unbilled.0.cast_signed())]) {
            let amount = -rest.take(overage.unsigned_abs());
            usages.extend((amount != 0).then(|| Usage { amount, overage: amount, bill_to, ..blank(bucket) }));
        }
    }
    rest.0 += past_the_ceiling.unsigned_abs();
    for bucket in balance.period_use.buckets() {
        let mut usage = blank(bucket);
        let excess = rest.take(past_the_limit.take(bucket.allowance_used()).unsigned_abs());
        usage.overdraft = -excess.min(bucket.overdraft.cast_signed());
        usage.pooled = -rest.take(bucket.pooled);
        usage.pool_cost = cost_of(bucket, usage.pooled);
        usage.credits =
            bucket.credits.iter().rev().map(|(pack, drawn)| (pack.clone(), -rest.take(*drawn))).collect();
        let allowance = rest.take(bucket.allowance_used() - excess.unsigned_abs());
        usage.amount =
            usage.credits.iter().map(|(_, amount)| amount).sum::<i64>() + usage.pooled - excess - allowance;
        match usages.last_mut().filter(|last| last.period == usage.period) {
            Some(last) => {
                *last = Usage {
                    amount: last.amount + usage.amount,
                    overage: last.overage,
                    bill_to: last.bill_to.take(),
                    ..usage
                }
            }
            None => usages.extend((usage.amount != 0).then_some(usage)),
        }
    }
    usages
}

/// What so many of a bucket's pooled units cost when they were used, whatever the rate is now.
fn cost_of(bucket: &Bucket, units: i64) -> i64 {
    (i128::from(units) * i128::from(bucket.pool_cost) / i128::from(bucket.pooled.max(1))) as i64
}

/// The thresholds that a total of `used` is the first to reach, and the start of overage.
fn notices(balance: &Balance<'_>, used: u64, starts_overage: bool) -> Vec<Action> {
    let feature = &balance.feature.name;
    let period = balance.period();
    let limit = balance.allowance().unwrap_or(0);
    // Thresholds sound again when the allowance rises.
    let of_this_limit = |bucket: &&Bucket| bucket.threshold_limit.is_none_or(|then| then.get() >= limit);
    let crossed =
        balance.period_use.buckets().filter(of_this_limit).map(|bucket| bucket.threshold_percent).max();
    let reached =
        |percent: u16| limit > 0 && u128::from(used) * 100 >= u128::from(limit) * u128::from(percent);
    (balance.feature.thresholds.iter())
        .filter(|&&percent| Some(percent) > crossed && reached(percent))
        .map(|&percent| {
            Action::ThresholdCrossed(Threshold { feature: feature.clone(), percent, used, limit, period })
        })
        .chain(
            starts_overage.then(|| {
                Action::OverageStarted(OverageStart { feature: feature.clone(), used, limit, period })
            }),
        )
        .collect()
}

impl Remainder {
    fn take(&mut self, available: u64) -> i64 {
        let taken = available.min(self.0);
        self.0 -= taken;
        taken.cast_signed()
    }
}
