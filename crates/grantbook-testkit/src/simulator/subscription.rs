//! What happens to subscriptions.
//!
//! Only what the events can decide is made up: at most three updates share a second, and a second does not
//! return to the state before it unless that state was shown in the same shape.

use super::life::Life;
use super::post::About;
use super::truth::{Cancel, Change, DAY, Price, State, Subscription};
use super::wire::{Era, Telling, id};

const PERIOD: i64 = 30 * DAY;

impl Life {
    pub fn subscribe(&mut self) {
        let (index, customer) = (self.truth.subscriptions.len(), self.customer());
        // Under a test clock, the period lies ahead of the events.
        let start = self.now + if self.chance(5) { 7 * DAY } else { 0 };
        let state = State {
            status: self.pick(&["active", "active", "active", "trialing", "incomplete"]),
            price: self.price(),
            seats: if self.era > Era::Y2014 && self.chance(35) { self.random.u64(1..4) } else { 0 },
            period: (start, start + PERIOD),
            cancel: Cancel::No,
            collection_paused: false,
            subject: self.someone(55),
        };
        self.truth.subscriptions.push(Subscription { customer, ..Subscription::default() });
        self.tellings.push(self.telling());
        self.change_to(index, state);
        self.tell(index, "created", &state, None);
        if self.chance(30) {
            self.update(index);
        }
        if let Some(session) = self.chance(45).then(|| self.open_session(Some(customer))).flatten() {
            self.now += self.random.i64(0..3);
            let row = &mut self.truth.sessions[session];
            (row.subscription, row.completed_at) = (Some(index), self.now);
            self.tell_session(session, "completed");
        }
    }

    pub fn change_subscription(&mut self) {
        let index = self.random.usize(..self.truth.subscriptions.len());
        let Change { at, state, .. } = self.last_change(index);
        if at == self.now || state.is_over() {
            return;
        }
        match self.random.u8(..100) {
            0..4 => self.end(index),
            4..8 => self.distract(index, &state),
            8..25 if state.seats > 0 && self.era >= Era::Y2020 => {
                self.tellings[index] = Telling { truncated: true, ..self.telling() };
                let renewed = self.renewed(state);
                self.change_to(index, renewed);
                self.tell(index, "updated", &renewed, Some(&state));
            }
            _ => self.update(index),
        }
    }

    /// One to three updates within this second, with whatever else Stripe sends beside them.
    fn update(&mut self, index: usize) {
        let (first, count) = (self.last_change(index).state, self.pick(&[1, 1, 1, 1, 2, 2, 3]));
        let can_return = self.tellings[index] == self.telling();
        self.tellings[index] = self.telling();
        let mut states = vec![first];
        for _ in 0..count {
            let old = states[states.len() - 1];
            let new =
                if states.len() > 1 && self.chance(35) { self.pick(&states) } else { self.changed(old) };
            if new == first && states.len() > 1 && !can_return {
                break;
            }
            self.change_to(index, new);
            self.tell(index, "updated", &new, Some(&old));
            states.push(new);
        }
        self.counts.shared_seconds += u64::from(states.len() > 2);
        let stale = self.pick(&states);
        match self.random.u8(..100) {
            0..10 => self.tell(index, "trial_will_end", &stale, None),
            10..14 if states.len() == 2 => self.tell(index, "updated", &states[1], Some(&first)),
            14..20 if self.operated => self.fetch(About::Subscription(index), self.json(index, &stale)),
            20..25 => self.end(index),
            _ => {}
        }
    }

    fn changed(&mut self, old: State) -> State {
        let modern = self.era >= Era::Y2020;
        match self.random.u8(..100) {
            0..45 => {
                let statuses: &[&str] = match old.status {
                    "incomplete" | "paused" => &["active", "active", "past_due"],
                    "trialing" => &["active", "past_due", "paused"],
                    "active" => {
                        &["past_due", "past_due", "past_due", "past_due", "trialing", "paused", "on_hold"]
                    }
                    "past_due" => &["active", "active", "unpaid"],
                    _ => &["active", "past_due"],
                };
                State { status: self.pick(statuses), ..old }
            }
            45..57 => State { price: self.price(), ..old },
            57..65 if modern => State { seats: self.random.u64(0..4), ..old },
            57..65 if old.seats > 0 => State { seats: self.random.u64(1..4), ..old },
            65..75 => {
                // Never a period's end, which would be the other kind of cancellation told differently.
                let soon = (self.now + self.random.i64(2..20 * DAY)).min(old.period.1 - 1);
                let cancel = match old.cancel {
                    Cancel::No if modern && self.random.bool() => Cancel::At(soon),
                    Cancel::No => Cancel::AtPeriodEnd,
                    _ => Cancel::No,
                };
                State { cancel, ..old }
            }
            75..83 if modern => State { collection_paused: !old.collection_paused, ..old },
            83..89 => State { subject: self.someone(70), ..old },
            _ => self.renewed(old),
        }
    }

    fn renewed(&self, old: State) -> State {
        let start = old.period.1 + (self.now - old.period.1).max(0) / PERIOD * PERIOD;
        State { period: (start, start + PERIOD), cancel: Cancel::No, ..old }
    }

    fn end(&mut self, index: usize) {
        let old = self.last_change(index).state;
        self.tellings[index] = self.telling();
        if old.status == "incomplete" {
            let expired = State { status: "incomplete_expired", ..old };
            self.change_to(index, expired);
            return self.tell(index, "updated", &expired, Some(&old));
        }
        let canceled = State { status: "canceled", ..old };
        self.change_to(index, canceled);
        self.tell(index, "deleted", &canceled, None);
        if self.chance(30) {
            // An event's time can trail its change, so an old state can be stamped after the end.
            self.now += 1;
            self.tell(index, "trial_will_end", &old, None);
        }
    }

    /// Events that must change nothing.
    fn distract(&mut self, index: usize, state: &State) {
        let status = if state.status == "active" { "canceled" } else { "active" };
        let object = self.json(index, &State { status, ..*state });
        let origin = self.pick(&[r#""livemode":true"#, r#""livemode":false,"account":"acct_other""#]);
        self.send_from(origin, About::Other, "customer.subscription.updated", &object, None);
        let (invoice, subscription) = (id("in", self.seed, self.sent.len()), id("sub", self.seed, index));
        let object = format!(r#"{{"id":{invoice},"status":"paid","subscription":{subscription}}}"#);
        self.send(About::Other, "invoice.paid", &object, None);
    }

    pub fn lose_and_fetch_subscription(&mut self, index: usize) {
        let (about, state) = (About::Subscription(index), self.last_change(index).state);
        // When a grace or a pause began depends on the events before, so there the model must know which came.
        if state.status == "past_due" || state.collection_paused || self.random.bool() {
            let changes = &mut self.truth.subscriptions[index].changes;
            let from = changes[self.random.usize(..changes.len())].at;
            changes.retain(|change| change.at < from);
            self.lose(|sent| sent.about == about && sent.at >= from);
        } else {
            self.lose_at_random(about);
        }
        self.truth.subscriptions[index].changes.push(Change { at: self.now, state, fetched: true });
        self.edges.push(state.period.0 + 7 * DAY);
        self.tellings[index] = self.telling();
        self.fetch(about, self.json(index, &state));
    }

    fn change_to(&mut self, index: usize, state: State) {
        self.truth.subscriptions[index].changes.push(Change { at: self.now, state, fetched: false });
        self.edges.extend((state.status == "past_due").then_some(self.now + 7 * DAY));
        self.edges.extend(
            (state.collection_paused || state.cancel == Cancel::AtPeriodEnd).then_some(state.period.1),
        );
        self.edges.extend(if let Cancel::At(end) = state.cancel { Some(end) } else { None });
    }

    fn tell(&mut self, index: usize, kind: &str, state: &State, old: Option<&State>) {
        let previous = old.map(|old| self.tellings[index].previous_attributes(old, state));
        let (kind, object) = (["customer.subscription.", kind].concat(), self.json(index, state));
        self.send(About::Subscription(index), &kind, &object, previous.as_deref());
    }

    fn json(&self, index: usize, state: &State) -> String {
        self.tellings[index].subscription(index, self.truth.subscriptions[index].customer, state, self.now)
    }

    fn telling(&self) -> Telling {
        Telling { seed: self.seed, era: self.era, truncated: false }
    }

    fn last_change(&self, index: usize) -> Change {
        *self.truth.subscriptions[index].changes.last().expect("a subscription begins with a change")
    }

    fn price(&mut self) -> Price {
        use Price::*;
        let prices = [Basic, Basic, Pro, Pro, Enterprise, Unknown, ProByLookupKey, EnterpriseByProduct];
        self.pick(if self.era >= Era::Y2020 { &prices } else { &prices[..6] })
    }
}
