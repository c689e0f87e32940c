//! Appends what Stripe sent, or what was fetched from it.

use super::{Decided, Refusal, Tx};
use crate::book::ownership::Claim;
use crate::stripe::prune::redact;
use crate::stripe::{Fact, NotJson, Reading, StripeEvent, read_event, read_fetched};
use crate::{Action, Book, Id, Timestamp};

/// A payload that was read outside the log's lock.
#[derive(Clone, Debug)]
pub struct Payload {
    pub reading: Reading,
    body: String,
    subject_key: Id,
}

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
}

/// Logs a payload whatever it holds. Repeats are the caller's to leave out.
pub fn append(tx: &mut Tx<'_>, payload: &Payload) -> Decided<()> {
    let unreadable = |error: NotJson| Refusal::Invalid(error.to_string());
    let (key, event) = (tx.book.catalog().subject_key(), &payload.reading.event);
    let Payload { mut reading, mut body, .. } = if payload.subject_key == key {
        payload.clone()
    } else {
        Payload::read(payload.body.clone(), event.fetched.then_some(event.created), key)
            .map_err(unreadable)?
    };
    if tx.book.settings.any_erased && reading.mentions.iter().any(|id| is_of_an_erased_subject(tx.book, id)) {
        (body, reading.contact) = (redact(&body, key).map_err(unreadable)?, None);
    }
    tx.log(None, Action::Stripe(Box::new(reading.event.clone())), Some(body), Some(reading));
    Ok(())
}

pub fn outcome<'a>(book: &Book, event: &'a StripeEvent) -> Outcome<'a> {
    match &event.fact {
        _ if !book.admits(event) => {
            ("ignored", Some("the event is of the other livemode, or of another Connect account"))
        }
        Fact::Ignored(why) => ("ignored", Some(why)),
        Fact::Unreadable(why) => ("failed", Some(why)),
        _ => ("processed", None),
    }
}

fn is_of_an_erased_subject(book: &Book, id: &Id) -> bool {
    let erased = |subject: &Id| {
        book.subjects.get(subject).and_then(|row| row.extra.as_deref()).is_some_and(|extra| extra.erased)
    };
    let mut claims = Claim::any(id).to_vec();
    if let Some(payment) = book.payments.get(id) {
        claims.extend(payment.sessions.iter().cloned().map(Claim::Session));
        let invoices = payment.invoices().filter_map(|invoice| book.invoices.get(invoice));
        claims.extend(invoices.filter_map(|invoice| invoice.subscription.clone()).map(Claim::Subscription));
    }
    let named = book.customers.get(id).and_then(|customer| (*customer.names.outcome()?.0).clone());
    let owners = book.assets(&claims).into_iter().filter_map(|asset| Some(book.owner(asset, None)?.0));
    let linked = book.links.get(id).map(|link| link.subject.clone());
    erased(id)
        || owners
            .chain(named)
            .chain(linked)
            .chain([crate::id::unlinked_subject(id)])
            .any(|subject| erased(&subject))
}
