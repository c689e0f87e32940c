//! Counts use against a meter.

use super::api::{Consume, Consumed, Correction, NewCredits, Recorded};
use super::balance::Balance;
use super::draw::Draw;
use super::events::Usage;
use super::limits::{Caller, Settling};
use super::state::Meter;
use crate::book::tx::Tx;
use crate::book::work::size;
use crate::catalog::read::feature;
use crate::entitlements::api::Ruling;
use crate::entitlements::decide::add_override;
use crate::envelope::Named;
use crate::refusal::{Decided, check_ids, invalid, required_reason};
use crate::value::NUMBER_MAX;
use crate::{Action, Book, Id, Timestamp, Value};

/// A reporter's clock may run this far ahead.
const CLOCK_LEEWAY_SECONDS: i64 = 300;

pub fn consume(tx: &mut Tx<'_>, subject: &Id, request: &Consume) -> Decided<Consumed> {
    let meter = meter(tx.book(), &request.feature)?;
    check_amount(request.amount)?;
    let Consume { key_id, endpoint, resource, cost_micros, latency_ms, .. } = request.clone();
    check_details([&key_id, &endpoint, &resource], cost_micros)?;
    take(tx, Caller { subject, key_id: key_id.as_ref() }, meter, request.amount, |usage| {
        usage.endpoint = endpoint;
        usage.resource = resource;
        usage.cost_micros = cost_micros;
        usage.latency_ms = latency_ms;
    })
}

pub fn correct(tx: &mut Tx<'_>, subject: &Id, request: &Correction) -> Decided<Recorded> {
    check_amount(request.amount.unsigned_abs())?;
    let mut draw =
        draw_at(tx, Caller { subject, key_id: None }, &request.feature, request.amount, request.at)?;
    let reason = required_reason(&request.reason)?;
    draw.usages.iter_mut().for_each(|usage| usage.reason = Some(reason.clone()));
    let payer = draw.payer.clone();
    draw.log(tx, Action::UsageCorrected);
    tx.touch(&payer);
    Ok(Recorded { recorded: 1, duplicates: 0 })
}

pub fn grant_credits(tx: &mut Tx<'_>, subject: &Id, request: &NewCredits) -> Decided<Named> {
    meter(tx.book(), &request.feature)?;
    check_amount(request.amount)?;
    let value = Some(Value::Number(request.amount));
    let ends_at = request.expires_at;
    let ruling = Ruling { value, ends_at, ..Ruling::feature(&request.feature, &request.reason) };
    add_override(tx, subject, "credits_", &ruling, Action::CreditsGranted)
}

/// Logs that the subject's credits have repaid what it used past its limits, as far as they do.
pub(crate) fn repay_overdrafts(tx: &mut Tx<'_>, subject: &Id) {
    let lens = tx.lens();
    let catalog = lens.book.catalog();
    let is_overdrawn = |&meter: &usize| {
        let feature = &catalog.features[meter];
        feature.repays_overdraft && lens.meter(subject, &feature.name).is_some_and(Meter::is_overdrawn)
    };
    let mut repayments = Vec::new();
    for balance in catalog.meters().filter(is_overdrawn).map(|meter| lens.balance(subject, meter)) {
        let covered = balance
            .overdrafts
            .into_iter()
            .filter(|it| balance.payer == *subject && !it.covered_by.is_empty());
        repayments.extend(covered.map(|overdraft| Usage {
            overdraft: -overdraft.covered_by.iter().map(|(_, amount)| amount).sum::<i64>(),
            credits: overdraft.covered_by,
            reason: Some("use past the limit was taken from new credits".into()),
            ..Usage::new(&balance.feature.name, 0, overdraft.period)
        }));
    }
    repayments.into_iter().for_each(|usage| tx.append(subject, Action::UsageCorrected(Box::new(usage))));
}

/// Takes all of `amount` or none.
pub(crate) fn take(
    tx: &mut Tx<'_>,
    caller: Caller<'_>,
    meter: usize,
    amount: u64,
    describe: impl FnOnce(&mut Usage),
) -> Decided<Consumed> {
    let (consumed, draw) = with_limits(tx, caller, meter, tx.now, None, |balance| {
        let consumed = balance.verdict(amount);
        let is_taken = consumed.allowed && amount > 0;
        (consumed, is_taken.then(|| Draw::new(caller.subject, balance, amount.cast_signed())))
    });
    if let Some(mut draw) = draw.transpose()? {
        draw.usages[0].key_id = caller.key_id.cloned();
        describe(&mut draw.usages[0]);
        draw.log(tx, Action::UsageRecorded);
    }
    Ok(consumed)
}

/// Works out usage at another time, in that time's period and by that time's plan.
pub(super) fn draw_at(
    tx: &mut Tx<'_>,
    caller: Caller<'_>,
    name: &Id,
    amount: i64,
    at: Option<Timestamp>,
) -> Decided<Draw> {
    let meter = meter(tx.book(), name)?;
    let at = at.unwrap_or(tx.now);
    check_time(at, tx.now)?;
    let mut draw =
        with_limits(tx, caller, meter, at, None, |balance| Draw::new(caller.subject, balance, amount))?;
    draw.usages.iter_mut().for_each(|usage| usage.at = Some(at).filter(|&at| at < tx.now));
    Ok(draw)
}

/// Asks something of the limits on use at `at`, and counts the work.
pub(super) fn with_limits<T>(
    tx: &mut Tx<'_>,
    caller: Caller<'_>,
    meter: usize,
    at: Timestamp,
    settling: Option<Settling<'_>>,
    ask: impl FnOnce(&Balance<'_>) -> T,
) -> T {
    let balance = tx.lens().limits_at(caller, meter, at, settling);
    let size = size(tx.book(), caller.subject);
    // For another time, all but the packs are worked out afresh, which costs about three times as much again.
    let afresh = if at < tx.now { 3 * size.saturating_sub(balance.packs.len() as u64) } else { 0 };
    let balances = 1 + u64::from(balance.pool.is_some());
    let steps = balances * 2 * (size + afresh) + balance.hold_steps();
    let answer = ask(&balance);
    tx.count_steps(steps);
    answer
}

pub(super) fn check_time(at: Timestamp, now: Timestamp) -> Decided<()> {
    if at > now.plus(CLOCK_LEEWAY_SECONDS) || at.unix() < 0 {
        return invalid(format!("`at` must be between 1970 and now, which is {now}"));
    }
    Ok(())
}

pub(super) fn meter(book: &Book, name: &Id) -> Decided<usize> {
    let meter = feature(book, name)?;
    if book.catalog().is_meter(meter) { Ok(meter) } else { invalid(format!("`{name}` is not a meter")) }
}

pub(super) fn check_amount(amount: u64) -> Decided<()> {
    if (1..=NUMBER_MAX).contains(&amount) {
        Ok(())
    } else {
        invalid(format!("`amount` must be from 1 to {NUMBER_MAX}"))
    }
}

/// For an amount that may be 0.
pub(super) fn check_number(amount: u64) -> Decided<()> {
    if amount <= NUMBER_MAX { Ok(()) } else { invalid(format!("`amount` must be from 0 to {NUMBER_MAX}")) }
}

pub(super) fn check_details(texts: [&Option<Id>; 3], cost_micros: Option<u64>) -> Decided<()> {
    ["key_id", "endpoint", "resource"]
        .into_iter()
        .zip(texts)
        .try_for_each(|(field, text)| check_ids(field, text))?;
    if cost_micros > Some(NUMBER_MAX) {
        invalid(format!("`cost_micros` must be at most {NUMBER_MAX}"))
    } else {
        Ok(())
    }
}
