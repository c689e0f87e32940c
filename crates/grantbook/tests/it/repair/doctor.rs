//! The doctor's findings.

use grantbook_testkit::{FakeStripe, Node, Receiver};
use serde_json::{Value, json};

use super::{reconcile, story, subscriber, with_stripe};
use crate::spine::{database, grant, has, list, node_on, says, webhook_target};
use crate::support::{BINARY, CATALOG};

#[tokio::test]
async fn a_sound_installation_has_nothing_to_do() {
    let (node, _database, stripe) = with_stripe(CATALOG).await;
    node.deliver_all(&subscriber(&stripe, "ann", "price_pro").0.events).await;
    reconcile(&node, json!({})).await;
    // The tests' database has fsync off.
    assert_eq!(troubles(&node).await.as_object().expect("findings").keys().collect::<Vec<_>>(), ["database"]);
    let diagnosis = node.get("/v1/doctor").await.ok();
    has(&diagnosis, json!({"livemode": false, "subjects": 1, "with_access": 1}));
    assert!(!diagnosis.to_string().contains(FakeStripe::SECRET_KEY));
}

#[tokio::test]
async fn a_wrong_set_up_is_named() {
    let (database, stripe) = (database().await, FakeStripe::start());
    let setup = Node::builder(BINARY, &database.url()).without("STRIPE_WEBHOOK_SECRET").envs(stripe.env());
    let setup = setup.env("STRIPE_SECRET_KEY", stripe.restricted_key(&["events"]));
    let node = setup.env("GRANTBOOK_SERVICE_TOKEN", "short").start().await;
    check(
        &node,
        &[
            ("stripe_webhook", "fail", "STRIPE_WEBHOOK_SECRET"),
            ("stripe_api", "fail", "rak_event_read"),
            ("catalog", "fail", "catalog init"),
            ("secrets", "warn", "shorter"),
            ("drift", "warn", "no full reconcile has run"),
            ("database", "warn", "fsync"),
        ],
    )
    .await;
}

#[tokio::test]
async fn odd_data_and_a_stuck_outbox_are_named_with_examples() {
    let (database, receiver) = (database().await, Receiver::start());
    let setup = node_on(&database).args(&["serve", "--no-worker"]);
    let node = setup.envs(webhook_target("A", &receiver.url())).start().await;
    let mut story = story("ann");
    let (mut subscription, created) = story.subscribe("price_mystery");
    story.thin(&created);
    let failed = story.event("customer.subscription.updated", json!({}), None);
    let mut payment = story.payment(1000);
    story.invoice_paid(&subscription, &mut payment);
    story.invoice_payment_paid(&payment);
    story.refund(&mut payment, 1000);
    story.wait(1).update(&mut subscription, |it| it.items_shown = 0);
    let mut nameless = story.subscription(&["price_pro"]);
    (nameless.customer, nameless.metadata) = ("cus_nameless".into(), json!({}));
    story.create(&nameless);
    let purchase = story.payment(500);
    let session = story.payment_session(&purchase, "plink_mystery");
    story.checkout("completed", &session);
    // Enough webhooks to judge by, and no cancellation among them.
    for _ in 0..200 {
        story.customer_event("updated", json!({}));
    }
    story.livemode = true;
    story.subscribe("price_pro");
    let sending = story.events.iter().map(|event| node.webhook(event.to_string()).into_future());
    sending
        .collect::<tokio::task::JoinSet<_>>()
        .join_all()
        .await
        .into_iter()
        .for_each(|reply| _ = reply.ok());
    grant(&node, "bob", "pro").await;
    database.execute("UPDATE grantbook.sync_outbox SET queued_at = now() - interval '1 hour'").await;

    check(
        &node,
        &[
            ("failed_events", "fail", &failed["id"].to_string()),
            ("unknown_prices", "warn", "price_mystery"),
            ("unlinked_customers", "warn", "stripe:cus_nameless"),
            ("unknown_purchases", "warn", &session.id),
            ("unsettled", "warn", &subscription.id),
            ("reversed_payments", "warn", "ann"),
            ("stripe_webhook", "warn", "snapshot"),
            ("mode", "warn", "other mode"),
            ("event_types", "warn", "no customer.subscription.deleted"),
            ("webhook_a", "warn", "worker is running"),
        ],
    )
    .await;
    assert_eq!(node.get("/v1/doctor?probe=false").await.ok()["status"], "fail");
}

pub(super) async fn check(node: &Node, want: &[(&str, &str, &str)]) {
    let found = troubles(node).await;
    for (check, status, words) in want {
        assert_eq!(found[check]["status"], *status, "{check} in {found}");
        assert!(found[check]["remedy"].is_string());
        says(&found[check], words);
    }
}

/// The warnings and failures, by check.
pub(super) async fn troubles(node: &Node) -> Value {
    let diagnosis = node.get("/v1/doctor").await.ok();
    let all = list(&diagnosis["integrations"]).iter().chain(list(&diagnosis["findings"]));
    let bad = all.filter(|finding| finding["status"] == "warn" || finding["status"] == "fail");
    bad.map(|finding| (crate::spine::text(&finding["check"]), finding.clone())).collect()
}
