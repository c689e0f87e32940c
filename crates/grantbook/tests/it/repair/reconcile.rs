//! What a reconcile finds and mends, in which scope, and how it goes on after an interruption.

use grantbook_testkit::wait;
use serde_json::json;

use super::{differences, mend, put, reconcile, refusal, story, subscriber, with_stripe};
use crate::spine::{count, each, has, log, says, tier};
use crate::support::{CATALOG, start};

#[tokio::test]
async fn a_dry_run_changes_nothing_an_apply_appends_and_both_are_audited() {
    let (node, database, stripe) = with_stripe(CATALOG).await;
    let (mut ann, mut cancelled) = subscriber(&stripe, "ann", "price_pro");
    let (mut bob, mut upgraded) = subscriber(&stripe, "bob", "price_basic");
    node.deliver_all(ann.events.iter().chain(&bob.events)).await;
    stripe.put_event(ann.wait(60).cancel(&mut cancelled));
    put(&stripe, &bob.wait(60).update(&mut upgraded, |it| it.items[0].price = "price_pro".into()));
    database
        .execute(
            "DELETE FROM grantbook.entitlements WHERE subject_id = 'bob' AND entitlement_key = 'public_docs'",
        )
        .await;
    let (before, rows) = (log(&node).await.len(), count(&database, "entitlements").await);

    let plan = reconcile(&node, json!({})).await;
    has(&plan, json!({"outcome": "drift", "applied": false, "losing": 1, "mass_revoke": false, "notes": []}));
    assert_eq!(differences(&plan["stripe"]), ["missed_event ann", "object_differs bob"]);
    assert_eq!(differences(&plan["tables"]), ["row_differs bob"]);
    assert_eq!(each(&plan["impact"]["subjects"], "subject_id"), json!(["ann", "bob"]));
    assert_eq!([tier(&node, "ann").await, tier(&node, "bob").await], ["pro", "basic"]);
    assert_eq!((log(&node).await.len(), count(&database, "entitlements").await), (before + 1, rows));

    mend(&node, json!({})).await;
    assert_eq!([tier(&node, "ann").await, tier(&node, "bob").await], ["free", "pro"]);
    assert_eq!(count(&database, "log WHERE kind = 'stripe' AND actor = 'admin'").await, 2);
    let audit = "SELECT actor || ' ' || (detail ->> 'outcome') FROM grantbook.activity WHERE source = 'reconcile' ORDER BY id";
    assert_eq!(database.column(audit).await, ["admin drift", "admin repaired", "admin clean"]);
    assert_eq!(count(&database, "staged").await, 0);
}

#[tokio::test]
async fn a_subject_or_a_customer_is_reconciled_alone() {
    let (node, _database, stripe) = with_stripe(CATALOG).await;
    let (mut ann, mut cancelled) = subscriber(&stripe, "ann", "price_pro");
    node.deliver_all(&ann.events).await;
    put(&stripe, &ann.wait(60).cancel(&mut cancelled));
    let bob = subscriber(&stripe, "bob", "price_pro").0;
    let bought_for_cat = subscriber(&stripe, "someone", "price_pro").1;
    node.post("/v1/subjects/cat/links", json!({"stripe_id": bought_for_cat.id, "reason": "r"})).await.ok();

    for (scope, tiers) in [
        (json!({"subject_id": "ann", "apply": true}), ["free", "free", "free"]),
        (json!({"customer": bob.customer, "apply": true}), ["free", "pro", "free"]),
        (json!({"subject_id": "cat", "apply": true}), ["free", "pro", "pro"]),
    ] {
        has(&reconcile(&node, scope).await, json!({"outcome": "repaired"}));
        assert_eq!([tier(&node, "ann").await, tier(&node, "bob").await, tier(&node, "cat").await], tiers);
    }
    assert!(
        stripe
            .requests()
            .iter()
            .all(|request| request.path.contains("cus_") || request.path.contains("sub_"))
    );
    says(&reconcile(&node, json!({"subject_id": "nobody"})).await["notes"], "no Stripe customer is known");
    says(node.post("/internal/reconcile", json!({"customer": "cus_typo"})).await.expect(404), "cus_typo");
}

#[tokio::test]
async fn the_subject_route_mends_its_rows_and_says_which() {
    let (node, database) = start().await;
    node.deliver(&story("ann").subscribe("price_pro").1).await;
    database.execute("UPDATE grantbook.entitlements SET value = '99' WHERE entitlement_key = 'seats'").await;
    let again = async || node.post("/internal/reconcile/subject/ann", json!({})).await.ok();
    let changes = json!([{"subject_id": "ann", "table": "entitlements", "row": "seats"}]);
    has(&again().await, json!({"changed": true, "changes": changes}));
    has(&again().await, json!({"changed": false}));
    assert_eq!(count(&database, "entitlements WHERE value = '99'").await, 0);
}

#[tokio::test]
async fn an_interrupted_run_goes_on_from_its_page() {
    let (mut node, database, stripe) = with_stripe(CATALOG).await;
    for n in 0..120 {
        subscriber(&stripe, &format!("user{n}"), "price_pro");
    }
    // The node is killed while it waits for the second page of customers.
    let held = stripe.hold("starting_after=cus_");
    let run = tokio::spawn(node.post("/internal/reconcile", json!({"apply": true})).try_send());
    held.reached().await;
    node.restart().await;
    assert!(run.await.expect("a task").is_err());
    // As if its lease had run out.
    database.execute("UPDATE grantbook.jobs SET due_at = now() WHERE name LIKE 'reconcile%'").await;
    // And Stripe refuses the second run the second page of subscriptions.
    stripe.fail_matching("starting_after=sub_", 1, refusal());
    node.post("/internal/reconcile", json!({"apply": true})).await.expect(503);
    assert_eq!(count(&database, "stripe_events").await, 0);

    let report = reconcile(&node, json!({"apply": true})).await;
    has(&report, json!({"outcome": "repaired", "resumed": true, "stripe": {"count": 240}}));
    assert_eq!(["/customers", "/subscriptions"].map(|list| stripe.requests_matching(list).len()), [3, 3]);
    assert_eq!(
        count(&database, "entitlements WHERE entitlement_key = 'reports' AND status = 'active'").await,
        120
    );
}

#[tokio::test]
async fn a_fetch_never_beats_a_webhook_that_raced_it() {
    let (node, _database, stripe) = with_stripe(CATALOG).await;
    // One webhook comes before the stale page is compared, and one after it has been appended.
    let mut stories = ["early", "late"].map(|subject| subscriber(&stripe, subject, "price_pro"));
    let held = stripe.hold("/subscriptions");
    let run = tokio::spawn(node.post("/internal/reconcile", json!({"apply": true})).into_future());
    held.reached().await;
    let now = grantbook_testkit::stripe::now();
    let [early, late] =
        stories.each_mut().map(|(story, it)| story.at(now).update(it, |it| it.status = "unpaid"));
    node.deliver(&early).await;
    wait::until("the reply is a second late", async || grantbook_testkit::stripe::now() > now).await;
    held.release();
    run.await.expect("a task").ok();
    assert_eq!([tier(&node, "early").await, tier(&node, "late").await], ["free", "pro"]);
    node.deliver(&late).await;
    assert_eq!(tier(&node, "late").await, "free");
}

#[tokio::test]
async fn a_webhook_that_comes_during_the_run_is_not_drift() {
    let (node, _database, stripe) = with_stripe(CATALOG).await;
    let ann = subscriber(&stripe, "ann", "price_pro").0;
    ann.events.iter().for_each(|event| stripe.put(event.clone()));
    let held = stripe.hold("/disputes");
    let run = tokio::spawn(node.post("/internal/reconcile", json!({})).into_future());
    held.reached().await;
    node.deliver_all(&ann.events).await;
    held.release();
    has(&run.await.expect("a task").ok(), json!({"outcome": "clean"}));
}
