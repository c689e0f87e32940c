//! One-time purchases, refunds and disputes.

use grantbook_testkit::stripe::{Checkout, DAY, Payment, Story};
use serde_json::json;

use crate::support::*;

const COURSE: &str = "course";

pub fn buy(story: &mut Story) -> Payment {
    let payment = story.payment(1000);
    let session = story.payment_session(&payment, "plink_course");
    story.checkout("completed", &session);
    payment
}

#[test]
fn a_session_buys_the_one_time_plan_that_it_names_once_it_is_paid() {
    for (link, plan, payment_status, expected) in [
        (Some("plink_course"), None, "paid", COURSE),
        (Some("plink_course"), None, "no_payment_required", COURSE),
        (Some("plink_course"), None, "unpaid", NOTHING),
        (Some("plink_course"), Some("pass"), "paid", COURSE),
        (Some("plink_other"), Some("course"), "paid", COURSE),
        (None, Some("course"), "paid", COURSE),
        (None, Some("pro"), "paid", NOTHING),
        (Some("price_pro"), None, "paid", NOTHING),
        (None, None, "paid", NOTHING),
    ] {
        let tell = |s: &mut Story| {
            let payment = s.payment(1000);
            let mut session = Checkout { payment_status, ..s.payment_session(&payment, "") };
            (session.payment_link, session.metadata) = (link.map(Into::into), json!({"plan": plan}));
            s.checkout("completed", &session);
        };
        check(MODERN, tell, &[(-1, NOTHING), (0, expected), (9000 * DAY, expected)]);
    }
}

#[test]
fn only_a_session_in_payment_mode_buys() {
    let tell = |s: &mut Story| {
        let session = Checkout { metadata: json!({"plan": "course"}), ..s.setup_session() };
        s.checkout("completed", &session);
    };
    check(MODERN, tell, &[(0, NOTHING)]);
}

#[test]
fn fetched_line_items_say_what_was_bought() {
    let tell = |s: &mut Story| {
        let payment = s.payment(1000);
        let session = Checkout { payment_link: None, ..s.payment_session(&payment, "") };
        let mut object = s.checkout("completed", &session)["data"]["object"].clone();
        let item = |price| json!({"price": {"id": price}, "quantity": 1});
        object["line_items"] = json!({"data": [item("price_pro"), item("price_course")]});
        fetch(s.wait(5), object);
    };
    check(MODERN, tell, &[(4, NOTHING), (5, COURSE)]);
}

#[test]
fn a_delayed_payment_starts_the_duration_when_it_succeeds() {
    for (kind, payment_status, expected) in
        [("async_payment_succeeded", "paid", "member"), ("async_payment_failed", "unpaid", NOTHING)]
    {
        let tell = |s: &mut Story| {
            let payment = s.payment(1000);
            let session = Checkout { payment_status: "unpaid", ..s.payment_session(&payment, "plink_pass") };
            s.checkout("completed", &session);
            s.wait(3 * DAY).checkout(kind, &Checkout { payment_status, ..session });
        };
        check(
            MODERN,
            tell,
            &[(DAY, NOTHING), (3 * DAY, expected), (33 * DAY - 1, expected), (33 * DAY, NOTHING)],
        );
    }
}

#[test]
fn only_a_full_refund_that_stands_ends_a_purchase() {
    // An amount is a refund, 0 is the failure of the last one, and each comes so many days after the one before.
    for (refunds, expected) in [
        (&[(1, 1000)][..], NOTHING),
        (&[(0, 1000)], NOTHING),
        (&[(1, 999)], COURSE),
        (&[(1, 400), (0, 600)], NOTHING),
        (&[(1, 1000), (1, 0)], COURSE),
        (&[(1, 1000), (0, 0)], COURSE),
        (&[(1, 400), (1, 600), (1, 0)], COURSE),
        (&[(1, 1000), (1, 0), (1, 1000)], NOTHING),
        (&[(1, 400), (1, 0), (1, 600)], COURSE),
    ] {
        for failure in ["refund.failed", "charge.refund.updated"] {
            let tell = |s: &mut Story| {
                let mut payment = buy(s);
                for &(days, amount) in refunds {
                    match amount {
                        0 => s.wait(days * DAY).refund_event(failure, &mut payment, "failed"),
                        _ => s.wait(days * DAY).refund(&mut payment, amount),
                    };
                }
            };
            check(MODERN, tell, &[(9 * DAY, expected)]);
        }
    }
}

#[test]
fn refunds_add_up_unless_the_charge_says_otherwise() {
    let without_the_charge = |s: &mut Story| {
        let mut payment = buy(s);
        for amount in [400, 600] {
            s.wait(DAY).refund(&mut payment, amount);
            s.events.pop();
            s.refund_event("refund.created", &mut payment, "succeeded");
        }
    };
    check(MODERN, without_the_charge, &[(DAY, COURSE), (2 * DAY, NOTHING)]);

    let failure_lost = |s: &mut Story| {
        let mut payment = buy(s);
        s.wait(DAY).refund(&mut payment, 500);
        s.refund_event("refund.created", &mut payment, "pending");
        payment.refunds[0].status = "failed";
        s.wait(DAY).refund(&mut payment, 500);
        s.refund_event("refund.created", &mut payment, "succeeded");
    };
    check(MODERN, failure_lost, &[(2 * DAY, COURSE)]);
}

#[test]
fn a_dispute_suspends_a_purchase_unless_it_ends_well() {
    for (outcome, expected) in [
        ("won", COURSE),
        ("prevented", COURSE),
        ("warning_closed", COURSE),
        ("lost", NOTHING),
        ("under_review", NOTHING),
        ("one_that_is_new", NOTHING),
    ] {
        for wait in [0, DAY] {
            let tell = |s: &mut Story| {
                let payment = buy(s);
                s.wait(DAY).dispute("created", &payment, "needs_response");
                s.wait(wait).dispute("closed", &payment, outcome);
            };
            let meanwhile = if wait == 0 { expected } else { NOTHING };
            check(MODERN, tell, &[(DAY - 1, COURSE), (DAY, meanwhile), (2 * DAY, expected)]);
        }
    }
}

#[test]
fn a_lost_dispute_can_be_won_on_appeal() {
    let tell = |s: &mut Story| {
        let payment = buy(s);
        for status in ["lost", "appeal_under_review", "won"] {
            s.wait(DAY).dispute("updated", &payment, status);
        }
    };
    check(MODERN, tell, &[(DAY, NOTHING), (2 * DAY, NOTHING), (3 * DAY, COURSE)]);
}

#[test]
fn trouble_with_one_payment_leaves_another_purchase_alone() {
    let tell = |s: &mut Story| {
        let (mut first, _) = (buy(s), buy(s));
        s.wait(DAY).refund(&mut first, 1000);
        s.dispute("created", &first, "needs_response");
    };
    check(MODERN, tell, &[(DAY, COURSE)]);
}
