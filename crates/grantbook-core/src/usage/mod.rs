//! What is left of a meter, and where each unit used comes from.

mod period;

use crate::access::source::{Basis, Gives, Source, Tense};
use crate::access::{Held, Lens};
use crate::api::{MeterUsage, Pack};
use crate::book::rows::{Bucket, Meter};
use crate::catalog::{Kind, Overage, Terms};
use crate::event::Usage;
use crate::value::NUMBER_MAX;
use crate::{Id, Period, Timestamp, Value};

/// How many unused periods in a row a rollover is followed back through.
const ROLLOVER_DEPTH_MAX: u32 = 24;

/// One meter of one subject, in the period that holds the lens's time.
pub(crate) struct Balance<'a> {
    /// The subject, or the organisation in which they are seated.
    pub payer: Id,
    pub feature: &'a Id,
    pub held: Held<'a>,
    pub period: Period,
    pub bucket: Option<&'a Bucket>,
    pub rollover: u64,
    rolls_over: bool,
    /// With something left, soonest to expire first.
    pub packs: Vec<Pack>,
    /// Whether use past the allowance is let through.
    pub overage: bool,
    bill_to: Option<(Id, Id)>,
}

impl<'a> Lens<'a> {
    /// The subject's meters in their current periods. A seated member sees the organisation's.
    pub fn usage(self, subject: &str) -> Vec<MeterUsage> {
        let balances = self.book.catalog().meters().map(|meter| self.balance(subject, meter));
        balances.map(|balance| balance.report(subject)).collect()
    }

    pub(crate) fn balance(self, subject: &str, feature: usize) -> Balance<'a> {
        self.balance_within(subject, feature, ROLLOVER_DEPTH_MAX)
    }

    fn balance_within(self, subject: &str, feature: usize, depth: u32) -> Balance<'a> {
        let described = &self.book.catalog().features[feature];
        let own = self.sources(subject);
        let held = self.held_from(&own, feature);
        let payer: Id = held.through.map_or_else(|| subject.into(), |organisation| organisation.id.clone());
        let sources = if held.through.is_some() { self.sources(&payer) } else { own };
        let meter = self.meter(&payer, &described.name);

        // The plan with the highest allowance sets the terms; an add-on can bring overage or rollover too.
        let (mut main, mut billed) = (None::<Source<'_>>, None::<Source<'_>>);
        let (mut added, mut packs) = (Terms::default(), Vec::new());
        let rank = |source: &Source<'_>| {
            let terms = source.plan().map(|plan| &plan.terms[feature]);
            (
                !source.is_addon(),
                source.value(feature),
                terms.map(|terms| (terms.overage.is_some(), terms.rollover_max)),
            )
        };
        sources.each(|source| {
            if !source.is_present() {
                return;
            }
            if let Gives::Plan(plan, quantity) = source.gives {
                let terms = &plan.terms[feature];
                let credits = terms.credits.saturating_mul(quantity).min(NUMBER_MAX);
                add_pack(&mut packs, source.reference, credits, source.span.ends_at);
                if plan.addon {
                    added.overage = added.overage.take().max(terms.overage.clone());
                    added.rollover_max = added.rollover_max.max(terms.rollover_max);
                }
            }
            let best = |best: &Option<Source<'_>>| {
                source.value(feature).is_some() && best.is_none_or(|b| rank(&source) > rank(&b))
            };
            if best(&main) {
                main = Some(source);
            }
            if matches!(source.basis, Basis::Item { .. }) && best(&billed) {
                billed = Some(source);
            }
        });
        for pack in sources.subject.map_or(&[][..], |subject| subject.rulings(|extra| &extra.credits)) {
            let span = self.ruling_span(pack).filter(|span| span.tense == Tense::Present);
            if let (Some(span), true) = (span, pack.terms.feature.as_ref() == Some(&described.name)) {
                add_pack(
                    &mut packs,
                    &pack.terms.id,
                    pack.terms.value.and_then(Value::number).unwrap_or(0),
                    span.ends_at,
                );
            }
        }
        for pack in &mut packs {
            let spent = self
                .book
                .spent
                .get(&pack.id)
                .and_then(|spent| spent.meters.iter().find(|(name, _)| *name == described.name));
            pack.remaining = pack.remaining.saturating_sub(spent.map_or(0, |(_, spent)| *spent));
        }
        packs.retain(|pack| pack.remaining > 0);
        packs.sort_by_key(|pack| pack.expires_at.unwrap_or(Timestamp::MAX));

        let terms = main.and_then(|source| source.plan()).map(|plan| &plan.terms[feature]);
        let overage = terms.and_then(|terms| terms.overage.clone()).max(added.overage);
        let rollover_max = terms.map_or(0, |terms| terms.rollover_max).max(added.rollover_max);
        let Kind::Meter(reset) = described.kind else { unreachable!("only a meter has a balance") };
        let window = period::window(reset, billed.map(|source| source.basis), self.now);
        let (period, bucket) = period::bucket(meter, window, billed.is_some(), self.now);
        let rollover = match bucket {
            Some(bucket) => bucket.rollover,
            None if rollover_max == 0 || depth == 0 || period.end == Timestamp::MAX => 0,
            None => {
                let before = self.book.at(period.start.plus(-1)).balance_within(&payer, feature, depth - 1);
                // A default plan has no start, so its rollover begins with the first use.
                let mut buckets = meter.iter().flat_map(|meter| meter.buckets.iter());
                let begun =
                    before.held.beyond_default || buckets.any(|bucket| bucket.period.start < period.start);
                before
                    .allowance_left()
                    .filter(|_| begun && before.rolls_over && before.period != period)
                    .unwrap_or(0)
                    .min(rollover_max)
            }
        };
        let bill_to = match (&overage, billed.map(|source| source.basis)) {
            (Some(Overage::Billed(event_name)), Some(Basis::Item { holding, .. })) => {
                holding.customer().map(|customer| (customer.clone(), event_name.clone()))
            }
            _ => None,
        };
        let (feature, rolls_over, overage) = (&described.name, rollover_max > 0, overage.is_some());
        Balance { payer, feature, held, period, bucket, rollover, rolls_over, packs, overage, bill_to }
    }

    pub(crate) fn meter(self, payer: &str, feature: &str) -> Option<&'a Meter> {
        self.book.meters.get(payer)?.meters.iter().find(|meter| meter.feature == feature)
    }
}

fn add_pack(packs: &mut Vec<Pack>, id: &Id, credits: u64, expires_at: Option<Timestamp>) {
    match packs.iter_mut().find(|pack| pack.id == *id) {
        _ if credits == 0 => {}
        Some(pack) => pack.remaining = pack.remaining.saturating_add(credits),
        None => packs.push(Pack { id: id.clone(), remaining: credits, expires_at }),
    }
}

impl Balance<'_> {
    pub fn used(&self) -> u64 {
        self.bucket.map_or(0, |bucket| bucket.used)
    }

    /// The plan's number and the rollover. None: unlimited.
    pub fn allowance(&self) -> Option<u64> {
        self.allowance_of(self.held.active())
    }

    fn allowance_of(&self, value: Option<Value>) -> Option<u64> {
        value.map_or(Some(0), |value| Some(value.number()?.saturating_add(self.rollover).min(NUMBER_MAX)))
    }

    fn allowance_left(&self) -> Option<u64> {
        Some(self.allowance()?.saturating_sub(self.bucket.map_or(0, Bucket::allowance_used)))
    }

    /// The allowance and the credits that are left. None: unlimited.
    pub fn remaining(&self) -> Option<u64> {
        let credits = self.packs.iter().filter(|_| self.held.active().is_some()).map(|pack| pack.remaining);
        Some(credits.fold(self.allowance_left()?, u64::saturating_add).min(NUMBER_MAX))
    }

    pub fn covers(&self, amount: u64) -> bool {
        self.overage || self.remaining().is_none_or(|remaining| amount <= remaining)
    }

    pub fn resets_at(&self) -> Option<Timestamp> {
        Some(self.period.end).filter(|&end| end != Timestamp::MAX)
    }

    /// Takes `amount` from the allowance, then from credits, then as overage. On a plan with a hard stop, what
    /// is past them all counts against the allowance. A negative amount gives back in the opposite order.
    /// None if the period's total would leave the range of whole numbers that JSON holds.
    pub fn draw(&self, amount: i64) -> Option<Usage> {
        self.used().checked_add_signed(amount).filter(|&used| used <= NUMBER_MAX)?;
        let mut rest = amount.unsigned_abs();
        let mut take = |available: u64| {
            let taken = available.min(rest);
            rest -= taken;
            taken as i64
        };
        // A block refuses calls. Usage that happened all the same is still covered by what was paid for.
        let allowance = self.allowance_of(self.held.value).unwrap_or(u64::MAX);
        let allowance_used = self.bucket.map_or(0, Bucket::allowance_used);
        let (mut credits, overage, bill_to);
        if let (Some(bucket), ..0) = (self.bucket, amount) {
            overage = -take(bucket.overage);
            take(allowance_used.saturating_sub(allowance));
            credits = bucket
                .credits
                .iter()
                .rev()
                .map(|(pack, drawn)| (pack.clone(), -take(*drawn)))
                .collect::<Vec<_>>();
            bill_to =
                bucket.billing.as_ref().map(|billing| (billing.customer.clone(), billing.event_name.clone()));
        } else {
            take(allowance.saturating_sub(allowance_used));
            let packs = self.packs.iter().filter(|_| self.held.value.is_some());
            credits = packs.map(|pack| (pack.id.clone(), take(pack.remaining))).collect();
            overage = if self.overage { take(u64::MAX) } else { 0 };
            bill_to = self.bill_to.clone();
        }
        credits.retain(|(_, amount)| *amount != 0);
        Some(Usage {
            feature: self.feature.clone(),
            amount,
            period: self.period,
            at: None,
            credits,
            overage,
            bill_to: bill_to.filter(|_| overage != 0),
            rollover: if self.bucket.is_none() { self.rollover as i64 } else { 0 },
            member: None,
            key_id: None,
            endpoint: None,
            resource: None,
            cost_micros: None,
            latency_ms: None,
            reason: None,
        })
    }

    fn report(self, subject: &str) -> MeterUsage {
        MeterUsage {
            feature: self.feature.clone(),
            used: self.used(),
            limit: self.held.active().unwrap_or(Value::Number(0)),
            remaining: self.remaining().map_or(Value::Unlimited, Value::Number),
            resets_at: self.resets_at(),
            period_start: self.resets_at().map(|_| self.period.start),
            rollover: self.rollover,
            overage: self.bucket.map_or(0, |bucket| bucket.overage),
            organisation: (self.payer != subject).then_some(self.payer),
            credits: self.packs,
        }
    }
}
