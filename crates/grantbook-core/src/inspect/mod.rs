//! What the server and the operator's tools read from a book, beyond what a library user can.

pub mod attention;
pub mod compare;
pub mod subject;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::access::Lens;
use crate::access::history::{events_of, objects_of_asset, with_organisations};
use crate::api::{Entitlements, GroupInfo, KeyInfo, MemberInfo, Organisation, Usage};
use crate::book::ownership::Holding;
use crate::book::rows::Allowed;
use crate::event::Target;
use crate::id::UNLINKED_PREFIX;
use crate::stripe::PaymentNews;
use crate::{Book, Catalog, Id, Mode};

pub fn mode(book: &Book) -> Option<&Mode> {
    book.settings.mode.as_ref()
}

pub fn targets(book: &Book) -> impl Iterator<Item = &Target> {
    book.settings.targets.iter().map(|(target, _)| target)
}

/// The last event after which every subject must be projected again, and the last rebuild.
pub fn sweep_and_rebuilt_seq(book: &Book) -> (u64, u64) {
    (book.settings.sweep_seq, book.settings.rebuilt_seq)
}

pub fn links(book: &Book) -> &BTreeMap<String, String> {
    &book.catalog().links
}

/// Every feature by name, and whether it is a flag.
pub fn features(book: &Book) -> impl Iterator<Item = (&Id, bool)> {
    book.catalog().features.iter().map(|feature| (&feature.name, feature.kind == crate::catalog::Kind::Flag))
}

pub fn has_subject(book: &Book, id: &str) -> bool {
    book.subjects.get(id).is_some()
}

pub fn is_report_pending(book: &Book, id: &str) -> bool {
    book.reports.get(id).is_some()
}

pub fn subject_count(book: &Book) -> usize {
    book.subjects.len()
}

/// Whether `catalog` is the one in force, and whether it has ever been.
pub fn catalog_is_current_or_past(book: &Book, catalog: &Catalog) -> (bool, bool) {
    (book.catalog().digest == catalog.digest, book.settings.catalogs.contains(&catalog.digest))
}

/// The same facts under another catalog.
pub fn with_catalog(mut book: Book, catalog: Arc<Catalog>) -> Book {
    book.set_catalog(catalog, book.seq);
    book
}

/// Applies events that are only a part of the log, or not in it at all.
pub fn apply_anyhow(book: &mut Book, event: &crate::Event) -> Result<(), crate::ApplyError> {
    book.reduce(event)
}

pub fn entitlements(lens: Lens<'_>, subject: &str) -> Entitlements {
    let (own, seat) = lens.sources_and_seat(subject);
    let mut newest = None;
    for sources in [&own].into_iter().chain(&seat) {
        let held = sources.holdings.iter().filter_map(|holding| match holding {
            Holding::Subscription { history, .. } => history.seconds().next().map(|second| second.at),
            Holding::Purchase(purchase) => {
                purchase.paid_at.max(purchase.reversal.refunded_at).max(purchase.reversal.disputed_at)
            }
            Holding::Summary(summary) => Some(summary.1.since),
        });
        let extra = sources.subject.and_then(|subject| subject.extra.as_deref());
        let rulings = extra.into_iter().flat_map(|extra| extra.grants.iter().chain(&extra.blocks));
        let ruled = rulings.flat_map(|ruling| [ruling.added_at].into_iter().chain(ruling.ended_at));
        newest = held.chain(ruled.filter(|&at| lens.cut.is_none_or(|cut| at <= cut))).chain(newest).max();
    }
    Entitlements {
        subject_id: subject.into(),
        entitlements: lens.entitlements(subject),
        updated_at: newest.unwrap_or(lens.now),
    }
}

pub fn usage(lens: Lens<'_>, subject: &str) -> Usage {
    Usage { subject_id: subject.into(), usage: lens.usage(subject) }
}

pub fn key(lens: Lens<'_>, id: &str) -> Option<KeyInfo> {
    lens.book.keys.get(id).map(|key| lens.key_info(key))
}

/// By id.
pub fn keys(lens: Lens<'_>, subject: &str) -> Vec<KeyInfo> {
    lens.book
        .subjects
        .get(subject)
        .into_iter()
        .flat_map(|subject| &subject.keys)
        .filter_map(|id| key(lens, id))
        .collect()
}

pub fn groups(book: &Book, subject: &str) -> Vec<GroupInfo> {
    let groups = book
        .subjects
        .get(subject)
        .and_then(|subject| subject.extra.as_deref())
        .into_iter()
        .flat_map(|extra| &extra.groups);
    groups
        .map(|(name, resources)| GroupInfo {
            name: name.clone(),
            resources: resources.iter().cloned().collect(),
        })
        .collect()
}

pub fn organisation(lens: Lens<'_>, id: &str) -> Organisation {
    lens.organisation(id)
}

/// By subject.
pub fn members(lens: Lens<'_>, organisation: &str) -> Vec<MemberInfo> {
    let members = lens.book.teams.get(organisation).into_iter().flat_map(|team| &team.members);
    members.filter_map(|id| lens.member_info(lens.book.subjects.get(id)?)).collect()
}

pub fn organisation_of<'a>(book: &'a Book, subject: &str) -> Option<&'a Id> {
    crate::decide::teams::membership(book, subject).map(|member| &member.organisation)
}

pub fn allowlist(book: &Book) -> Vec<Allowed> {
    book.allowlist.iter().map(|entry| (**entry).clone()).collect()
}

/// The subjects that own something under a Stripe customer, subscription or session, or a key.
pub fn owners_of(book: &Book, id: &Id) -> Vec<Id> {
    let assets = book.assets(&crate::book::ownership::Claim::any(id));
    let owners = assets.into_iter().filter_map(|asset| Some(book.owner(asset, None)?.0));
    let mut owners: Vec<Id> = owners.chain(book.keys.get(id).map(|key| key.subject_id.clone())).collect();
    owners.sort();
    owners.dedup();
    owners
}

/// The Stripe customers that are, or were, connected with a subject.
pub fn customers_of(book: &Book, subject: &str) -> Vec<Id> {
    mentions(book, subject)
        .into_iter()
        .filter(|id| book.customers.get(id).is_some() || is_unseen_link(book, id))
        .collect()
}

fn is_unseen_link(book: &Book, id: &Id) -> bool {
    book.links.get(id).is_some() && book.subscriptions.get(id).is_none() && book.sessions.get(id).is_none()
}

/// The subject, and every Stripe object through which a payload can be about it. Sorted.
pub fn mentions(book: &Book, subject: &str) -> Vec<Id> {
    let claims = book.subjects.get(subject).map_or(&[][..], |subject| &subject.claims);
    let mut ids: Vec<Id> = claims.iter().map(|claim| claim.id().clone()).chain([subject.into()]).collect();
    ids.extend(subject.strip_prefix(UNLINKED_PREFIX).map(Id::from));
    for asset in book.assets_of(subject, claims) {
        let (objects, payments) = objects_of_asset(book, asset);
        ids.extend(objects.iter().map(|object| object.id().clone()).chain(payments));
    }
    ids.sort();
    ids.dedup();
    ids
}

/// What must be replayed to know a subject as it was: the subjects whose own events count, the Stripe
/// event ids, and the Stripe objects whose links count.
pub fn ingredients(book: &Book, subject: &str) -> (Vec<Id>, Vec<Id>, Vec<Id>) {
    let subjects: Vec<Id> = with_organisations(book, subject).into_iter().collect();
    let mut events: Vec<Id> = events_of(book, subject).into_iter().map(|event| event.id).collect();
    let objects: Vec<Id> = subjects.iter().flat_map(|subject| mentions(book, subject)).collect();
    let payments = objects.iter().filter_map(|id| book.payments.get(id));
    let joins =
        payments.flat_map(|payment| &payment.news).filter(|news| matches!(news.what, PaymentNews::Paid(_)));
    events.extend(joins.map(|news| news.event_id.clone()));
    (subjects, events, objects)
}
