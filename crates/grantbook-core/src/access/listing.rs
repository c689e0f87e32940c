//! All of a subject's access at once.

use std::collections::BTreeMap;

use super::Lens;
use super::source::{Source, Sources, Span, Tense};
use crate::api::{Entitlement, Origin, Status, Summary};
use crate::{Id, Timestamp, Value};

impl<'a> Lens<'a> {
    /// Every feature that the subject has or had, by name. One that a block withholds is `revoked`.
    pub fn entitlements(self, subject: &str) -> Vec<Entitlement> {
        let (own, seat) = self.sources_and_seat(subject);
        let (own_sources, seat_sources) = (own.all(), seat.as_ref().map(Sources::all).unwrap_or_default());
        let entitlement = |(feature, described): (usize, &crate::catalog::Feature)| {
            let held = self.held_from(&own, feature);
            let rank = |source: &&Source<'_>| {
                let Span { tense, ends_at, starts_at, .. } = source.span;
                let present = (tense == Tense::Present).then(|| (!source.is_addon(), source.value(feature)));
                (
                    tense,
                    present,
                    source.origin != Origin::Default,
                    ends_at.unwrap_or(Timestamp::MAX),
                    starts_at,
                )
            };
            let sources = if held.through.is_some() { &seat_sources } else { &own_sources };
            let source = sources.iter().filter(|source| source.value(feature).is_some()).max_by_key(rank)?;
            Some(Entitlement {
                key: described.name.clone(),
                status: match held.value {
                    _ if held.blocked => Status::Revoked,
                    Some(_) => Status::Active,
                    None => Status::Inactive,
                },
                value: held.value.or(source.value(feature))?,
                source: source.origin,
                source_ref: source.reference.clone(),
                starts_at: source.span.starts_at,
                ends_at: if held.value.is_some() { held.ends_at } else { source.span.ends_at },
                organisation: held.through.map(|organisation| organisation.id.clone()),
            })
        };
        self.book.catalog().features.iter().enumerate().filter_map(entitlement).collect()
    }

    /// The subject's active features, and the labels of its tier.
    pub fn summary(self, subject: &str) -> Summary {
        let active = self.active(subject);
        Summary {
            subject_id: subject.into(),
            labels: self.labels(&active).cloned().unwrap_or_default(),
            entitlements: active.into_keys().collect(),
            source: "db".into(),
            links: self.book.catalog().links.clone(),
        }
    }

    pub(crate) fn labels(self, active: &BTreeMap<Id, Value>) -> Option<&'a BTreeMap<String, String>> {
        let catalog = self.book.catalog();
        let applies = |when: usize| active.contains_key(&catalog.features[when].name);
        catalog.tiers.iter().find(|tier| tier.when.is_none_or(applies)).map(|tier| &tier.labels)
    }

    pub(crate) fn active(self, subject: &str) -> BTreeMap<Id, Value> {
        let sources = self.sources(subject);
        let features = self.book.catalog().features.iter().enumerate();
        features
            .filter_map(|(index, feature)| {
                Some((feature.name.clone(), self.held_from(&sources, index).active()?))
            })
            .collect()
    }

    /// The plans in force beyond the default ones, and whether anything at all is: a lone feature has no plan.
    pub(crate) fn plans(self, subject: &str) -> (Vec<Id>, bool) {
        let (own, seat) = self.sources_and_seat(subject);
        let (mut plans, mut any) = (Vec::new(), false);
        let unblocked =
            |sources: &&Sources<'_>| !sources.subject.is_some_and(|subject| self.is_blocked(subject));
        for sources in [&own].into_iter().chain(&seat).take_while(unblocked) {
            sources.each(|source| {
                let withheld =
                    |subject| source.plan().is_some_and(|plan| self.blocks_plan(subject, &plan.name));
                let withheld = own.subject.into_iter().chain(sources.subject).any(withheld);
                if source.is_present() && source.origin != Origin::Default && !withheld {
                    any = true;
                    plans.extend(source.plan().map(|plan| plan.name.clone()));
                }
            });
        }
        plans.sort();
        plans.dedup();
        (plans, any)
    }

    pub(crate) fn sources_and_seat(self, subject: &str) -> (Sources<'a>, Option<Sources<'a>>) {
        let own = self.sources(subject);
        let seat = own.subject.and_then(|subject| self.seat(subject));
        (own, seat.map(|(organisation, _)| self.sources(&organisation.id)))
    }

    /// The next time at which the subject's access can change with no event arriving.
    pub(crate) fn next_change_at(self, subject: &str) -> Option<Timestamp> {
        let own = self.sources(subject);
        let membership = own.subject.and_then(|subject| subject.membership(self.cut));
        let organisation = membership.map(|membership| self.sources(&membership.member.organisation));
        let mut next = None;
        let mut note = |span: Span| {
            let times = [span.starts_at.filter(|_| span.tense == Tense::Future), span.ends_at];
            let ahead =
                times.into_iter().flatten().filter(|&time| span.tense != Tense::Past && time > self.now);
            next = ahead.chain(next).min();
        };
        for sources in [&own].into_iter().chain(&organisation) {
            sources.each(|source| note(source.span));
            let extra = sources.subject.and_then(|subject| subject.extra.as_deref());
            let rulings = extra.into_iter().flat_map(|extra| extra.blocks.iter().chain(&extra.credits));
            rulings.filter_map(|ruling| self.ruling_span(ruling)).for_each(&mut note);
        }
        next
    }
}
