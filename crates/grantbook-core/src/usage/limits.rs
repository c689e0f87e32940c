//! The limits that a call is checked against: its meter's allowance and ceiling, its pool's, and the caps on both.

use super::api::Consumed;
use super::balance::Balance;
use super::terms::MeterTerms;
use crate::catalog::cap::RESERVED_CAP_NAMES;
use crate::entitlements::api::Code;
use crate::time::earlier;
use crate::{Id, Lens, Timestamp};

pub(crate) const ALLOWANCE: &str = RESERVED_CAP_NAMES[0];
const OVERAGE_MAX: &str = RESERVED_CAP_NAMES[1];

/// Who makes a call.
#[derive(Clone, Copy)]
pub(crate) struct Caller<'a> {
    pub subject: &'a Id,
    pub key_id: Option<&'a Id>,
}

/// The reservation that late use settles, and where it is held: by meter, the payer and the start of the period.
#[derive(Clone, Copy)]
pub(super) struct Settling<'a> {
    pub seq: u64,
    pub periods: &'a [(Id, Id, Timestamp)],
    /// The rate at which its meter drew on a pool when it was made.
    pub rate: Option<u64>,
}

/// A limit that a call does not fit.
struct Stop {
    name: Id,
    remaining: Option<u64>,
    resets_at: Option<Timestamp>,
}

impl<'a> Lens<'a> {
    /// The balance, with all that bears on a call which is made now.
    pub(crate) fn limits(self, caller: Caller<'_>, meter: usize) -> Balance<'a> {
        self.limits_at(caller, meter, self.now, None)
    }

    /// The same for use at an earlier time, in that time's period and by that time's plan.
    pub(super) fn limits_at(
        self,
        caller: Caller<'_>,
        meter: usize,
        at: Timestamp,
        settling: Option<Settling<'_>>,
    ) -> Balance<'a> {
        let limits_of = |meter| {
            let present = self.balance(caller.subject, meter);
            let running = present.period().start;
            let mut balance = self.balance_for(present, caller.subject, at);
            if let Some(claimed) =
                settling.and_then(|it| self.balance_claimed(&balance, caller, [at, running], it))
            {
                balance = claimed;
            }
            // Neither reservations nor the caps' windows are kept for the past.
            if self.past_usage.is_some() {
                balance.caps.clear();
                return balance;
            }
            let except = settling.map(|it| it.seq);
            balance.holds = self.holds(&balance.payer, &balance.feature.name, balance.period(), except);
            if balance.packs.len() > balance.shared_packs {
                balance.holds.personal = self.personal_holds(caller.subject, &balance.feature.name, except);
            }
            let is_running = balance.period().start == running;
            self.add_caps(&mut balance, caller.subject, caller.key_id, at.min(self.now), is_running);
            balance
        };
        let mut balance = limits_of(meter);
        balance.rate = settling.and_then(|it| it.rate).unwrap_or(balance.rate);
        let pool =
            balance.feature.draws.filter(|_| balance.access.value.is_some()).map(|it| limits_of(it.meter));
        balance.pool = pool.filter(|pool| pool.access.value.is_some()).map(Box::new);
        balance
    }

    fn balance_for(self, present: Balance<'a>, subject: &Id, at: Timestamp) -> Balance<'a> {
        if at >= self.now {
            return present;
        }
        let then = self.moved_to(at);
        if at < present.period().start {
            return then.balance(subject, present.meter);
        }
        // Listing the packs is most of a balance's cost, so the earlier one is worked out only if it is needed.
        let access = then.access(subject, present.meter);
        let payer = access.through.map_or(subject, |organisation| &organisation.id);
        let is_billed = MeterTerms::of(then, &then.sources(payer), present.meter).bill_to().is_some();
        // Within the running period the larger allowance counts: the total has grown under both plans, and a
        // late report must not become overage for having been late. Nor must it go unbilled because its plan has since ended.
        let had_more = (access.value, is_billed) > (present.access.value, present.bill_to.is_some());
        // What was used on one organisation's seat is never another's to pay.
        let had_another_seat = access.through.is_some() && *payer != present.payer;
        if had_more || had_another_seat { then.balance(subject, present.meter) } else { present }
    }

    /// The balance that a reservation is held of, if `found` is another. The time at which it was made does not always
    /// say which: a cycle can be told of late, and a seat or a plan can end in that very second.
    fn balance_claimed(
        self,
        found: &Balance<'a>,
        caller: Caller<'_>,
        [made_at, running]: [Timestamp; 2],
        settling: Settling<'_>,
    ) -> Option<Balance<'a>> {
        let (_, payer, start) =
            settling.periods.iter().find(|(feature, ..)| *feature == found.feature.name)?;
        let is_it = |it: &Balance<'_>| it.payer == *payer && it.period().start == *start;
        if is_it(found) && found.access.value.is_some() {
            return None;
        }
        let times = [made_at, made_at.plus(-1), running.plus(-1)];
        let mut others = [caller.subject, payer]
            .into_iter()
            .flat_map(|subject| times.map(|time| self.moved_to(time).balance(subject, found.meter)));
        others.find(|it| is_it(it) && it.access.value.is_some())
    }
}

impl Balance<'_> {
    /// Whether all of `amount` may be taken, and what would be left.
    pub(crate) fn verdict(&self, amount: u64) -> Consumed {
        let code = self.access.code();
        if let Some(Stop { name, remaining, resets_at }) = self.stop(amount).filter(|_| code == Code::Ok) {
            let code = Code::QuotaExceeded;
            return Consumed { allowed: false, code, remaining, resets_at, limited_by: Some(name) };
        }
        let allowed = code == Code::Ok;
        let remaining = self.remaining().map(|left| left.saturating_sub(if allowed { amount } else { 0 }));
        Consumed { allowed, code, remaining, resets_at: self.resets_at(), limited_by: None }
    }

    /// Of the limits that `amount` does not fit, the one that lasts longest: the call can be made no sooner.
    fn stop(&self, amount: u64) -> Option<Stop> {
        let pooled = self.pooled(amount);
        let own_caps = self.caps.iter().filter_map(|cap| Some((cap, cap.left()?)));
        let pool_caps = (self.pool.iter().flat_map(|pool| &pool.caps))
            .filter_map(|cap| Some((cap, (amount - pooled).saturating_add(cap.left()? / self.rate))));
        let caps = own_caps.chain(pool_caps).filter(|&(_, left)| left < amount).map(|(cap, left)| Stop {
            name: cap.cap.name.clone(),
            remaining: Some(left),
            resets_at: cap.count.and_then(|count| count.resets_at),
        });
        let meter = (!self.covers(amount)).then(|| self.stop_of_the_meter());
        caps.chain(meter).max_by_key(|stop| stop.resets_at.unwrap_or(Timestamp::MAX))
    }

    fn stop_of_the_meter(&self) -> Stop {
        let pool = self.pool.as_deref().filter(|pool| pool.access.active().is_some());
        let has_a_ceiling = self.allows_overage || pool.is_some_and(|pool| pool.allows_overage);
        let refills = pool.is_none() || self.allows_overage || self.allowance() != Some(0);
        Stop {
            name: if has_a_ceiling { OVERAGE_MAX } else { ALLOWANCE }.into(),
            remaining: self.remaining(),
            resets_at: earlier(self.resets_at().filter(|_| refills), pool.and_then(Self::resets_at)),
        }
    }

    /// The work of having added up the holds, as `book/work.rs` counts it.
    pub(super) fn hold_steps(&self) -> u64 {
        let own = self.holds.count * (1 + self.caps.len()) / 16;
        own as u64 + self.pool.as_deref().map_or(0, Self::hold_steps)
    }
}
