//! OpenFeature's remote evaluation protocol.

use grantbook_testkit::node::SERVICE_TOKEN;
use grantbook_testkit::{Node, Postgres};
use serde_json::{Value, json};

use super::{catalog, python};
use crate::support::BINARY;

const FLAGS: &str = "/ofrep/v1/evaluate/flags";
const PROVIDER: &str = r#"
import json, sys
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext

given = json.load(sys.stdin)
api.set_provider(OFREPProvider(given["url"], timeout=60, headers_factory=lambda: {"Authorization": "Bearer " + given["token"]}))
client, answers = api.get_client(), []
for subject, flag, default, _ in given["cases"]:
    getter = client.get_boolean_details if isinstance(default, bool) else client.get_integer_details
    got = getter(flag, default, EvaluationContext(subject, {"plan": "pro"}))
    answers.append([got.value, got.error_code.value if got.error_code else got.variant, got.flag_metadata.get("code")])
json.dump(answers, sys.stdout)
"#;

async fn start() -> Node {
    let node = Node::start(BINARY, &Postgres::shared().database().await.url(), &catalog()).await;
    for (subject, plan) in [("ada", "pro"), ("acme", "big"), ("eve", "pro")] {
        node.post(&format!("/v1/subjects/{subject}/grants"), json!({"plan": plan, "reason": "a test"}))
            .await
            .ok();
    }
    node.post("/v1/subjects/eve/blocks", json!({"reason": "a test"})).await.ok();
    node
}

fn context(subject: &str) -> Value {
    json!({"context": {"targetingKey": subject}})
}

#[tokio::test]
async fn the_official_provider_reads_features_as_typed_flags() {
    let node = start().await;
    node.post("/v1/subjects/acme/consume", json!({"feature": "api_calls", "amount": 10})).await.ok();
    // The subject, the flag, the caller's default; and the value, the variant or error, and the code.
    let cases = json!([
        ["ada", "reports", false, [true, "on", "ok"]],
        ["bob", "reports", true, [false, "off", "not_entitled"]],
        ["eve", "reports", true, [false, "off", "blocked"]],
        ["ada", "seats", -1, [5, "limited", "ok"]],
        ["bob", "seats", -1, [0, "off", "not_entitled"]],
        ["eve", "seats", -1, [0, "off", "blocked"]],
        ["acme", "seats", -1, [9_007_199_254_740_991_u64, "unlimited", "ok"]],
        ["ada", "api_calls", -1, [50_000, "limited", "ok"]],
        ["acme", "api_calls", -1, [10, "limited", "quota_exceeded"]],
        ["ada", "seats", false, [false, "TYPE_MISMATCH", null]],
        ["ada", "report", false, [false, "FLAG_NOT_FOUND", null]],
        [null, "reports", false, [false, "TARGETING_KEY_MISSING", null]],
        ["a\nb", "reports", false, [false, "INVALID_CONTEXT", null]],
    ]);
    let answers = python(PROVIDER, &json!({"url": node.url(), "token": SERVICE_TOKEN, "cases": cases})).await;
    for (index, case) in cases.as_array().unwrap().iter().enumerate() {
        assert_eq!(answers[index], case[3], "{case}");
    }
}

#[tokio::test]
async fn bulk_evaluation_has_an_etag_that_follows_the_answer() {
    let node = start().await;
    let first = node.post(FLAGS, context("ada")).service().await;
    let etag = first.header("etag").unwrap().to_owned();
    let flags = first.ok()["flags"].as_array().unwrap().clone();
    assert_eq!(flags.len(), 6);
    for flag in flags {
        let path = format!("{FLAGS}/{}", flag["key"].as_str().unwrap());
        assert_eq!(node.post(&path, context("ada")).service().await.ok(), flag);
    }

    let again =
        async |subject, tag: &str| node.post(FLAGS, context(subject)).header("if-none-match", tag).await;
    node.post("/v1/subjects/bob/grants", json!({"plan": "basic", "reason": "a test"})).await.ok();
    for tag in [etag.clone(), format!("\"other\", W/{etag}"), etag.replace('"', "")] {
        let reply = again("ada", &tag).await;
        assert_eq!((reply.status, reply.header("etag"), reply.body.len()), (304, Some(etag.as_str()), 0));
    }
    assert_eq!(again("bob", &etag).await.status, 200);
    node.post("/v1/subjects/ada/grants", json!({"plan": "course", "reason": "a test"})).await.ok();
    assert_eq!(again("ada", &etag).await.status, 200);
}

#[tokio::test]
async fn refusals_have_the_protocols_shape_and_confinement_holds() {
    let node = start().await;
    node.put("/v1/organisations/acme/members/kim", json!({})).await.ok();
    let confined = json!({"name": "acme", "scopes": ["read"], "organisation": "acme"});
    let confined = node.post("/v1/credentials", confined).await.ok();
    for (path, key) in [(FLAGS.to_owned(), Value::Null), (format!("{FLAGS}/seats"), json!("seats"))] {
        for (body, code) in [
            ("", "PARSE_ERROR"),
            ("{", "PARSE_ERROR"),
            ("{}", "TARGETING_KEY_MISSING"),
            (r#"{"context": {"targetingKey": ""}}"#, "TARGETING_KEY_MISSING"),
            (r#"{"context": {"targetingKey": 7}}"#, "INVALID_CONTEXT"),
        ] {
            let failure = node.post(&path, json!({})).body(body).await.expect(400);
            assert_eq!((&failure["errorCode"], &failure["key"]), (&json!(code), &key), "{body}");
            assert!(failure["errorDetails"].is_string());
        }
        assert_eq!(node.post(&path, context("ada")).anonymous().await.status, 401);

        let ask = |subject| node.post(&path, context(subject)).token(confined["token"].as_str().unwrap());
        assert_eq!((ask("acme").await.status, ask("kim").await.status), (200, 200));
        assert_eq!(ask("ada").await.expect(403), ask("nobody").await.expect(403));
    }
}
