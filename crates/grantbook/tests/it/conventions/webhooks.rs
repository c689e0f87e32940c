//! Outbound webhooks, from a change in the log to Standard Webhooks' own verifier.

use std::collections::BTreeMap;

use grantbook_testkit::{Fault, Node, Postgres, Receiver, Request, Story, wait};
use serde_json::{Value, json};

use super::{catalog, python};
use crate::support::BINARY;

const SECRETS: [&str; 2] =
    ["whsec_c3ludGhldGljLXNlY3JldC1mb3ItdGVzdHMtMDAx", "whsec_c3ludGhldGljLXNlY3JldC1mb3ItdGVzdHMtMDAy"];
const OTHER_SECRET: &str = "whsec_c3ludGhldGljLXNlY3JldC1mb3ItdGVzdHMtMDAz";
const VERIFIER: &str = r#"
import json, sys
from standardwebhooks import Webhook, WebhookVerificationError

def accepts(secret, message):
    try:
        return Webhook(secret).verify(message["body"], message["headers"]) == json.loads(message["body"])
    except WebhookVerificationError:
        return False

given = json.load(sys.stdin)
json.dump([sum(accepts(secret, message) for message in given["messages"]) for secret in given["secrets"]], sys.stdout)
"#;

fn id(request: &Request) -> String {
    request.header("webhook-id").unwrap().to_owned()
}

/// One of each id, in the log's order.
fn messages(receiver: &Receiver) -> Vec<Value> {
    let by_id: BTreeMap<_, _> = receiver.requests().iter().map(|it| (id(it), it.json())).collect();
    let mut messages: Vec<_> = by_id.into_values().collect();
    messages.sort_by_key(|message| message["seq"].as_u64());
    messages
}

#[tokio::test]
async fn every_kind_is_signed_retried_under_its_id_and_never_sent_again() {
    let (receiver, database) = (Receiver::start(), Postgres::shared().database().await);
    let node = Node::builder(BINARY, &database.url())
        .catalog(&catalog())
        .env("GRANTBOOK_WEBHOOK_CRM_URL", format!("{}/hook", receiver.url()))
        .env("GRANTBOOK_WEBHOOK_CRM_SECRET", SECRETS.join(","))
        .start()
        .await;
    receiver.fail_next(1, Fault::status(500));

    let mut story = Story::of("ada");
    let (mut subscription, created) = story.wait(-60).subscribe("price_big");
    node.deliver(&created).await;
    node.post("/v1/subjects/ada/consume", json!({"feature": "api_calls", "amount": 8})).await.ok();
    let key_id = node.get("/v1/subjects/ada/keys").await.ok()["data"][0]["id"].clone();
    node.delete(&format!("/v1/keys/{}", key_id.as_str().unwrap())).await.ok();
    for status in ["unpaid", "active"] {
        node.deliver(&story.wait(1).update(&mut subscription, |it| it.status = status)).await;
    }
    let waiting = "SELECT count(*) FROM grantbook.sync_outbox WHERE status <> 'done'";
    let drained = async || wait::until_eq("the outbox", ["0"], async || database.column(waiting).await).await;
    drained().await;

    let features = json!({"api_calls": 10, "public_docs": true, "seats": "unlimited"});
    let mut expected = BTreeMap::from([
        ("entitlement.changed", json!({"plans": ["big"], "entitlements": features})),
        ("entitlement.lapsed", json!({"plans": [], "entitlements": {"public_docs": true}})),
        ("entitlement.resumed", json!({"plans": ["big"], "entitlements": features})),
        ("key.provisioned", json!({"key_id": key_id})),
        ("key.revoked", json!({"key_id": key_id})),
        ("usage.threshold_crossed", json!({"feature": "api_calls", "percent": 80, "used": 8, "limit": 10})),
    ]);
    for mut message in messages(&receiver) {
        let mut data =
            expected.remove(message["type"].as_str().unwrap()).unwrap_or_else(|| panic!("{message}"));
        (data["subject_id"], data["seq"]) = ("ada".into(), message["seq"].clone());
        message["data"].as_object_mut().unwrap().remove("period");
        assert_eq!(message["data"], data);
        let after = message["seq"].as_u64().unwrap() - 1;
        let event = &node.get(&format!("/v1/events?after={after}&limit=1")).await.ok()["data"][0];
        assert_eq!((&event["at"], &event["subject_id"]), (&message["timestamp"], &json!("ada")));
    }
    assert_eq!(expected, BTreeMap::new(), "these never came");

    let requests = receiver.take_requests();
    let retry = requests[1..].iter().find(|request| id(request) == id(&requests[0])).expect("a retry");
    assert_eq!(retry.body, requests[0].body);
    let message = |request: &Request| {
        let headers =
            ["webhook-id", "webhook-timestamp", "webhook-signature"].map(|it| (it, request.header(it)));
        json!({"body": request.text(), "headers": BTreeMap::from(headers)})
    };
    let given = json!({"secrets": [SECRETS[0], SECRETS[1], OTHER_SECRET], "messages": Vec::from_iter(requests.iter().map(message))});
    assert_eq!(python(VERIFIER, &given).await, json!([requests.len(), requests.len(), 0]));

    // The grant shows that the worker is still sending.
    node.post("/internal/rebuild", json!({})).await.ok();
    node.post("/internal/reconcile/subject/ada", json!({})).await.ok();
    node.post("/v1/subjects/bob/grants", json!({"plan": "basic", "reason": "a test"})).await.ok();
    drained().await;
    assert_eq!(
        Vec::from_iter(messages(&receiver).iter().map(|it| it["data"]["subject_id"].clone())),
        ["bob"]
    );
}
