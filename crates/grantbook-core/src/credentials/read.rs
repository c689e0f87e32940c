//! Whether a credential works, and what it can see.

use std::sync::Arc;

use super::api::CredentialInfo;
use super::events::Credential;
use super::state::{ActiveCredential, CredentialKind};
use crate::teams::seats::membership;
use crate::{Book, Digest, Event, Id, Timestamp};

/// The actor of what is done on a customer's own page.
pub const ACCOUNT_ACTOR: &str = "system:account";

/// The credential, session or view with this digest, if it still works. `root` is the digest of the
/// environment's operator credential.
pub fn authenticate<'a>(
    book: &'a Book,
    now: Timestamp,
    sha256: &Digest,
    root: Option<&Digest>,
) -> Option<&'a ActiveCredential> {
    let active = book.credentials.get(sha256).filter(|active| active.credential.sha256 == *sha256)?;
    let Credential { expires_at, parent, holder, confined_to, .. } = &active.credential;
    let administers = |holder: &Id| {
        membership(book, holder)
            .is_some_and(|m| m.administrator && Some(&m.organisation) == confined_to.as_ref())
    };
    let parent_works =
        |parent: &Digest| Some(parent) == root || authenticate(book, now, parent, root).is_some();
    (expires_at.is_none_or(|at| now < at)
        && holder.as_ref().is_none_or(administers)
        && parent.as_ref().is_none_or(parent_works))
    .then_some(active)
}

/// Whether a credential confined to `confined_to` can see `subject`.
pub fn can_see(book: &Book, confined_to: &str, subject: &str) -> bool {
    subject == confined_to
        || membership(book, subject).is_some_and(|member| member.organisation == confined_to)
}

/// Whether such a credential, which can see `subject` now, can record what they used at an earlier time. That use is
/// charged to whoever paid then.
pub(crate) fn can_spend_at(book: &Book, confined_to: &str, subject: &str, at: Timestamp) -> bool {
    let Some(row) = book.subjects.get(subject) else { return true };
    let organisation_at = |time| row.membership(time).map(|membership| membership.organisation());
    match organisation_at(Some(at)) {
        Some(then) => Some(then) == organisation_at(None),
        None => {
            let admin = row.admin();
            subject == confined_to
                || (row.stripe_refs.is_empty() && admin.grants.is_empty() && admin.credits.is_empty())
        }
    }
}

/// Those that have run out. They no longer work, and their end is still to be logged.
pub fn lapsed(book: &Book, now: Timestamp) -> impl Iterator<Item = &Id> {
    let active = book.credentials.iter().map(|active| &active.credential);
    active
        .filter(move |credential| credential.expires_at.is_some_and(|at| at <= now))
        .map(|credential| &credential.id)
}

/// The organisation to which the event's actor is confined. A customer's own page is confined to its subject.
pub(crate) fn confinement_of<'a>(book: &'a Book, event: &'a Event) -> Option<&'a Id> {
    if event.actor == ACCOUNT_ACTOR {
        return event.subject_id.as_ref();
    }
    book.credential_names.get(&event.actor)?.confined_to.as_ref()
}

pub fn list(book: &Book, kind: CredentialKind) -> Vec<CredentialInfo> {
    page(book, kind, "", usize::MAX)
}

/// The first `limit` of those whose ids come after `cursor`.
pub fn page(book: &Book, kind: CredentialKind, cursor: &str, limit: usize) -> Vec<CredentialInfo> {
    let is_wanted = |active: &&Arc<ActiveCredential>| active.kind == kind && *active.credential.id > *cursor;
    let mut wanted: Vec<_> = book.credentials.iter().filter(is_wanted).collect();
    let by_id =
        |a: &&Arc<ActiveCredential>, b: &&Arc<ActiveCredential>| a.credential.id.cmp(&b.credential.id);
    if wanted.len() > limit {
        wanted.select_nth_unstable_by(limit, by_id);
        wanted.truncate(limit);
    }
    wanted.sort_unstable_by(by_id);
    wanted.into_iter().map(|active| info(active)).collect()
}

pub(super) fn info(active: &ActiveCredential) -> CredentialInfo {
    let Credential { id, name, scopes, confined_to, holder, expires_at, .. } = active.credential.clone();
    CredentialInfo { id, name, scopes, confined_to, holder, created_at: active.created_at, expires_at }
}
