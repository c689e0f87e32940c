//! Reconcile against an imitation of Stripe that is not our own, driven by the official SDK.

use grantbook_testkit::node::WEBHOOK_SECRET;
use grantbook_testkit::{Database, Localstripe, Node, Receiver, wait};
use reqwest::Method;
use serde_json::json;

use super::{caught_up, reconcile_command};
use crate::spine::{database, has, list, node_on, text};

/// Every third subscribes to basic and the rest to pro, and every seventh cancels.
const SUBSCRIBE: &str = "
for plan in ['price_basic', 'price_pro']:
    stripe.Plan.create(id=plan, amount=1000, currency='usd', interval='month', product={'name': plan})
for n in range(COUNT):
    card = stripe.Token.create(card={'number': '4242424242424242', 'exp_month': 12, 'exp_year': 2099, 'cvc': '123'})
    customer = stripe.Customer.create(source=card.id, metadata={'subject_id': f'user{n:03}'})
    made = stripe.Subscription.create(customer=customer.id, items=[{'plan': 'price_pro' if n % 3 else 'price_basic'}])
    if n % 7 == 0:
        stripe.Subscription.cancel(made.id)
";

#[tokio::test]
async fn subscriptions_made_while_grantbook_was_off_are_backfilled() {
    let (mut node, database, stripe) = start().await;
    node.terminate().await;
    stripe.run_sdk(&SUBSCRIBE.replace("COUNT", "250")).await;
    node.restart().await;

    assert_eq!(seats(&database).await, want(0));
    reconcile_command(&node, &["--apply"], 0).await;
    assert_eq!(seats(&database).await, want(250));
    has(&reconcile_command(&node, &[], 0).await, json!({"outcome": "clean", "stripe": {"count": 0}}));
}

#[tokio::test]
async fn with_one_webhook_in_five_dropped_every_subject_is_restored() {
    let ((node, database, stripe), relay) = (start().await, Receiver::start());
    stripe.send_webhooks(&relay.url(), WEBHOOK_SECRET).await;
    stripe.run_sdk(&SUBSCRIBE.replace("COUNT", "30")).await;
    let made = stripe.get("/v1/events?limit=1").await["total_count"].as_u64().expect("a count of events");
    wait::until_eq("every webhook is sent", made, async || relay.requests().len() as u64).await;

    let mut random = 7u64;
    for webhook in relay.requests() {
        random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        if !(random >> 33).is_multiple_of(5) {
            let signature = webhook.header("stripe-signature").expect("a signature");
            let call = node.call(Method::POST, "/webhooks/stripe").anonymous();
            call.header("stripe-signature", signature).body(webhook.body.clone()).await.ok();
        }
    }
    assert_ne!(seats(&database).await, want(30));

    let plan = reconcile_command(&node, &[], 2).await;
    assert!(list(&plan["stripe"]["listed"]).iter().any(|it| text(&it["kind"]) == "missed_event"), "{plan}");
    // Which are dropped depends on the order of sending, and could by chance be most of the cancellations.
    reconcile_command(&node, &["--apply", "--allow-mass-revoke"], 0).await;
    assert_eq!(seats(&database).await, want(30));
    has(&reconcile_command(&node, &[], 0).await, json!({"outcome": "clean"}));
}

/// The node has had its first catch-up, so only a reconcile can bring what is made afterwards.
async fn start() -> (Node, Database, Localstripe) {
    let (database, stripe) = tokio::join!(database(), Localstripe::start());
    let node = node_on(&database).envs(stripe.env()).start().await;
    caught_up(&database).await;
    (node, database, stripe)
}

async fn seats(database: &Database) -> Vec<String> {
    let sql = "SELECT subject_id || ' ' || value FROM grantbook.entitlements
               WHERE entitlement_key = 'seats' AND status = 'active' ORDER BY subject_id";
    database.column(sql).await
}

fn want(count: usize) -> Vec<String> {
    (0..count)
        .filter(|n| n % 7 != 0)
        .map(|n| format!("user{n:03} {}", if n % 3 == 0 { 2 } else { 5 }))
        .collect()
}
