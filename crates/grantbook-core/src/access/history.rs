//! How a subject's access has changed, worked out from the facts and today's catalog.

use std::collections::BTreeSet;

use super::Lens;
use crate::api::{Change, EventRef};
use crate::book::ownership::{Asset, Claim};
use crate::{Book, Id, Timestamp};

/// A history longer than this is given from its newest end.
const TIMES_MAX: usize = 2000;

impl Lens<'_> {
    /// Each change of plans or features, oldest first, with those already scheduled.
    pub fn history(self, subject: &str) -> Vec<Change> {
        let events = events_of(self.book, subject);
        let times: BTreeSet<Timestamp> = events.iter().map(|event| event.at).collect();
        let mut times: BTreeSet<Timestamp> = times.into_iter().rev().take(TIMES_MAX).collect();
        let start = self.book.at(Timestamp::MIN);
        let (mut last, mut ever) = ((start.plans(subject), start.active(subject)), false);
        let mut changes = Vec::new();
        while let Some(at) = times.pop_first() {
            let lens = self.book.at(at);
            times.extend(lens.next_change_at(subject));
            let state = (lens.plans(subject), lens.active(subject));
            if state != last {
                changes.push(Change {
                    at,
                    change: change_name(ever.then_some(last.0.1), state.0.1).into(),
                    scheduled: at > self.now,
                    plans: state.0.0.clone(),
                    entitlements: state.1.clone(),
                    events: events.iter().filter(|event| event.at == at).cloned().collect(),
                });
                ever |= state.0.1;
                last = state;
            }
        }
        changes
    }
}

/// `had` is whether the subject had more than the default plans, or None if it never has.
pub(crate) fn change_name(had: Option<bool>, has: bool) -> &'static str {
    match (had, has) {
        (None, true) => "started",
        (Some(false), true) => "resumed",
        (Some(true), false) => "lapsed",
        _ => "changed",
    }
}

/// The subject, and each organisation that it has belonged to.
pub(crate) fn with_organisations(book: &Book, subject: &str) -> BTreeSet<Id> {
    let extra = book.subjects.get(subject).and_then(|subject| subject.extra.as_deref());
    let memberships = extra.into_iter().flat_map(|extra| &extra.memberships);
    memberships.map(|stint| stint.member.organisation.clone()).chain([subject.into()]).collect()
}

/// Every event that can bear on the subject's access, oldest first.
pub(crate) fn events_of(book: &Book, subject: &str) -> Vec<EventRef> {
    let mut events = Vec::new();
    for id in with_organisations(book, subject) {
        let row = book.subjects.get(&id);
        for asset in book.assets_of(&id, row.map_or(&[], |row| &row.claims)) {
            events.extend(events_of_asset(book, asset));
        }
        let Some(extra) = row.and_then(|row| row.extra.as_deref()) else { continue };
        for ruling in extra.grants.iter().chain(&extra.blocks) {
            let times = [
                Some(ruling.added_at),
                ruling.terms.starts_at.filter(|&at| at < ruling.added_at),
                ruling.ended_at,
            ];
            events.extend(times.into_iter().flatten().map(|at| EventRef { at, id: ruling.terms.id.clone() }));
        }
        for stint in &extra.memberships {
            let times = [stint.from].into_iter().chain(stint.until);
            events.extend(times.map(|at| EventRef { at, id: stint.member.organisation.clone() }));
        }
    }
    for id in with_organisations(book, subject).iter().filter(|id| *id != subject) {
        let released = book.teams.get(id).into_iter().flat_map(|team| team.released_seats.iter());
        events.extend(released.map(|(_, held)| EventRef { at: held.end, id: id.clone() }));
    }
    events.sort_by(|a, b| (a.at, &a.id).cmp(&(b.at, &b.id)));
    events.dedup();
    events
}

/// The Stripe objects that decide an asset's state and its owner.
pub(crate) fn objects_of_asset(book: &Book, asset: Asset<'_>) -> (Vec<Claim>, Vec<Id>) {
    let (mut objects, payments, customer) = match asset {
        Asset::Subscription(id) => {
            let Some(row) = book.subscriptions.get(id) else { return Default::default() };
            let sessions = row.sessions.iter().cloned().map(Claim::Session);
            (
                sessions.chain([Claim::Subscription(id.clone())]).collect(),
                row.troubled.to_vec(),
                Some(&row.customer),
            )
        }
        Asset::Purchase(id) => {
            let Some(checkout) = book.sessions.get(id).and_then(|row| row.checkout(None)) else {
                return Default::default();
            };
            (
                vec![Claim::Session(id.clone())],
                checkout.payment.iter().cloned().collect(),
                checkout.customer.as_ref(),
            )
        }
        Asset::Summary(id) => (Vec::new(), Vec::new(), Some(id)),
    };
    if let Some(customer) = customer.and_then(|id| book.customers.get(id)) {
        objects.push(Claim::Customer(customer.id.clone()));
        objects.extend(customer.sessions.iter().cloned().map(Claim::Session));
    }
    (objects, payments)
}

fn events_of_asset(book: &Book, asset: Asset<'_>) -> Vec<EventRef> {
    let mut events = Vec::new();
    let mut note = |at: Timestamp, id: &Id| events.push(EventRef { at, id: id.clone() });
    let (objects, payments) = objects_of_asset(book, asset);
    for object in &objects {
        match object {
            Claim::Subscription(id) => {
                let Some(row) = book.subscriptions.get(id) else { continue };
                row.history.events().for_each(|(at, id)| note(at, id));
                row.paid.iter().filter(|_| !row.troubled.is_empty()).for_each(|(at, id)| note(*at, id));
            }
            Claim::Session(id) => {
                let sightings = book.sessions.get(id).into_iter().flat_map(|row| &row.sightings);
                sightings.for_each(|seen| note(seen.at, &seen.event_id));
            }
            Claim::Customer(id) => {
                let Some(row) = book.customers.get(id) else { continue };
                row.names.events().chain(row.summaries.events()).for_each(|(at, id)| note(at, id));
            }
        }
    }
    let news = payments.iter().filter_map(|id| book.payments.get(id)).flat_map(|payment| &payment.news);
    news.for_each(|news| note(news.at, &news.event_id));
    events
}
