//! Adds, changes and removes members.

use super::api::{MemberInfo, Membership};
use super::events::Member;
use super::seats::{member_ids, membership};
use super::state::MembershipSpan;
use crate::book::tx::Tx;
use crate::envelope::Named;
use crate::id::UNLINKED_PREFIX;
use crate::keys::decide::revoke_with_the_membership;
use crate::refusal::{Decided, Refusal, check_count, check_ids, invalid, mention, not_in_catalog};
use crate::{Action, Book, Id};

const MEMBERS_MAX: usize = 10_000;
const PERMISSIONS_MAX: usize = 200;

/// Who is changing an organisation's members.
#[derive(Clone, Debug)]
pub enum Manager {
    /// An operator or the merchant's own service.
    Unconfined,
    /// A credential that is confined to the organisation, held by this administrator; or an operator's view.
    Confined(Option<Id>),
}

pub fn set_member(
    tx: &mut Tx<'_>,
    organisation: &Id,
    subject: &Id,
    request: &Membership,
    by: &Manager,
) -> Decided<MemberInfo> {
    let book = tx.book();
    let lens = tx.lens();
    let old = membership(book, subject).filter(|old| old.organisation == *organisation);
    // A confined credential hears last of all whether the subject exists, so that no refused request tells it.
    if old.is_none() && matches!(by, Manager::Unconfined) {
        check_newcomer(book, organisation, subject, by)?;
    }
    if let Some(role) = request.role.as_ref().filter(|role| !book.catalog().roles.contains_key(*role)) {
        return Err(not_in_catalog("role", role, book.catalog().roles.keys().map(Id::as_str)));
    }
    check_count("permissions", request.permissions.len(), PERMISSIONS_MAX)?;
    check_ids("permissions", &request.permissions)?;
    let known = || book.catalog().roles.values().flatten();
    if let Some(permission) = request.permissions.iter().find(|&asked| !known().any(|known| known == asked)) {
        return Err(not_in_catalog("permission", permission, known().map(Id::as_str)));
    }
    let member = Member {
        organisation: organisation.clone(),
        administrator: request.administrator,
        seat: request.seat.or(old.map(|old| old.seat)).unwrap_or(!request.administrator),
        role: request.role.clone(),
        permissions: request.permissions.clone(),
    };
    if let Manager::Confined(Some(holder)) = by {
        let held =
            [membership(book, holder), old].into_iter().flatten().flat_map(|member| lens.permissions(member));
        let held: Vec<Id> = held.collect();
        if let Some(permission) =
            lens.permissions(&member).iter().find(|permission| !held.contains(permission))
        {
            return Err(Refusal::Forbidden(format!(
                "an administrator can give only what they hold, and `{permission}` is not"
            )));
        }
    }
    if !member.administrator && old.is_some() {
        check_not_last_administrator(book, organisation, subject, by)?;
    }
    if member.seat && !old.is_some_and(|old| old.seat) && !lens.has_free_seat(organisation) {
        return Err(Refusal::Conflict(match (book.catalog().seats, lens.seats(organisation)) {
            (None, _) => "the catalog names no feature for seats; set `seats` under [teams]".to_owned(),
            (_, None) => "seat_limit_reached: no plan of this organisation gives seats".to_owned(),
            (_, Some(seats)) => {
                format!("seat_limit_reached: all of the organisation's {seats} seats are held")
            }
        }));
    }
    if old.is_none() && matches!(by, Manager::Confined(_)) {
        check_newcomer(book, organisation, subject, by)?;
    }
    tx.append(subject, Action::MemberSet(member));
    let info = tx.book().subjects.get(subject).and_then(|subject| tx.lens().member_info(subject));
    Ok(info.expect("the member was just set"))
}

pub fn remove_member(
    tx: &mut Tx<'_>,
    organisation: &Id,
    subject: &Id,
    why: &str,
    by: &Manager,
) -> Decided<Named> {
    if membership(tx.book(), subject).is_none_or(|member| member.organisation != *organisation) {
        return Err(Refusal::NotFound("the organisation has no such member".into()));
    }
    check_not_last_administrator(tx.book(), organisation, subject, by)?;
    let removal = mention(organisation, why)?;
    revoke_with_the_membership(tx, subject);
    tx.append(subject, Action::MemberRemoved(removal));
    Ok(Named { id: subject.clone() })
}

fn check_newcomer(book: &Book, organisation: &Id, subject: &Id, by: &Manager) -> Decided<()> {
    let members = |id: &Id| book.teams.get(id).map_or(0, |team| team.members.len());
    // An organisation can read all of a member's state, so it must not be able to adopt someone else's customer.
    let has_own_state = book.subjects.get(subject).is_some_and(|row| {
        let former = row.admin().memberships.last().map(MembershipSpan::organisation);
        let own = !row.stripe_refs.is_empty() || !row.holdings.is_empty() || !row.admin().grants.is_empty();
        own || former != Some(organisation)
    });
    let too_many = format!("an organisation can have {MEMBERS_MAX} members at most");
    let conflict = |message: &str| Err(Refusal::Conflict(message.into()));
    match by {
        Manager::Confined(_) if members(organisation) >= MEMBERS_MAX => conflict(&too_many),
        Manager::Confined(_) if has_own_state || subject.starts_with(UNLINKED_PREFIX) => {
            Err(Refusal::NotFound("no such subject can be added by this credential".into()))
        }
        _ if subject == organisation => invalid("an organisation cannot be its own member"),
        _ if membership(book, subject).is_some() => {
            conflict("the subject belongs to another organisation; remove them from it first")
        }
        _ if members(subject) > 0 && members(organisation) == 0 => conflict(
            "organisations do not nest, and the member has members; if the two are swapped, the organisation comes first",
        ),
        _ if members(subject) > 0 || membership(book, organisation).is_some() => {
            conflict("organisations do not nest")
        }
        _ if members(organisation) >= MEMBERS_MAX => conflict(&too_many),
        _ => Ok(()),
    }
}

fn check_not_last_administrator(book: &Book, organisation: &Id, subject: &Id, by: &Manager) -> Decided<()> {
    let administers = |id: &Id| membership(book, id).is_some_and(|member| member.administrator);
    let others = || member_ids(book, organisation).filter(|id| *id != subject);
    if matches!(by, Manager::Confined(_)) && administers(subject) && !others().any(administers) {
        return Err(Refusal::Conflict("the organisation would be left with no administrator".into()));
    }
    Ok(())
}
