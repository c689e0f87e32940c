//! Why a subject has access, at any time and as far as was known.

use grantbook_testkit::stripe::{DAY, Shape, Story, rfc3339};
use serde_json::{Value, json};

use crate::spine::{each, has, list, says, text};
use crate::support::{CATALOG, start};

#[tokio::test]
async fn explain_and_history_tell_the_story_and_what_was_known_of_it() {
    let (node, _database) = start().await;
    let mut story = Story::new(1, Shape::Basil);
    let day = |day: i64| rfc3339(Story::START + day * DAY);
    let mut subscription = story.subscribe("price_basic").0;
    story.wait(5 * DAY).update(&mut subscription, |it| it.items[0].price = "price_pro".into());
    let failed = story.wait(5 * DAY).update(&mut subscription, |it| it.status = "past_due");
    node.deliver_all(&story.events).await;
    let unpaid_seq = node.get("/readyz").await.ok()["seq"].take();
    node.deliver(&story.wait(10 * DAY).update(&mut subscription, |it| it.status = "active")).await;
    node.put("/v1/catalog", json!({"source": CATALOG.replace("seats = 5", "seats = 6")})).await.ok();

    let path = format!("/v1/subjects/{}", story.subject);
    let seats = async |query: String| -> Value {
        let explanation = node.get(&format!("{path}/explain?{query}")).service().await.ok();
        list(&explanation["features"]).iter().find(|it| it["key"] == "seats").expect("every feature").clone()
    };
    let in_grace = seats(format!("at={}", day(12))).await;
    has(&in_grace, json!({"allowed": true, "value": 6, "next_change": {"at": day(17), "value": null}}));
    let reason = list(&in_grace["reasons"]).iter().find(|it| it["in_force"] == true).expect("a reason");
    has(reason, json!({"rule": "past_due_grace", "plan": "pro", "source_ref": subscription.id}));
    assert_eq!(reason["events"][0]["id"], failed["id"]);
    says(text(&reason["sentence"]), &subscription.id);
    has(&seats(format!("at={}", day(18))).await, json!({"allowed": false}));
    has(&seats(String::new()).await, json!({"allowed": true, "next_change": null}));

    has(&seats(format!("as_of_seq={unpaid_seq}")).await, json!({"allowed": false}));
    has(&seats(format!("as_of_seq={unpaid_seq}&at={}", day(6))).await, json!({"allowed": true, "value": 5}));
    has(&seats(format!("as_of_seq=2&at={}", day(6))).await, json!({"allowed": false, "reasons": []}));
    let beyond = node.get(&format!("{path}/explain?as_of_seq=999")).await;
    assert!((400..500).contains(&beyond.status), "{beyond:?}");

    let history = node.get(&format!("{path}/history")).service().await.ok();
    assert_eq!(each(&history["data"], "change"), json!(["started", "changed", "lapsed", "resumed"]));
    assert_eq!(each(&history["data"], "at"), json!([0, 5, 17, 20].map(day)));
}
