//! A saved event that is damaged never stands for the one that Stripe sent. Every payload here is synthetic.

use grantbook_testkit::Story;
use grantbook_testkit::stripe::{DAY, now};
use serde_json::{Value, json};

use super::{assert_says, run};
use crate::spine::{count, each, has, says, tier};
use crate::support::start;

fn altered(event: &Value, pointer: &str, value: Value) -> Value {
    let mut event = event.clone();
    *event.pointer_mut(pointer).expect(pointer) = value;
    event
}

#[tokio::test]
async fn one_that_cannot_be_read_in_full_is_named_and_not_stored() {
    let (node, database) = start().await;
    let [ada, ben] = ["ada", "ben"].map(|subject| Story::of(subject).subscribe("price_pro").1);
    let damaged = [
        altered(&ada, "/data/object/items/data/0/quantity", json!("one")),
        altered(&ada, "/data/object/cancel_at", json!("2020-01-01")),
        altered(&ada, "/data/object/created", json!(now() * 1000)),
        altered(&ada, "/data/object/metadata", json!("{\"subject_id\": \"ada\"}")),
        altered(&ada, "/data/object/metadata", json!({"subject_id": 17.0})),
        altered(&ada, "/data/object/metadata", json!({"subject_id": "17.0"})),
        altered(&ada, "/data/object/status", json!("Active")),
        altered(&ada, "/livemode", json!("true")),
        altered(&altered(&ada, "/type", json!("charge.refunded")), "/data/object", json!("{}")),
    ];
    let answer = node.post("/v1/stripe/events", json!({"events": damaged})).await.ok();
    has(&answer, json!({"processed": 0, "ignored": 0, "failed": 9}));
    assert_eq!(each(&answer["failures"], "index"), json!([0, 1, 2, 3, 4, 5, 6, 7, 8]));

    let output = run(&node, "import events -", &[], &format!("{ben}\n{}", damaged[1])).await;
    assert_says(&output, 1, "line 2: evt_");
    says(&output.stderr, "`cancel_at` is not Unix seconds");
    says(&output.stdout, "1 processed, 0 ignored, 1 failed");

    let in_milliseconds = altered(&ada, "/created", json!(now() * 1000));
    let output = run(&node, "import events -", &[], &format!("{in_milliseconds}\n{ben}")).await;
    assert_says(&output, 1, "line 1: evt_");
    says(&output.stdout, "1 failed, 1 here already");

    let ahead = altered(&ada, "/created", json!(now() + 2 * DAY));
    says(
        node.post("/v1/stripe/events", json!({"events": [ahead]})).await.expect(422),
        "events[0]: `created` is",
    );
    assert_says(&run(&node, "import events -", &[], &format!("\n{ahead}")).await, 1, "line 2: `created` is");
    assert_eq!(count(&database, "stripe_events").await, 1);
    has(&node.deliver(&ada).await, json!({"processed": true}));
}

#[tokio::test]
async fn a_stored_copy_that_had_no_effect_gives_way_to_the_true_one() {
    let (node, database) = start().await;
    let event = Story::of("ada").subscribe("price_pro").1;
    let mut damaged = altered(&event, "/data/object/items/data/0/quantity", json!("one"));
    damaged["data"]["object"]["description"] = "personal".into();
    // The webhook stores whatever is signed, as the import once did.
    has(&node.deliver(&damaged).await, json!({"reason": "failed"}));
    has(&node.deliver(&damaged).await, json!({"reason": "duplicate_event"}));
    has(&node.deliver(&event).await, json!({"processed": true}));
    has(&node.deliver(&event).await, json!({"reason": "duplicate_event"}));
    assert_eq!(tier(&node, "ada").await, "pro");

    let rows = async || {
        database
            .column("SELECT concat_ws(' ', event_id, status) FROM grantbook.stripe_events ORDER BY seq")
            .await
    };
    let id = event["id"].as_str().unwrap();
    let expected = [format!("{id}@3 ignored"), format!("{id} processed")];
    assert_eq!(rows().await, expected);
    for tampering in ["SELECT", "DELETE FROM grantbook.stripe_events"] {
        database.execute(tampering).await;
        node.post("/internal/rebuild", json!({})).await.ok();
        assert_eq!(rows().await, expected);
    }
    node.post("/v1/subjects/ada/erase", json!({})).await.ok();
    assert_eq!(count(&database, "payloads WHERE body LIKE '%personal%'").await, 0);
}

#[tokio::test]
async fn the_webhook_takes_what_an_import_refuses() {
    let (node, _database) = start().await;
    let event = Story::of("ada").subscribe("price_pro").1;
    let event = altered(&event, "/data/object/metadata", json!({"subject_id": 17.0}));
    assert_says(&run(&node, "import events -", &[], &event.to_string()).await, 1, "is the number 17.0");
    has(&node.deliver(&event).await, json!({"processed": true}));
}
