//! What operators do: settings, grants, blocks, links and erasure.

use std::sync::Arc;

use serde_json::json;

use super::{Decided, Refusal, Tx, check_count, check_id, feature, invalid, mention, reason, unknown};
use crate::access::history::change_name;
use crate::api::{Named, NewLink, ProfileUpdate, Ruling};
use crate::book::rows::Announced;
use crate::event::{AccessChange, CatalogApplied, Erasure, Mention, Override, Target};
use crate::id::UNLINKED_PREFIX;
use crate::{Action, Catalog, Digest, Id, Mode, Timestamp};

const RULINGS_MAX: usize = 10_000;
const ATTRIBUTES_MAX: usize = 50;

/// Records the mode at the first start, and refuses any other later.
pub fn start(tx: &mut Tx<'_>, mode: &Mode) -> Decided<()> {
    let describe = |mode: &Mode| {
        format!(
            "STRIPE_LIVEMODE={} and STRIPE_ACCOUNT={}",
            mode.livemode,
            mode.account.as_deref().unwrap_or("(none)")
        )
    };
    match &tx.book.settings.mode {
        None => tx.log(None, Action::Started(mode.clone()), None, None),
        Some(logged) if logged == mode => {}
        Some(logged) => {
            return Err(Refusal::Conflict(format!(
                "this database was started with {}, and this node has {}; set them back, or use another database",
                describe(logged),
                describe(mode)
            )));
        }
    }
    Ok(())
}

/// Whether the catalog is new, and so was logged.
pub fn apply_catalog(tx: &mut Tx<'_>, catalog: &Arc<Catalog>) -> bool {
    let new = tx.book.catalog().digest != catalog.digest;
    if new {
        tx.log(None, Action::CatalogApplied(CatalogApplied { source: catalog.clone() }), None, None);
    }
    new
}

pub fn set_target(tx: &mut Tx<'_>, name: &str, kind: &crate::event::TargetKind, address: &str) {
    let target = Target {
        name: name.into(),
        kind: kind.clone(),
        address: Digest::of(address).to_string()[..16].into(),
    };
    if !tx.book.settings.targets.iter().any(|(known, _)| *known == target) {
        tx.log(None, Action::TargetSet(target), None, None);
    }
}

pub fn remove_target(tx: &mut Tx<'_>, name: &Id, why: &str) -> Decided<Named> {
    if !tx.book.settings.targets.iter().any(|(target, _)| target.name == *name) {
        return Err(Refusal::NotFound("no target has this name".into()));
    }
    tx.log(None, Action::TargetRemoved(mention(name, why)?), None, None);
    Ok(Named { id: name.clone() })
}

pub fn grant(tx: &mut Tx<'_>, subject: &Id, request: &Ruling) -> Decided<Named> {
    let value = match (&request.plan, &request.feature) {
        (Some(_), None) if request.value.is_some() => {
            return invalid("`value` goes with `feature`, not with `plan`");
        }
        (Some(_), None) => None,
        (None, Some(name)) => {
            let kind = tx.book.catalog().features[feature(tx.book, name)?].kind;
            let wanted =
                if kind.fit(None).is_some() { "true, or left out" } else { "a number or \"unlimited\"" };
            let value = kind.fit(request.value);
            Some(value.ok_or_else(|| {
                Refusal::Invalid(format!("`value` of the {} `{name}` must be {wanted}", kind.name()))
            })?)
        }
        _ => return invalid("a grant names either a `plan` or a `feature`"),
    };
    rule(tx, subject, "grant_", &Ruling { value, ..request.clone() }, Action::GrantAdded)
}

pub fn block(tx: &mut Tx<'_>, subject: &Id, request: &Ruling) -> Decided<Named> {
    if request.value.is_some() || (request.plan.is_some() && request.feature.is_some()) {
        return invalid("a block names a `plan`, a `feature` or neither, and has no `value`");
    }
    rule(tx, subject, "block_", request, Action::BlockAdded)
}

pub(super) fn rule(
    tx: &mut Tx<'_>,
    subject: &Id,
    prefix: &str,
    request: &Ruling,
    action: fn(Override) -> Action,
) -> Decided<Named> {
    let Ruling { plan, feature: name, value, starts_at, ends_at, .. } = request.clone();
    let catalog = tx.book.catalog();
    if let Some(plan) = plan.as_ref().filter(|plan| catalog.plan(plan).is_none()) {
        return Err(unknown("plan", plan, catalog.plans.iter().map(|plan| plan.name.as_str())));
    }
    name.as_ref().map(|name| feature(tx.book, name)).transpose()?;
    if ends_at.is_some_and(|ends_at| ends_at <= starts_at.unwrap_or(tx.now)) {
        return invalid(format!(
            "the end must come after the start, which is {}",
            starts_at.unwrap_or(tx.now)
        ));
    }
    let extra = tx.book.subjects.get(subject).and_then(|subject| subject.extra.as_deref());
    if extra.is_some_and(|extra| extra.grants.len() + extra.blocks.len() + extra.credits.len() >= RULINGS_MAX)
    {
        return Err(Refusal::Conflict(format!(
            "a subject can have {RULINGS_MAX} grants, blocks and packs at most"
        )));
    }
    let (reason, id) = (reason(&request.reason)?, tx.new_id(prefix));
    tx.append(
        subject,
        action(Override { id: id.clone(), plan, feature: name, value, starts_at, ends_at, reason }),
    );
    Ok(Named { id })
}

/// Ends a grant or takes back a pack of credits. Ending it twice is harmless.
pub fn end_grant(tx: &mut Tx<'_>, id: &Id, why: &str) -> Decided<Named> {
    end(tx, id, why, false)
}

pub fn end_block(tx: &mut Tx<'_>, id: &Id, why: &str) -> Decided<Named> {
    end(tx, id, why, true)
}

fn end(tx: &mut Tx<'_>, id: &Id, why: &str, block: bool) -> Decided<Named> {
    let find = || -> Option<(Id, Option<Timestamp>)> {
        let subject = tx.book.subjects.get(&tx.book.rulings.get(id)?.subject)?;
        let extra = subject.extra.as_deref()?;
        let lists = if block { [&extra.blocks[..], &[]] } else { [&extra.grants[..], &extra.credits[..]] };
        Some((
            subject.id.clone(),
            lists.into_iter().flatten().find(|ruling| ruling.terms.id == *id)?.ended_at,
        ))
    };
    let kind = if block { "block" } else { "grant" };
    let (subject, ended_at) = find().ok_or_else(|| Refusal::NotFound(format!("no {kind} has this id")))?;
    if ended_at.is_none() {
        tx.append(&subject, if block { Action::BlockEnded } else { Action::GrantEnded }(mention(id, why)?));
    }
    Ok(Named { id: id.clone() })
}

pub fn link(tx: &mut Tx<'_>, subject: &Id, request: &NewLink) -> Decided<Named> {
    // The unlinked subject's name is what an operator has before their eyes, so it is taken too.
    let id: Id = request.stripe_id.strip_prefix(UNLINKED_PREFIX).unwrap_or(&request.stripe_id).into();
    check_id("stripe_id", &id)?;
    if subject.starts_with(UNLINKED_PREFIX) {
        return invalid(
            "link it to one of your own subjects; those that begin with `stripe:` stand for unlinked customers",
        );
    }
    tx.append(subject, Action::LinkSet(Mention { id: id.clone(), reason: reason(&request.reason)? }));
    Ok(Named { id })
}

pub fn unlink(tx: &mut Tx<'_>, id: &Id, why: &str) -> Decided<Named> {
    let id: &Id = &id.strip_prefix(UNLINKED_PREFIX).unwrap_or(id).into();
    let link = tx
        .book
        .links
        .get(id)
        .cloned()
        .ok_or_else(|| Refusal::NotFound("no link has this Stripe id".into()))?;
    tx.append(&link.subject, Action::LinkRemoved(mention(id, why)?));
    Ok(Named { id: id.clone() })
}

pub fn set_profile(tx: &mut Tx<'_>, subject: &Id, request: &ProfileUpdate) -> Decided<Named> {
    let extra = tx.book.subjects.get(subject).and_then(|subject| subject.extra.as_deref());
    let mut profile = extra.map(|extra| extra.profile.clone()).unwrap_or_default();
    if let Some(provider) = &request.provider {
        check_id("provider", provider)?;
        profile.provider = Some(provider.clone());
    }
    for (name, value) in &request.attributes {
        [name.as_str()]
            .into_iter()
            .chain(value.as_deref())
            .try_for_each(|text| check_id("attributes", text))?;
        match value {
            Some(value) => profile.attributes.insert(name.clone(), value.clone()),
            None => profile.attributes.remove(name),
        };
    }
    check_count("attributes", profile.attributes.len(), ATTRIBUTES_MAX)?;
    let payload = match request.email.as_deref().map(str::trim) {
        None => None,
        Some("") => Some(json!({"email": null}).to_string()),
        Some(_) if extra.is_some_and(|extra| extra.erased) => {
            return Err(Refusal::Conflict(
                "this subject was erased, so no personal detail of it is stored".into(),
            ));
        }
        Some(email) if !email.contains('@') => return invalid("`email` is not an e-mail address"),
        Some(email) => Some(check_id("email", email).map(|()| json!({"email": email}).to_string())?),
    };
    tx.log(Some(subject), Action::ProfileSet(profile), payload, None);
    Ok(Named { id: subject.clone() })
}

/// Logs that these payloads were redacted, and that the subject's later ones are to be.
pub fn erased(tx: &mut Tx<'_>, subject: &Id, payloads: Vec<(u64, Digest)>) {
    tx.append(subject, Action::Erased(Erasure { payloads }));
}

/// Logs the subject's access, if it is not what was last logged.
pub(super) fn announce(tx: &mut Tx<'_>, subject: &Id) {
    let Some(row) = tx.book.subjects.get(subject).filter(|_| !subject.starts_with(UNLINKED_PREFIX)) else {
        return;
    };
    let ((plans, has), last) = (tx.lens().plans(subject), row.announced);
    if last.is_none() && !has {
        return;
    }
    let change = change_name(last.map(|last| last.had_plan), has).into();
    let change = AccessChange { change, beyond_default: has, plans, entitlements: tx.lens().active(subject) };
    if last.is_none_or(|last| last.digest != Announced::of(&change).digest) {
        tx.append(subject, Action::AccessChanged(change));
    }
}
