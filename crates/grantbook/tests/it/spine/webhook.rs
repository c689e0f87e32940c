//! The webhook, and the log behind it.

use grantbook_testkit::node::WEBHOOK_SECRET;
use grantbook_testkit::stripe::{self, DAY, Shape, Story};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::{count, database, has, node_on, says, text, tier};
use crate::support::{CATALOG, start};

#[tokio::test]
async fn only_a_fresh_signature_by_one_of_the_secrets_is_taken() {
    let database = database().await;
    let node =
        node_on(&database).env("STRIPE_WEBHOOK_SECRET", format!("whsec_old, {WEBHOOK_SECRET}")).start().await;
    let (body, now) = (stripe::body(&Story::of("ann").subscribe("price_pro").1), stripe::now());
    let send = |header: &str| {
        let call = node.call(Method::POST, "/webhooks/stripe").anonymous();
        call.header("stripe-signature", header).body(body.clone())
    };
    let right = stripe::sign(&body, WEBHOOK_SECRET, now);
    for header in [
        "",
        "nonsense",
        &stripe::sign(&body, "whsec_another", now),
        &stripe::sign(&body, WEBHOOK_SECRET, now - 301),
        &stripe::sign(&[&body[..], b" "].concat(), WEBHOOK_SECRET, now),
        &right.replace("v1=", "v0="),
    ] {
        assert_eq!(send(header).await.expect(400)["error"]["code"], "invalid_signature", "{header}");
    }
    node.webhook("{not json").await.expect(400);
    assert_eq!(count(&database, "payloads").await, 0);

    let old = stripe::sign(&body, "whsec_old", now - 100);
    has(&send(&old).await.ok(), json!({"received": true, "processed": true}));
    let rolled = right.replace("v1=", &format!("v1={},v1=", "0".repeat(64)));
    has(&send(&rolled).await.ok(), json!({"processed": false, "reason": "duplicate_event"}));
    assert_eq!(tier(&node, "ann").await, "pro");
}

#[tokio::test]
async fn of_many_copies_at_two_nodes_one_is_processed() {
    let (first, database) = start().await;
    let second = node_on(&database).start().await;
    let (event, mut copies) = (Story::today().subscribe("price_pro").1, JoinSet::new());
    for api in [first.api(), second.api()].into_iter().cycle().take(24) {
        let event = event.clone();
        copies.spawn(async move { api.deliver(&event).await });
    }
    let answers = copies.join_all().await;
    assert_eq!(answers.iter().filter(|answer| answer["processed"] == true).count(), 1);
    assert_eq!(answers.iter().filter(|answer| answer["reason"] == "duplicate_event").count(), 23);
    assert_eq!(count(&database, "log WHERE kind = 'stripe'").await, 1);
}

#[tokio::test]
async fn an_authentic_event_without_effect_is_stored_and_says_why() {
    let (node, database) = start().await;
    let mut story = Story::of("ann");
    let snapshot = story.subscribe("price_pro").1;
    let unreadable = |object| json!({"object": object, "id": null});
    let cases = [
        (story.event("product.created", json!({"id": "prod_1"}), None), "ignored", "type"),
        (story.event("charge.refunded", json!({"id": "ch_1"}), None), "ignored", "payment_intent"),
        (story.event("customer.subscription.updated", unreadable("subscription"), None), "failed", "id"),
        (story.event("checkout.session.completed", unreadable("checkout.session"), None), "failed", "id"),
        (story.thin(&snapshot), "ignored", "snapshot endpoint"),
        (changed(|it| it.livemode = true), "ignored", "livemode"),
        (changed(|it| it.account = Some("acct_other".into())), "ignored", "Connect account"),
    ];
    for (event, reason, why) in cases {
        let receipt = node.deliver(&event).await;
        has(
            &receipt,
            json!({"received": true, "event_id": event["id"], "processed": false, "reason": reason}),
        );
        says(&receipt["detail"], why);
        let row = format!("stripe_events WHERE event_id = '{}' AND status = '{reason}'", text(&event["id"]));
        assert_eq!(count(&database, &format!("{row} AND error_message LIKE '%{why}%'")).await, 1);
    }
    assert_eq!(tier(&node, "ann").await, "free");
}

#[tokio::test]
async fn with_a_connect_account_only_its_events_count() {
    let node = node_on(&database().await).env("STRIPE_ACCOUNT", "acct_ours").start().await;
    for (account, want) in [(None, "free"), (Some("acct_other"), "free"), (Some("acct_ours"), "pro")] {
        node.deliver(&changed(|it| it.account = account.map(Into::into))).await;
        assert_eq!(tier(&node, "ann").await, want, "{account:?}");
    }
}

#[tokio::test]
async fn bodies_are_kept_byte_for_byte_and_the_log_cannot_be_changed() {
    let (mut node, database) = start().await;
    let odd = "o'hara \"é\" 日本/%_\\;--";
    let mut story = Story::of(odd);
    let mut subscription = story.subscription(&["price_pro"]);
    subscription.metadata["note"] = json!("a NUL \0 and \u{1b}[31m");
    let bodies = [
        format!("\r\n {:#}\t\n", story.create(&subscription)),
        story.customer_event("created", json!({"subject_id": "nul\0inside"})).to_string(),
        story.event("odd\0type", json!({"id": "x\0"}), None).to_string(),
        r#"{"id":"evt_half","type":"product.created","created":1,"n":1.50e999,"n":"\ud800"}"#.to_owned(),
    ];
    for body in &bodies {
        node.webhook(body.as_str()).await.ok();
    }
    assert_eq!(database.column("SELECT body FROM grantbook.payloads ORDER BY seq").await, bodies);
    node.restart().await;
    assert_eq!(node.access(odd, None).await["reports"], true);
    assert_eq!(database.column("SELECT subject_id FROM grantbook.billing_subscriptions").await, [odd]);

    let pool = database.pool().await;
    for statement in [
        "UPDATE grantbook.log SET actor = 'me'",
        "DELETE FROM grantbook.log",
        "TRUNCATE grantbook.log",
        "UPDATE grantbook.payloads SET body = '{}'",
        "DELETE FROM grantbook.payloads",
        "TRUNCATE grantbook.payloads",
    ] {
        says(sqlx::query(statement).execute(&pool).await.expect_err(statement), "append-only");
    }
}

#[tokio::test]
async fn a_story_in_any_order_and_shape_gives_the_same_access_at_every_time() {
    let (node, _database) = start().await;
    for (seed, shape) in (0..).zip(Shape::ALL) {
        let mut story = Story::new(seed, shape);
        // Only its session says whose it is, and its first three events share a second.
        let mut subscription = story.subscription(&["price_basic"]);
        (subscription.metadata, subscription.status) = (json!({}), "incomplete");
        story.create(&subscription);
        story.update(&mut subscription, |it| it.status = "active");
        let session = story.subscription_session(&subscription);
        story.checkout("completed", &session);
        story.wait(5 * DAY).update(&mut subscription, |it| it.items[0].price = "price_pro".into());
        story.renew(&mut subscription);
        story.update(&mut subscription, |it| it.status = "past_due");
        story.wait(10 * DAY).update(&mut subscription, |it| it.status = "active");
        story.wait(DAY).cancel_at_period_end(&mut subscription);

        // Ids are random, so this shuffles; and the first three come again.
        story.events.sort_by_key(|event| event["id"].to_string());
        node.deliver_all(story.events.iter().chain(&story.events[..3])).await;
        for (day, seats) in [
            (-1, None),
            (0, Some(2)),
            (5, Some(5)),
            (36, Some(5)),
            (37, None),
            (40, Some(5)),
            (59, Some(5)),
            (60, None),
        ] {
            let access = node.access(&story.subject, Story::START + day * DAY).await;
            assert_eq!(access["seats"].as_u64(), seats, "{shape:?} on day {day}");
        }
        assert_eq!(node.access(&story.subject, None).await, json!({"public_docs": true}));
    }
}

#[tokio::test]
async fn a_guests_delayed_purchase_lasts_its_duration_less_a_dispute() {
    let catalog = CATALOG.replace("one_time = true", "one_time = true\nduration = \"30d\"");
    let node = node_on(&database().await).catalog(&catalog).start().await;
    let mut story = Story::new(1, Shape::Endive);
    let mut payment = story.payment(1000);
    payment.customer = None;
    let mut session = story.payment_session(&payment, "plink_course");
    session.payment_status = "unpaid";
    story.checkout("completed", &session);
    session.payment_status = "paid";
    story.wait(2 * DAY).checkout("async_payment_succeeded", &session);
    story.wait(DAY).refund(&mut payment, 400);
    story.wait(DAY).dispute("created", &payment, "needs_response");
    story.wait(DAY).dispute("closed", &payment, "won");
    node.deliver_all(story.events.iter().rev()).await;
    for (day, owns) in [(1, false), (2, true), (3, true), (4, false), (5, true), (31, true), (32, false)] {
        let access = node.access(&story.subject, Story::START + day * DAY).await;
        assert_eq!(access["course"] == true, owns, "on day {day}");
    }
}

/// Ann subscribes, in a story that was changed first.
fn changed(change: impl FnOnce(&mut Story)) -> Value {
    let mut story = Story::of("ann");
    change(&mut story);
    story.subscribe("price_pro").1
}
