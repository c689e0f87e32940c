//! Appends what Stripe sent or was asked for, and what operators say of whose it is.

use super::api::NewLink;
use super::assets::StripeRef;
use super::facts::{Fact, StripeEvent};
use super::links::check_link;
use super::reduce::admits;
use crate::billing::payload::damage::damage;
use crate::billing::payload::prune::{self, NotJson, redact};
use crate::billing::payload::{Reading, read_event, read_fetched};
use crate::book::tx::Tx;
use crate::envelope::Named;
use crate::id::{UNLINKED_PREFIX, unlinked_subject};
use crate::log::records::Mention;
use crate::refusal::{Decided, Refusal, check_id, invalid, mention, required_reason};
use crate::{Action, Book, Id, Mode, Timestamp};

/// A payload that was read outside the log's lock.
#[derive(Clone, Debug)]
pub struct Payload {
    pub reading: Reading,
    body: String,
    subject_key: Id,
}

pub const PROCESSED: &str = "processed";

/// What a payload came to: `processed`, `ignored` or `failed`, and for the last two, why.
pub type Outcome<'a> = (&'static str, Option<&'a str>);

impl Payload {
    /// `fetched_at` is None for a webhook's event.
    pub fn read(body: String, fetched_at: Option<Timestamp>, subject_key: &str) -> Result<Self, NotJson> {
        let reading = match fetched_at {
            Some(requested) => read_fetched(&body, requested, subject_key)?,
            None => read_event(&body, subject_key)?,
        };
        Ok(Self { reading, body, subject_key: subject_key.into() })
    }

    pub fn bytes(&self) -> usize {
        self.body.len()
    }

    /// Why a saved event cannot be read in full, and so must not stand for the one that Stripe sent.
    pub fn damage(&self) -> Option<String> {
        damage(&prune::to_value(&self.body, &self.subject_key).ok()?, &self.reading)
    }
}

/// Records the mode at the first start, and refuses any other later.
pub fn start(tx: &mut Tx<'_>, mode: &Mode) -> Decided<()> {
    let describe = |mode: &Mode| {
        format!(
            "STRIPE_LIVEMODE={} and STRIPE_ACCOUNT={}",
            mode.livemode,
            mode.account.as_deref().unwrap_or("(none)")
        )
    };
    match &tx.book().settings.mode {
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

/// Logs a payload whatever it holds. Repeats are the caller's to leave out.
pub fn append(tx: &mut Tx<'_>, payload: &Payload) -> Decided<()> {
    append_unless_repeat(tx, payload, None).map(drop)
}

/// Whether `event` adds nothing to a log that has one of its id. A copy that had no effect, as a damaged import has
/// none, must not keep out one that has.
pub fn is_repeat(book: &Book, event: &StripeEvent, first_took_effect: bool) -> bool {
    first_took_effect || outcome(book, event).0 != PROCESSED
}

/// Gives its outcome, or None for a repeat. `first_took_effect` is None if the log has no event of its id.
pub fn append_unless_repeat(
    tx: &mut Tx<'_>,
    payload: &Payload,
    first_took_effect: Option<bool>,
) -> Decided<Option<&'static str>> {
    let unreadable = |error: NotJson| Refusal::Invalid(error.to_string());
    let key = tx.book().catalog().subject_key();
    let event = &payload.reading.event;
    let Payload { mut reading, mut body, .. } = if payload.subject_key == key {
        payload.clone()
    } else {
        Payload::read(payload.body.clone(), event.fetched.then_some(event.created), key)
            .map_err(unreadable)?
    };
    reading.void_if_falsely_stamped(&tx.actor, tx.now);
    if first_took_effect.is_some_and(|took_effect| is_repeat(tx.book(), &reading.event, took_effect)) {
        return Ok(None);
    }
    reading.is_second_copy = first_took_effect.is_some();
    let (status, _) = outcome(tx.book(), &reading.event);
    if tx.book().settings.any_erased
        && reading.mentions.iter().any(|id| is_of_an_erased_subject(tx.book(), id))
    {
        body = redact(&body, key).map_err(unreadable)?;
        reading.contact = None;
    }
    tx.log(None, Action::Stripe(Box::new(reading.event.clone())), Some(body), Some(reading));
    Ok(Some(status))
}

pub fn outcome<'a>(book: &Book, event: &'a StripeEvent) -> Outcome<'a> {
    match &event.fact {
        _ if !admits(book, event) => {
            ("ignored", Some("the event is of the other livemode, or of another Connect account"))
        }
        Fact::Ignored(why) => ("ignored", Some(why)),
        Fact::Unreadable(why) => ("failed", Some(why)),
        _ => (PROCESSED, None),
    }
}

pub fn link(tx: &mut Tx<'_>, subject: &Id, request: &NewLink) -> Decided<Named> {
    // The unlinked subject's name is what an operator has before their eyes, so it is taken too.
    let id: Id = request.stripe_id.strip_prefix(UNLINKED_PREFIX).unwrap_or(&request.stripe_id).into();
    check_id("stripe_id", &id)?;
    check_link(tx.book(), subject, &id)?;
    if subject.starts_with(UNLINKED_PREFIX) {
        return invalid(
            "link it to one of your own subjects; those that begin with `stripe:` stand for unlinked customers",
        );
    }
    tx.append(
        subject,
        Action::LinkSet(Mention { id: id.clone(), reason: required_reason(&request.reason)? }),
    );
    Ok(Named { id })
}

pub fn unlink(tx: &mut Tx<'_>, id: &Id, why: &str) -> Decided<Named> {
    let id: &Id = &id.strip_prefix(UNLINKED_PREFIX).unwrap_or(id).into();
    let link = tx
        .book()
        .links
        .get(id)
        .cloned()
        .ok_or_else(|| Refusal::NotFound("no link has this Stripe id".into()))?;
    tx.append(&link.subject, Action::LinkRemoved(mention(id, why)?));
    Ok(Named { id: id.clone() })
}

fn is_of_an_erased_subject(book: &Book, id: &Id) -> bool {
    let erased = |subject: &Id| book.admin_state(subject).erased;
    let mut stripe_refs = StripeRef::any(id).to_vec();
    if let Some(payment) = book.payments.get(id) {
        stripe_refs.extend(payment.sessions.iter().cloned().map(StripeRef::Session));
        let invoices = payment.invoices().filter_map(|invoice| book.invoices.get(invoice));
        stripe_refs
            .extend(invoices.filter_map(|invoice| invoice.subscription.clone()).map(StripeRef::Subscription));
    }
    let named = book.customers.get(id).and_then(|customer| customer.named_subject(None).cloned());
    let owners = book.owners(&stripe_refs).into_iter();
    let linked = book.links.get(id).map(|link| link.subject.clone());
    erased(id)
        || owners.chain(named).chain(linked).chain([unlinked_subject(id)]).any(|subject| erased(&subject))
}
