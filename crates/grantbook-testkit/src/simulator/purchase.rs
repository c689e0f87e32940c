//! One-time purchases, and what happens to their payments.

use super::life::Life;
use super::model::PURCHASE_PRICE;
use super::post::About;
use super::truth::{DAY, Purchase};
use super::wire::id;

impl Life {
    pub fn purchase(&mut self) {
        let customer = self.chance(70).then(|| self.customer());
        let Some(index) = self.open_session(customer) else { return };
        let (plan, paid_at) = (self.pick(&["course", "pass"]), self.chance(80).then_some(self.now));
        self.truth.sessions[index].purchase =
            Some(Purchase { plan, paid_at, refunded: Vec::new(), dispute: Vec::new() });
        self.counts.purchases += 1;
        self.edges.push(self.now + 30 * DAY);
        self.tell_session(index, "completed");
    }

    pub fn trouble_a_payment(&mut self) {
        let sessions = self.truth.sessions.iter().enumerate();
        let purchases: Vec<usize> = sessions.filter(|(_, it)| it.purchase.is_some()).map(|it| it.0).collect();
        let Some(index) = self.random.choice(purchases) else { return };
        let now = self.now;
        match (self.purchase_of(index).paid_at, self.random.u8(..4)) {
            (None, 0) => self.tell_session(index, "async_payment_failed"),
            (None, _) => {
                self.purchase_of(index).paid_at = Some(now);
                self.edges.push(now + 30 * DAY);
                self.tell_session(index, "async_payment_succeeded");
            }
            (Some(_), 0 | 1) => self.refund(index),
            (Some(_), _) => self.dispute(index),
        }
    }

    /// Refunds a part or the rest; or, if all was refunded, has the last refund fail.
    fn refund(&mut self, index: usize) {
        let (now, seed, in_part) = (self.now, self.seed, self.random.bool());
        let refunded = &mut self.purchase_of(index).refunded;
        let total = |back: usize| refunded.iter().rev().nth(back).map_or(0, |change| change.1);
        let (count, before, current) = (refunded.len(), total(1), total(0));
        // A failure and the next refund in one second could not be told from a refund and its failure.
        if current < before && refunded[count - 1].0 == now {
            return;
        }
        let (number, amount, status, after) = match current {
            PURCHASE_PRICE => (count - 1, current - before, "failed", before),
            0 if in_part => (count, 400, "succeeded", 400),
            _ => (count, PURCHASE_PRICE - current, "succeeded", PURCHASE_PRICE),
        };
        refunded.push((now, after));
        let (payment, refund) = (id("pi", seed, index), id("re", seed, index * 100 + number));
        let refund =
            format!(r#"{{"id":{refund},"amount":{amount},"status":"{status}","payment_intent":{payment}}}"#);
        if status == "failed" {
            let kind = self.pick(&["refund.failed", "charge.refund.updated"]);
            return self.send(About::Other, kind, &refund, None);
        }
        self.counts.refunds += 1;
        let charge = format!(
            r#"{{"id":{},"amount":{PURCHASE_PRICE},"amount_refunded":{after},"refunded":{},"payment_intent":{payment}}}"#,
            id("ch", seed, index),
            after == PURCHASE_PRICE
        );
        self.send(About::Other, "charge.refunded", &charge, None);
        if self.chance(30) {
            self.send(About::Other, "refund.created", &refund, None);
        }
    }

    fn dispute(&mut self, index: usize) {
        let now = self.now;
        let (kind, statuses): (_, &[&str]) = match self.purchase_of(index).dispute.last().copied() {
            None => ("created", &["needs_response", "warning_needs_response"]),
            Some((_, "needs_response" | "appeal_under_review")) => ("closed", &["won", "lost", "prevented"]),
            Some((_, "warning_needs_response")) => ("closed", &["warning_closed"]),
            Some((at, "lost")) if at < now => ("updated", &["appeal_under_review"]),
            Some(_) => return,
        };
        let status = self.pick(statuses);
        self.purchase_of(index).dispute.push((now, status));
        self.counts.disputes += u64::from(kind == "created");
        let (dispute, payment) = (id("dp", self.seed, index), id("pi", self.seed, index));
        let dispute = format!(r#"{{"id":{dispute},"status":"{status}","payment_intent":{payment}}}"#);
        self.send(About::Other, &format!("charge.dispute.{kind}"), &dispute, None);
    }

    fn purchase_of(&mut self, session: usize) -> &mut Purchase {
        self.truth.sessions[session].purchase.as_mut().expect("a session that bought something")
    }
}
