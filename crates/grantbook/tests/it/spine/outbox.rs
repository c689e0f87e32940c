//! The worker, with outbound webhooks as its targets.

use std::time::Duration;

use grantbook_testkit::{Fault, Receiver, Reply, Story, wait};
use serde_json::json;

use super::{count, database, drained, grant, has, list, node_on, says, webhook_target};

#[tokio::test]
async fn a_hanging_target_holds_up_neither_another_nor_the_webhook() {
    let (database, hanging, well) = (database().await, Receiver::start(), Receiver::start());
    hanging.fail_next(usize::MAX, Fault::Hang);
    let node =
        node_on(&database).envs(webhook_target("A", &hanging.url())).envs(webhook_target("B", &well.url()));
    let node = node.start().await;
    grant(&node, "first", "pro").await;
    hanging.wait_for(1).await;
    for subject in ["ann", "bob", "cat"] {
        node.deliver(&Story::of(subject).subscribe("price_pro").1).await;
    }
    let done = async || count(&database, "sync_outbox WHERE target = 'webhook_b' AND status = 'done'").await;
    wait::until_eq("the other target has everything", 4, done).await;
    assert_eq!(count(&database, "sync_outbox WHERE target = 'webhook_a' AND status = 'pending'").await, 4);
}

#[tokio::test]
async fn retry_after_holds_back_the_whole_target() {
    let (database, receiver) = (database().await, Receiver::start());
    receiver.fail_next(1, Fault::rate_limit(2));
    let node = node_on(&database).envs(webhook_target("A", &receiver.url())).start().await;
    grant(&node, "ann", "pro").await;
    receiver.wait_for(1).await;
    grant(&node, "bob", "pro").await;
    let requests = receiver.wait_for(3).await;
    // A least wait, which a slow machine can only lengthen.
    assert!(requests[1].received_at - requests[0].received_at >= Duration::from_secs(2));
    drained(&database).await;
}

#[tokio::test]
async fn a_row_that_keeps_failing_is_given_up_listed_and_retried() {
    let (database, receiver) = (database().await, Receiver::start());
    receiver.answer(Reply::new(500));
    let setup = node_on(&database).envs(webhook_target("A", &receiver.url()));
    let node = setup.env("GRANTBOOK_OUTBOX_GIVE_UP_AFTER", "1s").start().await;
    grant(&node, "ann", "pro").await;
    let failed = wait::for_some("a failed row", async || {
        list(&node.get("/v1/outbox?status=failed").await.ok()["data"]).first().cloned()
    })
    .await;
    has(&failed, json!({"target": "webhook_a", "subject_id": "ann", "attempts": receiver.requests().len()}));
    says(&failed["last_error"], "500");
    assert_eq!(
        count(&database, "activity WHERE action = 'sync_failed' AND actor = 'system:outbox'").await,
        1
    );
    let doctor = node.get("/v1/doctor").await.ok();
    has(&doctor["integrations"][3], json!({"check": "webhook_a", "status": "fail"}));
    says(&doctor["integrations"][3]["remedy"], "grantbook outbox retry");

    receiver.answer(Reply::new(200));
    assert_eq!(node.post("/v1/outbox/retry", json!({"target": "another"})).await.ok()["retried"], 0);
    assert_eq!(node.post("/v1/outbox/retry", json!({"id": failed["id"]})).await.ok()["retried"], 1);
    wait::until_eq("it is delivered", 1, async || {
        count(&database, "sync_outbox WHERE status = 'done'").await
    })
    .await;
}
