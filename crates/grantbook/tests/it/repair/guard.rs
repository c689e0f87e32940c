//! A wrong key looks like every customer leaving at once.

use grantbook_testkit::FakeStripe;
use grantbook_testkit::process::Output;
use serde_json::json;

use super::{mend, reconcile, reconcile_command, refusal, subscriber, with_stripe};
use crate::spine::{count, has, node_on, says, tier};
use crate::support::CATALOG;

const ENTITLED: &str = "entitlements WHERE entitlement_key = 'reports' AND status = 'active'";

#[tokio::test]
async fn another_accounts_key_is_stopped_cheaply_and_the_right_one_undoes_a_forced_run() {
    let (right, database, stripe) = with_stripe(CATALOG).await;
    for n in 0..30 {
        right.deliver_all(&subscriber(&stripe, &format!("user{n}"), "price_pro").0.events).await;
    }
    let other = FakeStripe::start();
    let wrong = node_on(&database).envs(other.env()).start().await;

    let report = reconcile_command(&wrong, &["--apply"], 2).await;
    has(&report, json!({"outcome": "stopped", "applied": false, "mass_revoke": true, "losing": 30}));
    says(&report["notes"], "another account's");
    assert_eq!(other.requests_matching("/subscriptions/").len(), 25);
    assert_eq!(count(&database, ENTITLED).await, 30);

    let forced = reconcile(&wrong, json!({"apply": true, "allow_mass_revoke": true})).await;
    has(&forced, json!({"outcome": "repaired"}));
    assert_eq!(count(&database, ENTITLED).await, 0);
    mend(&right, json!({})).await;
    assert_eq!(count(&database, ENTITLED).await, 30);
}

#[tokio::test]
async fn what_one_key_fetched_is_not_resumed_with_another() {
    let (right, database, stripe) = with_stripe(CATALOG).await;
    subscriber(&stripe, "ann", "price_pro");
    let other = FakeStripe::start();
    subscriber(&other, "outsider", "price_pro");
    other.fail_matching("/refunds", 1, refusal());
    let wrong = node_on(&database).envs(other.env()).start().await;
    wrong.post("/internal/reconcile", json!({})).await.expect(503);

    has(&reconcile(&right, json!({"apply": true})).await, json!({"outcome": "repaired", "resumed": false}));
    assert_eq!([tier(&right, "ann").await, tier(&right, "outsider").await], ["pro", "free"]);
}

#[tokio::test]
async fn a_key_that_stripe_refuses_is_an_error_and_revokes_nothing() {
    let (node, database, stripe) = with_stripe(CATALOG).await;
    node.deliver_all(&subscriber(&stripe, "ann", "price_pro").0.events).await;
    // With no STRIPE_LIVEMODE, the key gives the mode.
    let setup = node_on(&database).without("STRIPE_LIVEMODE").envs(stripe.env());
    let refused = setup.env("STRIPE_SECRET_KEY", "sk_test_revoked9999").start().await;
    let Output { status, stderr: error, .. } = refused.cli(&["reconcile", "--apply"]).await;
    assert_eq!(status, 1);
    says(&error, "does not accept the secret key");
    assert!(!(error + &refused.logs()).contains("sk_test"));
    assert_eq!(tier(&refused, "ann").await, "pro");
}
