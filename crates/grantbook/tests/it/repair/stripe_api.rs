//! A backfill through the corners of Stripe's API.

use grantbook_testkit::{FakeStripe, Fault, Reply};
use serde_json::json;

use super::{mend, put, reconcile, story, subscriber, with_stripe};
use crate::spine::{count, has, node_on, says, tier};
use crate::support::CATALOG;

#[tokio::test]
async fn a_backfill_finds_what_plain_lists_hide_despite_rate_limits() {
    let (node, database, stripe) = with_stripe(CATALOG).await;
    let (mut gone, mut cancelled) = subscriber(&stripe, "gone", "price_pro");
    put(&stripe, &gone.cancel(&mut cancelled));

    let mut many = story("many");
    let subscription = many.subscription(&[&["price_other"; 11][..], &["price_pro"]].concat());
    put(&stripe, &many.create(&subscription));

    // Only its customer, who is hidden too, says whose the test clock's subscription is.
    let mut clocked = story("clocked");
    let mut subscription = clocked.subscription(&["price_pro"]);
    (subscription.test_clock, subscription.metadata) = (Some("clock_1".into()), json!({}));
    put(&stripe, &clocked.create(&subscription));
    stripe.put(json!({"id": clocked.customer, "object": "customer", "test_clock": "clock_1", "metadata": {"subject_id": "clocked"}}));
    for clock in ["clock_1", "clock_deleted"] {
        stripe.put(json!({"id": clock, "object": "test_helpers.test_clock"}));
    }
    let missing = json!({"error": {"type": "invalid_request_error", "code": "resource_missing", "param": "test_clock"}});
    stripe.fail_matching("clock_deleted", usize::MAX, Fault::Reply(Reply::new(400).with_json(missing)));

    let mut referred = story("referred");
    let mut subscription = referred.subscription(&["price_pro"]);
    subscription.metadata = json!({});
    let session = referred.subscription_session(&subscription);
    put(&stripe, &referred.create(&subscription));
    put(&stripe, &referred.checkout("completed", &session));

    stripe.rate_limit_next(1);
    stripe.lock_timeout_next(1);
    mend(&node, json!({})).await;
    for (subject, want) in [("gone", "free"), ("many", "pro"), ("clocked", "pro"), ("referred", "pro")] {
        assert_eq!(tier(&node, subject).await, want, "{subject}");
    }
    assert_eq!(count(&database, "billing_subscriptions").await, 4);
    assert_eq!(count(&database, "subjects WHERE subject_id LIKE 'stripe:%'").await, 0);
}

#[tokio::test]
async fn a_restricted_key_compares_what_it_may_and_names_what_it_lacks() {
    let (_node, database, stripe) = with_stripe(CATALOG).await;
    subscriber(&stripe, "ann", "price_pro");
    let denying =
        |paths| node_on(&database).envs(stripe.env()).env("STRIPE_SECRET_KEY", stripe.restricted_key(paths));

    let blind = denying(&["subscriptions"]).start().await;
    says(
        blind.post("/internal/reconcile", json!({"apply": true})).await.expect(503),
        "may not use subscriptions",
    );
    let narrow =
        denying(&["events", "checkout/sessions", "test_helpers", "refunds", "disputes"]).start().await;
    let report = reconcile(&narrow, json!({"apply": true})).await;
    has(&report, json!({"outcome": "repaired"}));
    for resource in ["events", "Checkout sessions", "test clocks", "refunds", "disputes"] {
        says(&report["notes"], &format!("{resource} were not compared"));
    }
    assert_eq!(tier(&narrow, "ann").await, "pro");
}

#[tokio::test]
async fn purchases_are_backfilled_with_their_refunds_and_disputes() {
    let (node, _database, stripe) = with_stripe(CATALOG).await;
    let cases = [
        ("kept", &[][..], None, true),
        ("guest", &[], None, true),
        ("by_line_items", &[], None, true),
        ("in_part", &[(400, "succeeded")], None, true),
        ("in_full", &[(1000, "succeeded")], None, false),
        ("in_two_parts", &[(400, "succeeded"), (600, "succeeded")], None, false),
        ("refund_failed", &[(1000, "failed")], None, true),
        ("disputed", &[], Some("needs_response"), false),
        ("lost", &[], Some("lost"), false),
        ("won", &[], Some("won"), true),
    ];
    for (subject, refunds, dispute, _) in cases {
        purchase(&stripe, subject, refunds, dispute);
    }
    mend(&node, json!({})).await;
    for (subject, .., owns) in cases {
        assert_eq!(node.access(subject, None).await["course"] == true, owns, "{subject}");
    }

    // A guest has no customer to list by, and is reconciled all the same.
    let intent = purchase(&stripe, "guest_too", &[], None);
    reconcile(&node, json!({"apply": true})).await;
    stripe.put(json!({"id": "re_1", "object": "refund", "amount": 1000, "status": "succeeded", "payment_intent": intent}));
    has(&mend(&node, json!({"subject_id": "guest_too"})).await, json!({"losing": 1}));
    assert_eq!(node.access("guest_too", None).await, json!({"public_docs": true}));
}

#[tokio::test]
async fn stripes_own_entitlements_are_backfilled_by_lookup_key() {
    let catalog = CATALOG.replace("[plans.pro]", "[plans.pro]\nstripe_features = [\"pro_feature\"]");
    let (node, _database, stripe) = with_stripe(&catalog).await;
    let mut ann = story("ann");
    put(&stripe, &ann.customer_event("created", json!({"subject_id": "ann"})));
    stripe.put(json!({"id": "ent_1", "object": "entitlements.active_entitlement", "customer": ann.customer, "lookup_key": "pro_feature"}));
    reconcile(&node, json!({"apply": true})).await;
    assert_eq!(tier(&node, "ann").await, "pro");
    stripe.remove("ent_1");
    mend(&node, json!({"subject_id": "ann"})).await;
    assert_eq!(tier(&node, "ann").await, "free");
}

/// Gives Stripe a purchase of the course for 1,000 cents, and returns its payment intent.
fn purchase(
    stripe: &FakeStripe,
    subject: &str,
    refunds: &[(i64, &'static str)],
    dispute: Option<&str>,
) -> String {
    let mut story = story(subject);
    let mut payment = story.payment(1000);
    payment.customer.take_if(|_| subject.starts_with("guest"));
    let session = story.payment_session(&payment, "plink_course");
    let mut session = story.checkout("completed", &session)["data"]["object"].take();
    if subject == "by_line_items" {
        session["payment_link"] = json!(null);
        session["line_items"] =
            json!({"data": [{"id": "li_1", "price": {"id": "price_course"}, "quantity": 1}]});
    }
    stripe.put(session);
    for &(amount, status) in refunds {
        story.wait(60).refund(&mut payment, amount);
        put(stripe, &story.refund_event("refund.created", &mut payment, status));
    }
    if let Some(status) = dispute {
        put(stripe, &story.dispute("created", &payment, status));
    }
    payment.intent
}
