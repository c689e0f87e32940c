//! The packs of credits that a subject can draw on.

use std::borrow::Cow;

use super::api::Pack;
use crate::entitlements::sources::{Gives, Sources};
use crate::span::Tense;
use crate::value::NUMBER_MAX;
use crate::{Id, Lens, Timestamp, Value};

/// A pack with something left. Every call lists them all, so the ids of granted ones are not copied.
pub(super) struct OpenPack<'a> {
    pub id: Cow<'a, Id>,
    pub remaining: u64,
    pub expires_at: Option<Timestamp>,
}

impl From<OpenPack<'_>> for Pack {
    fn from(OpenPack { id, remaining, expires_at }: OpenPack<'_>) -> Self {
        Self { id: id.into_owned(), remaining, expires_at }
    }
}

impl<'a> Lens<'a> {
    /// The packs with something left, soonest to expire first.
    pub(super) fn packs(self, sources: &Sources<'a>, feature: usize) -> Vec<OpenPack<'a>> {
        let meter = &self.book.catalog().features[feature].name;
        let mut packs = bought_packs(sources, feature);
        packs.reserve(sources.admin().credits.len());
        for granted in &sources.admin().credits {
            let span = self.override_span(granted).filter(|span| span.tense == Tense::Present);
            let terms = granted.terms();
            if let Some(span) = span.filter(|_| terms.feature.as_ref() == Some(meter)) {
                let remaining = terms.value.and_then(Value::number).unwrap_or(0);
                packs.push(OpenPack { id: Cow::Borrowed(&terms.id), remaining, expires_at: span.ends_at });
            }
        }
        for pack in &mut packs {
            pack.remaining = pack.remaining.saturating_sub(self.credits_spent(&pack.id, meter));
        }
        packs.retain(|pack| pack.remaining > 0);
        let expiry = |pack: &OpenPack<'_>| pack.expires_at.unwrap_or(Timestamp::MAX);
        // A sort takes room for a copy, even of a list that is in order.
        if !packs.is_sorted_by_key(expiry) {
            packs.sort_by_key(expiry);
        }
        packs
    }

    fn credits_spent(self, pack: &Id, meter: &Id) -> u64 {
        let in_the_past = self.past_usage.and_then(|past| past.credits_spent.get(pack));
        let row = in_the_past.or_else(|| self.book.credits_spent.get(pack).map(|row| &**row));
        let meters = row.into_iter().flat_map(|spent| &spent.meters);
        meters.filter(|(name, _)| name == meter).map(|(_, spent)| spent).sum()
    }
}

pub(super) fn bought_packs(sources: &Sources<'_>, feature: usize) -> Vec<OpenPack<'static>> {
    let mut packs = Vec::new();
    let mut stacked = Vec::new();
    sources.each(|source| {
        if let (Gives::Plan(plan, quantity), true) = (source.gives, source.is_present() && !source.repeated) {
            let credits = plan.terms[feature].credits.saturating_mul(quantity).min(NUMBER_MAX);
            let list = if plan.stack { &mut stacked } else { &mut packs };
            add_pack(list, source.reference, credits, source.span.ends_at);
        }
    });
    merge(&mut packs, stacked);
    packs
}

/// The plans of one session or subscription are visited one after another, and make one pack.
fn add_pack(packs: &mut Vec<OpenPack<'static>>, id: &Id, credits: u64, expires_at: Option<Timestamp>) {
    match packs.last_mut().filter(|pack| *pack.id == *id) {
        _ if credits == 0 => {}
        Some(pack) => pack.remaining = pack.remaining.saturating_add(credits),
        None => packs.push(OpenPack { id: Cow::Owned(id.clone()), remaining: credits, expires_at }),
    }
}

/// Plans that stack are visited last. Only one purchase of each is in force, so there are few.
fn merge(packs: &mut Vec<OpenPack<'static>>, stacked: Vec<OpenPack<'static>>) {
    for pack in stacked {
        match packs.iter_mut().find(|other| other.id == pack.id) {
            Some(other) => other.remaining = other.remaining.saturating_add(pack.remaining),
            None => packs.push(pack),
        }
    }
}
