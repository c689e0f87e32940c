//! What is left of a meter.

use super::caps::state::CapUse;
use super::credits::OpenPack;
use super::holds::Holds;
use super::overdraft::Overdraft;
use super::period::PeriodUse;
use super::state::{Bucket, Meter};
use super::terms::{MeterTerms, plan_caps, plan_overage_max};
use crate::catalog::{Feature, Reset};
use crate::entitlements::own::FeatureAccess;
use crate::value::NUMBER_MAX;
use crate::{Id, Lens, Period, Timestamp, Value};

/// How many unused periods in a row a rollover is followed back through.
const ROLLOVER_DEPTH_MAX: u32 = 24;

/// One meter of one subject, in the period that holds the lens's time.
///
/// [`Lens::balance`] gives what has been used, which is all that the edge is told. [`Lens::limits`] adds what
/// reservations hold, what the caps have counted and the pool, and is what a call is checked against.
pub(crate) struct Balance<'a> {
    /// The subject, or the organisation in which they are seated.
    pub(super) payer: Id,
    pub(super) meter: usize,
    pub(super) feature: &'a Feature,
    pub(super) reset: Reset,
    pub(super) access: FeatureAccess<'a>,
    pub(super) period_use: PeriodUse<'a>,
    pub(super) rollover: u64,
    rollover_max: u64,
    /// With something left, in the order of use: the payer's, soonest to expire first; then a member's own.
    pub(super) packs: Vec<OpenPack<'a>>,
    /// How many of those are the payer's.
    pub(super) shared_packs: usize,
    pub(super) overdrafts: Vec<Overdraft>,
    /// Whether use past the allowance is let through.
    pub(super) allows_overage: bool,
    /// The plans' ceiling on overage, or the subject's own if that is lower.
    pub(super) overage_max: Option<u64>,
    pub(super) bill_to: Option<(Id, Id)>,
    pub(super) caps: Vec<CapUse>,
    pub(super) holds: Holds,
    /// The meter that it draws on, if the subject has both.
    pub(super) pool: Option<Box<Balance<'a>>>,
    /// How much of the pool one unit takes.
    pub(super) rate: u64,
}

impl<'a> Lens<'a> {
    pub(crate) fn balance(self, subject: &str, feature: usize) -> Balance<'a> {
        self.balance_within(subject, feature, ROLLOVER_DEPTH_MAX)
    }

    /// `depth` is how many more periods a rollover may be followed back through.
    fn balance_within(self, subject: &str, feature: usize, depth: u32) -> Balance<'a> {
        let described = &self.book.catalog().features[feature];
        let reset = described.kind.reset().expect("only a meter has a balance");
        let own = self.sources(subject);
        let access = self.access_from(&own, feature);
        let organisation = access.through.map(|organisation| self.sources(&organisation.id));
        let sources = organisation.as_ref().unwrap_or(&own);
        let payer: Id = access.through.map_or_else(|| subject.into(), |organisation| organisation.id.clone());

        let terms = MeterTerms::of(self, sources, feature);
        let meter = self.meter(&payer, &described.name);
        let period_use = PeriodUse::of(meter, reset, terms.cycle, terms.carries_use(), self.now);
        let rollover = match period_use.own {
            Some(bucket) => bucket.rollover,
            None if terms.rollover_max == 0 => 0,
            None => self.left_before(period_use.period, &payer, feature, depth).min(terms.rollover_max),
        };
        let allows_overage = terms.overage_source.is_some();
        let overage_max = allows_overage.then(|| {
            let of_the_plans = terms.has_overage_max.then(|| plan_overage_max(sources, feature)).flatten();
            let own = self.book.subject_limits.get(&payer).and_then(|own| own.overage_max(&described.name));
            of_the_plans.into_iter().chain(own).min()
        });
        let caps = if terms.has_caps { plan_caps(sources, feature) } else { Vec::new() };
        let mut balance = Balance {
            payer,
            meter: feature,
            feature: described,
            reset,
            access,
            period_use,
            rollover,
            rollover_max: terms.rollover_max,
            packs: self.packs(sources, feature),
            shared_packs: 0,
            overdrafts: Vec::new(),
            allows_overage,
            overage_max: overage_max.flatten(),
            caps: caps.into_iter().map(CapUse::of_a_plan).collect(),
            holds: Holds::default(),
            pool: None,
            rate: described.draws.map_or(1, |pool| pool.rate),
            bill_to: terms.bill_to().map(|(customer, event_name)| (customer.clone(), event_name.clone())),
        };
        if let Some(meter) = meter.filter(|_| described.repays_overdraft) {
            let current = (balance.period(), balance.past_the_limit());
            balance.overdrafts = self.overdrafts(&balance.payer, feature, meter, current, &mut balance.packs);
        }
        balance.shared_packs = balance.packs.len();
        if organisation.is_some() {
            balance.packs.extend(self.packs(&own, feature));
        }
        balance
    }

    /// What the period before `period` left of its allowance, and no reservation holds, if its plan lets that roll over.
    fn left_before(self, period: Period, payer: &Id, feature: usize, depth: u32) -> u64 {
        if depth == 0 || period.end == Timestamp::MAX {
            return 0;
        }
        let before = self.moved_to(period.start.plus(-1)).balance_within(payer, feature, depth - 1);
        // A default plan has no start, so its rollover begins with the first use.
        let mut buckets =
            self.meter(payer, &before.feature.name).into_iter().flat_map(|meter| meter.buckets.iter());
        let begun = before.access.beyond_default || buckets.any(|bucket| bucket.period.start < period.start);
        let held = if self.past_usage.is_none() {
            self.holds(&before.payer, &before.feature.name, before.period(), None).own
        } else {
            0
        };
        before
            .allowance_left()
            .map(|left| left.saturating_sub(held))
            .filter(|_| begun && before.rollover_max > 0 && before.period() != period)
            .unwrap_or(0)
    }

    /// How much more the period before has left for this one, now that a reservation has given some back.
    pub(super) fn rollover_missed(self, balance: &Balance<'_>) -> u64 {
        if balance.rollover >= balance.rollover_max {
            return 0;
        }
        let left = self.left_before(balance.period(), &balance.payer, balance.meter, ROLLOVER_DEPTH_MAX);
        left.min(balance.rollover_max).saturating_sub(balance.rollover)
    }

    pub(super) fn meter(self, payer: &str, feature: &str) -> Option<&'a Meter> {
        let in_the_past = self.past_usage.and_then(|past| past.meters.iter().find(|row| row.id == payer));
        in_the_past.or_else(|| self.book.meters.get(payer).map(|row| &**row))?.get(feature)
    }
}

impl Balance<'_> {
    pub fn used(&self) -> u64 {
        self.period_use.total(|bucket| bucket.used)
    }

    /// The allowance, the credits and the pool that are left. None: unlimited.
    pub fn remaining(&self) -> Option<u64> {
        self.with_pool(self.prepaid(), Self::prepaid)
    }

    /// Whether the meter has room for `amount`, its caps aside.
    pub fn covers(&self, amount: u64) -> bool {
        self.with_pool(self.room(), Self::room).is_none_or(|room| amount <= room)
    }

    pub fn resets_at(&self) -> Option<Timestamp> {
        Some(self.period().end).filter(|&end| end != Timestamp::MAX)
    }

    /// The total of the period at which calls are refused. None: there is no such point.
    pub fn hard_limit(&self) -> Option<u64> {
        let overage = self.overage_left()?;
        let credits = self.packs.iter().map(|pack| pack.remaining).fold(0, u64::saturating_add);
        let beyond = credits.saturating_add(overage);
        let allowance_used = self.allowance_used();
        // What was used past the allowance is not taken again from credits that came later.
        let allowance = self.allowance()?.max(if beyond > 0 { allowance_used } else { 0 });
        let limit = allowance.saturating_add(self.used() - allowance_used).saturating_add(beyond);
        Some(self.access.active().map_or(0, |_| limit.min(NUMBER_MAX)))
    }

    /// What is left of the meter's own allowance and credits. None: unlimited.
    pub(super) fn prepaid(&self) -> Option<u64> {
        self.left_of(self.access.active(), 0)
    }

    /// That, and the overage that there may still be.
    pub(super) fn room(&self) -> Option<u64> {
        self.left_of(self.access.active(), self.overage_left()?)
    }

    /// What is left under the plans' `value`, with so much overage, and less what reservations hold.
    pub(super) fn left_of(&self, value: Option<Value>, overage: u64) -> Option<u64> {
        let allowance = self.allowance_of(value)?.saturating_sub(self.allowance_used());
        let [shared, personal] = if value.is_some() { self.free_credits() } else { [0, 0] };
        let left = allowance.saturating_add(shared).saturating_add(overage).saturating_sub(self.holds.own);
        Some(left.saturating_add(personal).min(NUMBER_MAX))
    }

    /// The payer's credits and a member's own, less what is kept of each for reservations that count on it.
    pub(super) fn free_credits(&self) -> [u64; 2] {
        let (shared, personal) = self.packs.split_at(self.shared_packs);
        [(shared, self.holds.credits), (personal, self.holds.personal)].map(|(packs, held)| {
            packs.iter().map(|pack| pack.remaining).fold(0, u64::saturating_add).saturating_sub(held)
        })
    }

    /// How much of `amount` a member's own credits pay for: what the organisation has not got, or has reserved.
    pub(super) fn personal_share(&self, amount: u64) -> u64 {
        let [shared, personal] = self.free_credits();
        let allowance = self.paid_allowance().saturating_sub(self.allowance_used());
        let free = allowance.saturating_add(shared).saturating_sub(self.holds.own);
        personal.min(amount.saturating_sub(free))
    }

    /// None: there is no ceiling.
    pub(super) fn overage_left(&self) -> Option<u64> {
        if !self.allows_overage {
            return Some(0);
        }
        Some(self.overage_max?.saturating_sub(self.period_use.total(|bucket| bucket.overage)))
    }

    pub(super) fn period(&self) -> Period {
        self.period_use.period
    }

    /// The plan's number and the rollover. None: unlimited.
    pub(super) fn allowance(&self) -> Option<u64> {
        self.allowance_of(self.access.active())
    }

    /// A block refuses calls. Usage that happened all the same is still covered by what was paid for.
    pub(super) fn paid_allowance(&self) -> u64 {
        self.allowance_of(self.access.value).unwrap_or(u64::MAX)
    }

    pub(super) fn allowance_used(&self) -> u64 {
        self.period_use.total(Bucket::allowance_used)
    }

    /// What was recorded with no allowance, credit or overage to cover it.
    pub(super) fn past_the_limit(&self) -> u64 {
        self.allowance_used().saturating_sub(self.paid_allowance())
    }

    fn allowance_of(&self, value: Option<Value>) -> Option<u64> {
        value.map_or(Some(0), |value| Some(value.number()?.saturating_add(self.rollover).min(NUMBER_MAX)))
    }

    fn allowance_left(&self) -> Option<u64> {
        Some(self.allowance()?.saturating_sub(self.allowance_used()))
    }
}
