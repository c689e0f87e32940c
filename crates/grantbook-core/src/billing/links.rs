//! What can be linked to a subject, and what is.

use crate::id::UNLINKED_PREFIX;
use crate::refusal::{Decided, invalid};
use crate::{Book, Id};

const LINKABLE_PREFIXES: [&str; 4] = ["cus_", "sub_", "cs_", "acct_"];
/// Stripe's ids that are near at hand, and that a link would do nothing with.
const OTHER_PREFIXES: [&str; 9] = ["pi_", "ch_", "in_", "si_", "pm_", "evt_", "price_", "prod_", "plink_"];

/// Whether the log has a customer, a subscription or a session with this id.
pub fn is_stripe_object(book: &Book, id: &str) -> bool {
    book.customers.get(id).is_some()
        || book.subscriptions.get(id).is_some()
        || book.sessions.get(id).is_some()
}

/// Whether it begins as the id of one of those does.
pub fn looks_linkable(id: &str) -> bool {
    let id = id.strip_prefix(UNLINKED_PREFIX).unwrap_or(id);
    LINKABLE_PREFIXES.iter().any(|prefix| id.starts_with(prefix))
}

/// The subject to which an operator has linked it.
pub fn linked_subject(book: &Book, id: &str) -> Option<Id> {
    book.links.get(id).map(|link| link.subject.clone())
}

/// That, or else the one that a customer's metadata names.
pub(crate) fn named_subject(book: &Book, id: &str) -> Option<Id> {
    linked_subject(book, id).or_else(|| book.customers.get(id)?.named_subject(None).cloned())
}

/// Refuses what is plainly a slip. An old customer can have an id of any form, and a link can come before its first event.
pub fn check_link(book: &Book, subject: &str, stripe_id: &str) -> Decided<()> {
    let is_stripes = |id: &str| looks_linkable(id) || is_stripe_object(book, id);
    let is_mistyped = looks_linkable(&stripe_id.to_lowercase())
        && (!looks_linkable(stripe_id) || stripe_id.contains([' ', ',', ';', '"', '\'']));
    if is_mistyped && !is_stripe_object(book, stripe_id) {
        invalid(format!(
            "`{stripe_id}` is not as Stripe writes an id; give one alone, with its prefix in lower case"
        ))
    } else if is_stripes(stripe_id) {
        Ok(())
    } else if is_stripes(subject) {
        invalid(format!(
            "the two are swapped: `{subject}` is the Stripe id, and `{stripe_id}` is not one; give the subject first"
        ))
    } else if stripe_id.contains(['@', '/', ' ']) || OTHER_PREFIXES.iter().any(|it| stripe_id.starts_with(it))
    {
        invalid(
            "only a customer (cus_...), a subscription (sub_...) or a Checkout session (cs_...) can be linked, by its id",
        )
    } else {
        Ok(())
    }
}
