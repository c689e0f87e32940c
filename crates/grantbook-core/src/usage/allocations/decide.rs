//! Makes, resizes and removes allocations.

use super::api::{Allocate, Allocated};
use super::events::AllocationChange;
use super::state::{Allocation, row_id};
use crate::book::tx::Tx;
use crate::book::work::size;
use crate::catalog::Kind;
use crate::catalog::read::feature;
use crate::entitlements::api::Code;
use crate::refusal::{Decided, Refusal, invalid};
use crate::teams::read::customer_of;
use crate::usage::decide::check_number;
use crate::usage::limits::ALLOWANCE;
use crate::value::NUMBER_MAX;
use crate::{Action, Book, Id, Lens};

/// Of one subject, against one limit.
const ALLOCATIONS_MAX: u64 = 100_000;

/// Keeping or shrinking one is always allowed. A new or a larger one must fit.
pub fn allocate(
    tx: &mut Tx<'_>,
    subject: &Id,
    feature: &Id,
    name: &Id,
    request: &Allocate,
) -> Decided<Allocated> {
    let limit = limit(tx.book(), feature)?;
    let amount = request.amount.unwrap_or(1);
    check_number(amount)?;
    let (holder, old) = find(tx, subject, limit, name);
    let before = old.as_ref().map(|old| old.amount);
    let usage = tx.lens().allocation_usage(subject, &holder, limit);
    let total = usage.used - before.unwrap_or(0) + amount;
    let code = match tx.lens().access(subject, limit).code() {
        _ if Some(amount) <= before => Code::Ok,
        Code::Ok if usage.limit.number().is_some_and(|limit| total > limit) => Code::QuotaExceeded,
        code => code,
    };
    let allowed = code == Code::Ok;
    if allowed && total > NUMBER_MAX {
        return invalid(format!("the allocations of `{feature}` must come to {NUMBER_MAX} at most"));
    }
    if allowed && before.is_none() && usage.count >= ALLOCATIONS_MAX {
        return Err(Refusal::Conflict(format!("a limit can have {ALLOCATIONS_MAX} allocations at most")));
    }
    if allowed && before != Some(amount) {
        let member = old.map_or_else(|| (holder != *subject).then(|| subject.clone()), |old| old.member);
        let change = AllocationChange {
            feature: feature.clone(),
            name: name.clone(),
            amount: Some(amount),
            before,
            member,
        };
        tx.append(&holder, Action::AllocationChanged(change));
    }
    let used = if allowed { total } else { usage.used };
    Ok(Allocated {
        allowed,
        code,
        remaining: usage.limit.number().map(|limit| limit.saturating_sub(used)),
        limited_by: (code == Code::QuotaExceeded).then(|| ALLOWANCE.into()),
        freed: None,
    })
}

/// Removing one twice is harmless.
pub fn deallocate(tx: &mut Tx<'_>, subject: &Id, feature: &Id, name: &Id) -> Decided<Allocated> {
    let limit = limit(tx.book(), feature)?;
    let (holder, old) = find(tx, subject, limit, name);
    let freed = old.as_ref().map(|old| old.amount);
    if let Some(Allocation { amount, member, .. }) = old {
        let change = AllocationChange {
            feature: feature.clone(),
            name: name.clone(),
            amount: None,
            before: Some(amount),
            member,
        };
        tx.append(&holder, Action::AllocationChanged(change));
    }
    let remaining = tx.lens().allocation_usage(subject, &holder, limit).remaining.number();
    Ok(Allocated { allowed: true, code: Code::Ok, remaining, limited_by: None, freed })
}

/// Whose allocations of this limit the subject shares.
pub fn allocation_holder(lens: Lens<'_>, subject: &Id, feature: &Id) -> Decided<Id> {
    Ok(lens.allocator(subject, limit(lens.book, feature)?))
}

/// The allocation, and whose limit it counts against. One stays where it was made when a seat comes or goes.
fn find(tx: &mut Tx<'_>, subject: &Id, limit: usize, name: &Id) -> (Id, Option<Allocation>) {
    tx.count_steps(4 * size(tx.book(), subject));
    let book = tx.book();
    let of = |holder: &str| {
        let found = book.allocations.get(row_id([holder, &book.catalog().features[limit].name, name]))?;
        Some((Id::from(holder), Some(Allocation::clone(found))))
    };
    let usual = tx.lens().allocator(subject, limit);
    let made_with_a_seat = || {
        let is_theirs = |it: &Allocation| it.member.as_ref() == Some(subject);
        of(customer_of(book, subject)).filter(|(_, found)| found.as_ref().is_some_and(is_theirs))
    };
    // An organisation has no say in what a member had before they were seated.
    let made_alone = || of(subject).filter(|_| tx.confined_to.as_ref().is_none_or(|it| it == subject));
    of(&usual).or_else(made_with_a_seat).or_else(made_alone).unwrap_or((usual, None))
}

fn limit(book: &Book, name: &Id) -> Decided<usize> {
    let limit = feature(book, name)?;
    match book.catalog().features[limit].kind {
        Kind::Limit => Ok(limit),
        kind => invalid(format!("`{name}` is a {}, and only a limit has allocations", kind.name())),
    }
}
