//! Who has access, and how much: a function of the book and a time.

pub(crate) mod concerns;
mod explain;
pub(crate) mod history;
pub(crate) mod keys;
mod listing;
pub(crate) mod source;
pub(crate) mod teams;

use self::source::{Source, Sources, Span, Tense};
use crate::api::{Check, Code, Origin};
use crate::book::rows::{Ruling, Subject};
use crate::time::earlier;
use crate::{Book, Id, Timestamp, Value};

/// The book as seen at one time. [`Book::now`] and [`Book::at`] make one.
#[derive(Clone, Copy, Debug)]
pub struct Lens<'a> {
    pub(crate) book: &'a Book,
    pub(crate) now: Timestamp,
    /// Events created after this are not seen.
    pub(crate) cut: Option<Timestamp>,
}

/// How much of one feature a subject has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Held<'a> {
    /// None: no source gives it now.
    pub value: Option<Value>,
    pub ends_at: Option<Timestamp>,
    /// Whether more than a default plan gives it.
    pub beyond_default: bool,
    pub blocked: bool,
    /// The organisation through whose seat it is held.
    pub through: Option<&'a Subject>,
}

impl Book {
    /// The present, where `now` is the clock's reading. Every event counts, even one stamped ahead of that clock.
    pub fn now(&self, now: impl Into<Timestamp>) -> Lens<'_> {
        Lens { book: self, now: now.into(), cut: None }
    }

    /// Another time, past or future, with today's catalog. Only the events created up to then count.
    pub fn at(&self, time: impl Into<Timestamp>) -> Lens<'_> {
        let time = time.into();
        Lens { book: self, now: time, cut: Some(time) }
    }
}

impl Held<'_> {
    pub fn active(&self) -> Option<Value> {
        self.value.filter(|_| !self.blocked)
    }

    pub fn code(&self) -> Code {
        match (self.blocked, self.value) {
            (true, _) => Code::Blocked,
            (false, None) => Code::NotEntitled,
            (false, Some(_)) => Code::Ok,
        }
    }
}

impl<'a> Lens<'a> {
    /// Whether `subject` may use `feature`. A meter with nothing left is refused, and a feature that the
    /// catalog lacks is not entitled. In the present, a flag or a limit is checked without allocating.
    pub fn check(self, subject: &str, feature: &str) -> Check {
        let Some(feature) = self.book.catalog().feature(feature) else {
            return Check { allowed: false, code: Code::NotEntitled, value: None, ends_at: None };
        };
        let held = self.held(subject, feature);
        let mut code = held.code();
        if code == Code::Ok
            && self.book.catalog().is_meter(feature)
            && !self.balance(subject, feature).covers(1)
        {
            code = Code::QuotaExceeded;
        }
        Check {
            allowed: code == Code::Ok,
            code,
            value: held.active(),
            ends_at: held.active().and(held.ends_at),
        }
    }

    /// What a subject has of its own and through a seat.
    pub(crate) fn held(self, subject: &str, feature: usize) -> Held<'a> {
        self.held_from(&self.sources(subject), feature)
    }

    pub(crate) fn held_from(self, sources: &Sources<'a>, feature: usize) -> Held<'a> {
        let mut held = self.own(sources, feature);
        if let Some((organisation, seat_ends_at)) = sources.subject.and_then(|subject| self.seat(subject)) {
            let theirs = self.own(&self.sources(&organisation.id), feature);
            // A seated member draws on the organisation's meter; of other features they get the higher value.
            let shared =
                self.book.catalog().is_meter(feature) && (theirs.beyond_default || !held.beyond_default);
            if theirs.active().is_some() {
                let ends_at = earlier(theirs.ends_at, seat_ends_at);
                held.ends_at = if held.value.is_some() {
                    held.ends_at.zip(ends_at).map(|(a, b)| a.max(b))
                } else {
                    ends_at
                };
                if shared || (theirs.value > held.value && !self.book.catalog().is_meter(feature)) {
                    (held.value, held.through) = (theirs.value, Some(organisation));
                }
                held.beyond_default |= theirs.beyond_default;
            }
        }
        self.with_blocks(held, sources.subject, feature)
    }

    /// The highest of the ordinary plans, plus the add-ons.
    pub(crate) fn own(self, sources: &Sources<'_>, feature: usize) -> Held<'a> {
        let (mut highest, mut added, mut held) = (None::<Value>, None::<Value>, Held::default());
        let (mut last_end, mut upcoming) = (Timestamp::MIN, false);
        sources.each(|source: Source<'_>| match (source.span.tense, source.value(feature)) {
            (Tense::Present, Some(value)) => {
                if source.is_addon() {
                    added = Some(added.map_or(value, |added| added.plus(value)));
                } else {
                    highest = highest.max(Some(value));
                }
                last_end = last_end.max(source.span.ends_at.unwrap_or(Timestamp::MAX));
                held.beyond_default |= source.origin != Origin::Default;
            }
            (Tense::Future, Some(_)) => upcoming = true,
            _ => {}
        });
        // A grant that starts before the others end carries access on.
        while std::mem::take(&mut upcoming) {
            sources.each(|source| {
                let Span { starts_at, ends_at, tense, .. } = source.span;
                let end = ends_at.unwrap_or(Timestamp::MAX);
                if tense == Tense::Future
                    && source.value(feature).is_some()
                    && starts_at <= Some(last_end)
                    && end > last_end
                {
                    (last_end, upcoming) = (end, true);
                }
            });
        }
        held.value = highest.into_iter().chain(added).reduce(Value::plus);
        held.ends_at = held.value.map(|_| last_end).filter(|&end| end != Timestamp::MAX);
        self.with_blocks(held, sources.subject, feature)
    }

    fn with_blocks(self, mut held: Held<'a>, subject: Option<&Subject>, feature: usize) -> Held<'a> {
        for (_, span) in self.blocks(subject, feature) {
            match span.tense {
                Tense::Present => held.blocked = true,
                Tense::Future => held.ends_at = earlier(held.ends_at, span.starts_at),
                Tense::Past => {}
            }
        }
        held
    }

    /// The blocks that cover `feature`, at any time.
    pub(crate) fn blocks(
        self,
        subject: Option<&Subject>,
        feature: usize,
    ) -> impl Iterator<Item = (&Ruling, Span)> {
        let catalog = self.book.catalog();
        (subject.map_or(&[][..], |subject| subject.rulings(|extra| &extra.blocks)).iter())
            .filter(move |block| match (&block.terms.plan, &block.terms.feature) {
                (Some(plan), _) => catalog.plan(plan).is_some_and(|plan| plan.terms[feature].value.is_some()),
                (None, Some(name)) => *name == catalog.features[feature].name,
                (None, None) => true,
            })
            .filter_map(move |block| Some((block, self.ruling_span(block)?)))
    }

    /// Whether a block withholds this plan by name.
    pub(crate) fn blocks_plan(self, subject: &Subject, plan: &Id) -> bool {
        (subject.rulings(|extra| &extra.blocks).iter())
            .filter(|block| block.terms.plan.as_ref() == Some(plan))
            .any(|block| self.ruling_span(block).is_some_and(|span| span.tense == Tense::Present))
    }

    /// Whether a block withholds everything.
    pub(crate) fn is_blocked(self, subject: &Subject) -> bool {
        (subject.rulings(|extra| &extra.blocks).iter())
            .filter(|block| block.terms.plan.is_none() && block.terms.feature.is_none())
            .any(|block| self.ruling_span(block).is_some_and(|span| span.tense == Tense::Present))
    }
}
