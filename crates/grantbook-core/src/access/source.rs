//! The rules that turn what a subject holds into stretches of access.

use std::borrow::Cow;

use super::Lens;
use crate::api::Origin;
use crate::book::billing::Reversal;
use crate::book::ownership::{Holding, Purchase};
use crate::book::rows::{Ruling, Subject};
use crate::book::standing::{Phase, Standing};
use crate::catalog::{Catalog, PausedCollection, Plan, Policy};
use crate::stripe::Item;
use crate::{Id, Timestamp, Value};

/// One reason for which a subject has, had or will have access.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub gives: Gives<'a>,
    pub origin: Origin,
    /// The subscription, session, customer, grant or default plan.
    pub reference: &'a Id,
    pub span: Span,
    pub basis: Basis<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Gives<'a> {
    Plan(&'a Plan, u64),
    Feature(usize, Value),
}

#[derive(Clone, Copy)]
pub(crate) enum Basis<'a> {
    Item { holding: &'a Holding, standing: &'a Standing, item: &'a Item },
    Holding(&'a Holding),
    Grant(&'a Ruling),
    Default,
}

#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub starts_at: Option<Timestamp>,
    pub ends_at: Option<Timestamp>,
    pub tense: Tense,
    /// What sets the end, or that nothing does.
    pub rule: Rule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tense {
    Past,
    Future,
    Present,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    Open,
    ScheduledEnd,
    CollectionPaused,
    Grace,
    NoGrace,
    Status,
    Canceled,
    Unrenewed,
    Dropped,
    Refunded,
    Disputed,
    Unpaid,
    Duration,
    EndedByOperator,
}

/// A subject's sources, as a lens sees them.
pub(crate) struct Sources<'a> {
    lens: Lens<'a>,
    pub subject: Option<&'a Subject>,
    pub holdings: Cow<'a, [Holding]>,
}

impl Source<'_> {
    pub fn value(&self, feature: usize) -> Option<Value> {
        match self.gives {
            Gives::Plan(plan, quantity) => plan.terms[feature]
                .value
                .map(|value| if plan.per_quantity { value.times(quantity) } else { value }),
            Gives::Feature(given, value) => (given == feature).then_some(value),
        }
    }

    pub fn is_addon(&self) -> bool {
        matches!(self.gives, Gives::Plan(plan, _) if plan.addon)
    }

    pub fn is_present(&self) -> bool {
        self.span.tense == Tense::Present
    }
}

impl<'a> Source<'a> {
    pub fn plan(&self) -> Option<&'a Plan> {
        if let Gives::Plan(plan, _) = self.gives { Some(plan) } else { None }
    }
}

impl Span {
    fn open(starts_at: Option<Timestamp>) -> Self {
        Self { starts_at, ends_at: None, tense: Tense::Present, rule: Rule::Open }
    }

    /// Ends it at `end` by the clock, unless it ends sooner.
    fn until(&mut self, end: Option<Timestamp>, rule: Rule, now: Timestamp) {
        if let Some(end) = end.filter(|&end| self.ends_at.is_none_or(|sooner| end < sooner)) {
            (self.ends_at, self.rule) = (Some(end), rule);
            if end <= now {
                self.tense = Tense::Past;
            }
        }
    }

    /// Ends it by an event. That holds whatever the clock says, which may be behind the event's.
    fn over(&mut self, at: Option<Timestamp>, rule: Rule) {
        self.until(at, rule, Timestamp::MAX);
        if at.is_some() {
            self.tense = Tense::Past;
        }
    }

    fn reversed(&mut self, reversal: &Reversal, by_refund: bool, by_dispute: bool) {
        self.over(reversal.refunded_at.filter(|_| by_refund), Rule::Refunded);
        self.over(reversal.disputed_at.filter(|_| by_dispute), Rule::Disputed);
    }
}

impl<'a> Lens<'a> {
    pub(crate) fn sources(self, id: &str) -> Sources<'a> {
        let subject = self.book.subjects.get(id).map(|subject| &**subject);
        let holdings = match self.cut {
            None => Cow::Borrowed(subject.map_or(&[][..], |subject| &subject.holdings)),
            cut => Cow::Owned(self.book.holdings_of(id, subject.map_or(&[], |subject| &subject.claims), cut)),
        };
        Sources { lens: self, subject, holdings }
    }

    /// When a grant, block or pack applies. None if it was made after the time asked about.
    pub(crate) fn ruling_span(self, ruling: &Ruling) -> Option<Span> {
        let seen = |at: &Timestamp| self.cut.is_none_or(|cut| *at <= cut);
        let starts_at = ruling.terms.starts_at;
        // A ruling that is dated back speaks for the time from its start.
        seen(&starts_at.map_or(ruling.added_at, |starts_at| starts_at.min(ruling.added_at))).then(|| {
            let mut span = Span::open(starts_at.or(Some(ruling.added_at)));
            if starts_at.is_some_and(|starts_at| starts_at > self.now) {
                span.tense = Tense::Future;
            }
            span.until(ruling.terms.ends_at, Rule::ScheduledEnd, self.now);
            span.over(ruling.ended_at.filter(seen), Rule::EndedByOperator);
            span
        })
    }
}

impl Sources<'_> {
    /// Visits every source, past ones too. It allocates nothing: a check runs through here.
    pub fn each<'s>(&'s self, mut visit: impl FnMut(Source<'s>)) {
        let (catalog, now) = (self.lens.book.catalog(), self.lens.now);
        for holding in self.holdings.iter() {
            stripe_sources(catalog, holding, now, &mut visit);
        }
        for ruling in self.subject.map_or(&[][..], |subject| subject.rulings(|extra| &extra.grants)) {
            let terms = &ruling.terms;
            let plan =
                terms.plan.as_ref().and_then(|plan| catalog.plan(plan)).map(|plan| Gives::Plan(plan, 1));
            let feature = || {
                let feature = catalog.feature(terms.feature.as_ref()?)?;
                Some(Gives::Feature(feature, catalog.features[feature].kind.fit(terms.value)?))
            };
            if let (Some(gives), Some(span)) = (plan.or_else(feature), self.lens.ruling_span(ruling)) {
                visit(Source {
                    gives,
                    origin: Origin::Admin,
                    reference: &terms.id,
                    span,
                    basis: Basis::Grant(ruling),
                });
            }
        }
        for plan in catalog.default_plans.iter().map(|&plan| &catalog.plans[plan]) {
            let (gives, span) = (Gives::Plan(plan, 1), Span::open(None));
            visit(Source {
                gives,
                origin: Origin::Default,
                reference: &plan.name,
                span,
                basis: Basis::Default,
            });
        }
    }

    pub fn all(&self) -> Vec<Source<'_>> {
        let mut sources = Vec::new();
        self.each(|source| sources.push(source));
        sources
    }
}

fn stripe_sources<'a>(
    catalog: &'a Catalog,
    holding: &'a Holding,
    now: Timestamp,
    visit: &mut impl FnMut(Source<'a>),
) {
    let mut give = |plan: &'a Plan, quantity: u64, reference: &'a Id, span: Span, basis: Basis<'a>| {
        visit(Source { gives: Gives::Plan(plan, quantity), origin: Origin::Stripe, reference, span, basis });
    };
    match holding {
        Holding::Subscription { history, row, reversal } => {
            let Some(standing) = history.outcome() else { return };
            let span = subscription_span(&catalog.policy, standing, reversal.as_deref(), now);
            let former =
                standing.former.iter().flat_map(|former| former.iter()).map(|(item, at)| (item, Some(*at)));
            for (item, dropped_at) in standing.items.iter().map(|item| (item, None)).chain(former) {
                let Some(plan) = catalog.plan_of_item(item) else { continue };
                let mut span = span;
                span.over(dropped_at, Rule::Dropped);
                give(plan, item.quantity, &row.id, span, Basis::Item { holding, standing, item });
            }
        }
        Holding::Purchase(purchase) => bought(catalog, purchase, |plan, quantity| {
            let span = purchase_span(&catalog.policy, plan, purchase, now);
            give(plan, quantity, &purchase.checkout.id, span, Basis::Holding(holding));
        }),
        Holding::Summary(summary) => {
            let (customer, summary) = &**summary;
            let plan_of = |key: &Id| catalog.plan_of_stripe_feature(key);
            for (index, key) in summary.lookup_keys.iter().enumerate() {
                // Two features of one plan give the plan once, or an add-on would count twice.
                let first = |plan: &&Plan| {
                    !summary.lookup_keys[..index].iter().filter_map(plan_of).any(|p| p.name == plan.name)
                };
                if let Some(plan) = plan_of(key).filter(first) {
                    give(plan, 1, customer, Span::open(Some(summary.since)), Basis::Holding(holding));
                }
            }
        }
    }
}

fn subscription_span(
    policy: &Policy,
    standing: &Standing,
    reversal: Option<&Reversal>,
    now: Timestamp,
) -> Span {
    let mut span = Span::open(standing.access_since);
    match standing.phase {
        Phase::Good => {
            let expiry = |leeway| Some(standing.state.period?.end.plus(leeway));
            span.until(policy.expire_unrenewed_after_seconds.and_then(expiry), Rule::Unrenewed, now);
        }
        Phase::Grace if policy.past_due_grace_seconds == 0 => span.over(Some(standing.since), Rule::Grace),
        Phase::Grace => {
            span.until(Some(standing.since.plus(policy.past_due_grace_seconds)), Rule::Grace, now)
        }
        Phase::Graceless => span.over(Some(standing.since), Rule::NoGrace),
        Phase::Withheld => span.over(Some(standing.since), Rule::Status),
        Phase::Ended => span.over(Some(standing.since), Rule::Canceled),
    }
    // Stripe's retries usually outlast the grace, so access had gone before the status said so.
    let grace_end = standing.lapsed_from_grace.map(|since| since.plus(policy.past_due_grace_seconds));
    span.until(grace_end, Rule::Grace, now);
    span.until(standing.cancel_at, Rule::ScheduledEnd, now);
    match (standing.pause, policy.paused_collection) {
        (Some((_, period_end)), PausedCollection::UntilPeriodEnd) => {
            span.until(Some(period_end), Rule::CollectionPaused, now)
        }
        (Some((began, _)), PausedCollection::Suspend) => span.over(Some(began), Rule::CollectionPaused),
        _ => {}
    }
    // Grace only extends access, so there is none where a pause had already ended it.
    let lapsed = |period_end: &Timestamp| match policy.paused_collection {
        PausedCollection::UntilPeriodEnd => *period_end <= standing.since,
        PausedCollection::Suspend => true,
        PausedCollection::Keep => false,
    };
    span.over(
        standing.pause_before_grace.filter(lapsed).map(|end| end.min(standing.since)),
        Rule::CollectionPaused,
    );
    if let Some(reversal) = reversal {
        span.reversed(reversal, policy.refund_suspends_subscription, policy.dispute_suspends_subscription);
    }
    span
}

/// Visits the one-time plans that a session bought: by its payment link, else its metadata, else its line items.
pub(crate) fn bought<'a>(catalog: &'a Catalog, purchase: &Purchase, mut visit: impl FnMut(&'a Plan, u64)) {
    let (checkout, one_time) = (&purchase.checkout, |plan: &&Plan| plan.one_time);
    let items = purchase.items.as_deref().unwrap_or_default();
    let named = (checkout.payment_link.as_ref().and_then(|link| catalog.plan_sold_as(link)).filter(one_time))
        .or_else(|| catalog.plan(checkout.plan.as_ref()?).filter(one_time));
    match (named, items) {
        (Some(plan), [only]) => visit(plan, only.quantity),
        (Some(plan), _) => visit(plan, 1),
        (None, _) => {
            let plans = items
                .iter()
                .filter_map(|item| Some((catalog.plan_of_item(item).filter(one_time)?, item.quantity)));
            plans.for_each(|(plan, quantity)| visit(plan, quantity));
        }
    }
}

fn purchase_span(policy: &Policy, plan: &Plan, purchase: &Purchase, now: Timestamp) -> Span {
    let mut span = Span::open(purchase.paid_at);
    let Some(paid_at) = purchase.paid_at else {
        return Span { tense: Tense::Past, rule: Rule::Unpaid, ..span };
    };
    span.until(plan.duration_seconds.map(|seconds| paid_at.plus(seconds)), Rule::Duration, now);
    span.reversed(&purchase.reversal, policy.refund_ends_purchase, policy.dispute_suspends_purchase);
    span
}
