//! Named credentials, console sessions and views.

use super::teams::membership;
use super::{Decided, Refusal, Tx, check_id, check_ids, invalid, mention, reason};
use crate::api::{CredentialInfo, IssuedCredential, Named, NewCredential, NewView, Scope};
use crate::book::rows::{Pass, PassKind};
use crate::event::Credential;
use crate::{Action, Book, Digest, Id, Timestamp};

pub const SESSION_SECONDS: i64 = 12 * 3600;
const VIEW_MINUTES_MAX: u32 = 480;
const PASSES_MAX: usize = 100_000;
/// The names of the two credentials from the environment.
pub const ADMIN_NAME: &str = "admin";
pub const SERVICE_NAME: &str = "service";

pub fn create(tx: &mut Tx<'_>, request: &NewCredential) -> Decided<IssuedCredential> {
    let NewCredential { name, mut scopes, organisation, holder, expires_at } = request.clone();
    check_id("name", &name)?;
    check_ids("organisation", &organisation)?;
    if ["system:", "view:"].iter().any(|prefix| name.starts_with(prefix))
        || [ADMIN_NAME, SERVICE_NAME].contains(&name.as_str())
    {
        return invalid("this `name` is reserved");
    }
    if tx.book.passes.iter().any(|pass| pass.kind == PassKind::Credential && pass.credential.name == name) {
        return Err(Refusal::Conflict(
            "a credential has this name already; revoke it, or choose another".into(),
        ));
    }
    scopes.sort();
    scopes.dedup();
    let administers = |holder: &Id| {
        membership(tx.book, holder)
            .is_some_and(|m| m.administrator && Some(&m.organisation) == organisation.as_ref())
    };
    match (&organisation, &holder) {
        _ if scopes.is_empty() => {
            return invalid("`scopes` must name at least one of read, meter, keys, members and admin");
        }
        _ if expires_at.is_some_and(|at| at <= tx.now) => return invalid("`expires_at` has passed already"),
        (Some(_), _) if scopes.contains(&Scope::Admin) => {
            return invalid("a confined credential cannot have the `admin` scope");
        }
        (Some(_), None) if scopes.contains(&Scope::Members) => {
            return invalid("a confined credential needs a `holder` for the `members` scope");
        }
        (_, Some(holder)) if !administers(holder) => {
            return invalid("`holder` must be an administrator of `organisation`");
        }
        _ => {}
    }
    let (id, sha256) = Default::default();
    let credential = Credential {
        id,
        name,
        sha256,
        scopes,
        confined_to: organisation,
        holder,
        expires_at,
        parent: None,
        reason: None,
    };
    open(tx, PassKind::Credential, credential)
}

/// Opens a console session for an operator's credential, whose digest is `parent`.
pub fn open_session(tx: &mut Tx<'_>, parent: Digest) -> Decided<IssuedCredential> {
    let session = derived(tx, parent, vec![Scope::Admin], SESSION_SECONDS);
    open(tx, PassKind::Session, session)
}

pub fn open_view(tx: &mut Tx<'_>, parent: Digest, request: &NewView) -> Decided<IssuedCredential> {
    check_id("subject_id", &request.subject_id)?;
    let minutes = request.minutes.unwrap_or(30);
    if !(1..=VIEW_MINUTES_MAX).contains(&minutes) {
        return invalid(format!("`minutes` must be from 1 to {VIEW_MINUTES_MAX}"));
    }
    let scopes =
        if request.writable { vec![Scope::Read, Scope::Keys, Scope::Members] } else { vec![Scope::Read] };
    let (confined_to, reason) = (Some(request.subject_id.clone()), Some(reason(&request.reason)?));
    let view = Credential { confined_to, reason, ..derived(tx, parent, scopes, i64::from(minutes) * 60) };
    open(tx, PassKind::View, view)
}

pub fn end(tx: &mut Tx<'_>, kind: PassKind, id: &Id, why: &str) -> Decided<Named> {
    let pass = tx.book.passes.iter().find(|pass| pass.kind == kind && pass.credential.id == *id).cloned();
    let pass = pass.ok_or_else(|| Refusal::NotFound("nothing that is still open has this id".into()))?;
    let action = match kind {
        PassKind::Credential => Action::CredentialRevoked,
        PassKind::Session => Action::SessionClosed,
        PassKind::View => Action::ViewExited,
    };
    tx.log(pass.credential.confined_to.as_ref(), action(mention(id, why)?), None, None);
    let opened =
        tx.book.passes.iter().filter(|other| other.credential.parent == Some(pass.credential.sha256));
    for opened in opened.cloned().collect::<Vec<_>>() {
        end_for_holder(tx, &opened, "what opened it has ended")?;
    }
    Ok(Named { id: id.clone() })
}

/// Logs the end of what has run out, so that every view has an exit under its operator's name.
pub fn end_expired(tx: &mut Tx<'_>) -> Decided<()> {
    let due: Vec<_> = expired(tx.book, tx.now).cloned().collect();
    for pass in due {
        // It may have ended just now, with what opened it.
        if tx.book.passes.get(pass.credential.sha256).is_some() {
            end_for_holder(tx, &pass, "expired")?;
        }
    }
    Ok(())
}

fn end_for_holder(tx: &mut Tx<'_>, pass: &Pass, why: &str) -> Decided<()> {
    let actor =
        if pass.kind == PassKind::View { pass.credential.name.clone() } else { "system:expiry".into() };
    let before = std::mem::replace(&mut tx.actor, actor);
    let ended = end(tx, pass.kind, &pass.credential.id, why);
    tx.actor = before;
    ended.map(drop)
}

pub fn expired(book: &Book, now: Timestamp) -> impl Iterator<Item = &Pass> {
    book.passes
        .iter()
        .map(|pass| &**pass)
        .filter(move |pass| pass.credential.expires_at.is_some_and(|at| at <= now))
}

/// The credential, session or view with this digest, if it still works. `root` is the digest of the
/// environment's operator credential.
pub fn authenticate<'a>(
    book: &'a Book,
    now: Timestamp,
    sha256: &Digest,
    root: Option<&Digest>,
) -> Option<&'a Pass> {
    let pass = book.passes.get(sha256).filter(|pass| pass.credential.sha256 == *sha256)?;
    let Credential { expires_at, parent, holder, confined_to, .. } = &pass.credential;
    let administers = |holder: &Id| {
        membership(book, holder)
            .is_some_and(|m| m.administrator && Some(&m.organisation) == confined_to.as_ref())
    };
    let parent_works =
        |parent: &Digest| Some(parent) == root || authenticate(book, now, parent, root).is_some();
    (expires_at.is_none_or(|at| now < at)
        && holder.as_ref().is_none_or(administers)
        && parent.as_ref().is_none_or(parent_works))
    .then_some(pass)
}

/// Whether a credential confined to `confined_to` can see `subject`.
pub fn can_see(book: &Book, confined_to: &str, subject: &str) -> bool {
    subject == confined_to
        || membership(book, subject).is_some_and(|member| member.organisation == confined_to)
}

pub fn list(book: &Book, kind: PassKind) -> Vec<CredentialInfo> {
    let mut list: Vec<CredentialInfo> =
        book.passes.iter().filter(|pass| pass.kind == kind).map(|pass| info(pass)).collect();
    list.sort_by(|a, b| a.id.cmp(&b.id));
    list
}

fn derived(tx: &Tx<'_>, parent: Digest, scopes: Vec<Scope>, seconds: i64) -> Credential {
    let (id, sha256, confined_to, holder, reason) = Default::default();
    let (name, expires_at, parent) = (tx.actor.clone(), Some(tx.now.plus(seconds)), Some(parent));
    Credential { id, name, sha256, scopes, confined_to, holder, expires_at, parent, reason }
}

fn open(tx: &mut Tx<'_>, kind: PassKind, mut credential: Credential) -> Decided<IssuedCredential> {
    if tx.book.passes.len() >= PASSES_MAX {
        return Err(Refusal::Conflict(format!(
            "at most {PASSES_MAX} credentials, sessions and views can be open"
        )));
    }
    let (prefix, action): (_, fn(_) -> Action) = match kind {
        PassKind::Credential => ("cred_", Action::CredentialCreated),
        PassKind::Session => ("session_", Action::SessionOpened),
        PassKind::View => ("view_", Action::ViewEntered),
    };
    credential.id = tx.new_id(prefix);
    let token = format!("gb_{}.{}", credential.id, tx.random());
    credential.sha256 = Digest::of(&token);
    let info = info(&Pass { credential: credential.clone(), kind, created_at: tx.now });
    tx.log(info.confined_to.as_ref(), action(Box::new(credential)), None, None);
    Ok(IssuedCredential { token: Some(token.into()), info })
}

fn info(pass: &Pass) -> CredentialInfo {
    let Credential { id, name, scopes, confined_to, holder, expires_at, .. } = pass.credential.clone();
    CredentialInfo { id, name, scopes, confined_to, holder, created_at: pass.created_at, expires_at }
}
