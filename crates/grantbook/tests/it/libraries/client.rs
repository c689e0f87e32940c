//! The typed client: every route, ids in paths, and retries.

use std::time::Duration;

use grantbook_client::api::{
    Code, Consume, KeyAction, KeyStatus, KeyUpdate, MemberStatus, Membership, NewKey, Rotation, Ruling,
    UsageRecord, Verify,
};
use grantbook_client::{Client, Error};
use grantbook_core::{Digest, Timestamp, Value};
use grantbook_testkit::{Fault, HttpProxy, Port, Receiver, Reply};
use serde_json::json;

use super::{admin, issue, service};
use crate::support::start;

async fn used(client: &Client, subject: &str) -> u64 {
    client.usage(subject).await.unwrap().usage[0].used
}

#[tokio::test]
async fn every_method_reaches_its_route() {
    let (node, _database) = start().await;
    let client = admin(&node.url());

    let grant = client.grant("acme", &Ruling::plan("pro", "a pilot")).await.unwrap();
    let seats = client.check("acme", "seats").min_seq(grant.seq).await.unwrap();
    assert_eq!((seats.allowed, seats.value), (true, Some(Value::Number(5))));
    assert!(!client.check("acme", "seats").at(Timestamp::from_unix(1)).await.unwrap().allowed);
    assert_eq!(client.summary("acme").await.unwrap().labels["tier"], "pro");
    assert_eq!(client.entitlements("acme").await.unwrap().entitlements.len(), 5);
    assert_eq!(client.explain("acme").await.unwrap().features.len(), 6);
    assert_eq!(client.history("acme").await.unwrap()[0].change, "started");

    let member = client.set_member("acme", "ada", &Membership::default()).await.unwrap().value;
    assert_eq!(member.status, MemberStatus::Seated);
    assert_eq!(client.members("acme").await.unwrap(), [member]);
    assert_eq!(client.organisation("acme").await.unwrap().seats_held, 1);
    assert_eq!(client.resolve("ada").await.unwrap().organisation.unwrap(), "acme");
    client.remove_member("acme", "ada", "left & went").await.unwrap();
    assert_eq!(client.members("acme").await.unwrap(), []);
    node.post("/v1/allowlist", json!({"address": "example.com"})).await.ok();
    assert!(client.check_address("ada@example.com").await.unwrap().value.allowed);
    assert!(!client.check_address("ada@example.org").await.unwrap().value.allowed);

    let group = client.set_group("acme", "eu", &["paris"]).await.unwrap().value;
    assert_eq!(client.groups("acme").await.unwrap(), [group]);
    let (id, key) = issue(&client, "acme", &NewKey::new("first")).await;
    let mut update = KeyUpdate::default();
    update.groups = Some(vec!["eu".into()]);
    assert_eq!(client.update_key(&id, &update).await.unwrap().value.groups, ["eu"]);
    let mut verify = Verify::new(&key).feature("api_calls");
    verify.resource = Some("paris".into());
    assert_eq!(client.verify(&verify).await.unwrap().value.remaining, Some(49_999));
    verify.action = Some(KeyAction::Write);
    assert_eq!(client.verify(&verify).await.unwrap().value.code, Code::ReadOnly);
    assert!(client.consume("acme", &Consume::new("api_calls", 2)).await.unwrap().value.allowed);
    client.record_usage(&[UsageRecord::new("acme", "api_calls", 4)]).await.unwrap();
    assert_eq!(used(&client, "acme").await, 7);
    assert!(client.rotate_key(&id, &Rotation::default()).await.unwrap().value.key.is_some());
    assert!(matches!(client.claim_key(&id).await, Err(Error::Refused { status: 409, .. })));
    client.revoke_key(&id).await.unwrap();
    assert_eq!(client.key(&id).await.unwrap().status, KeyStatus::Revoked);

    let block = client.block("acme", &Ruling::feature("reports", "abuse")).await.unwrap().value;
    assert_eq!(client.check("acme", "reports").await.unwrap().code, Code::Blocked);
    client.end_block(&block.id, "").await.unwrap();
    client.end_grant(&grant.value.id, "the pilot is over").await.unwrap();
    assert_eq!(client.check("acme", "reports").await.unwrap().code, Code::NotEntitled);

    let keys: Vec<_> =
        (0..1000).map(|n| json!({"subject_id": "acme", "sha256": Digest::of(n.to_string())})).collect();
    node.post("/v1/keys/import", json!({"keys": keys})).await.ok();
    assert_eq!(client.keys("acme").await.unwrap().len(), 1002, "a list comes whole");

    let refused = service(&node.url()).grant("acme", &Ruling::plan("pro", "mine")).await.unwrap_err();
    assert!(matches!(&refused, Error::Refused { status: 403, code, .. } if code == "forbidden"), "{refused}");
}

#[tokio::test]
async fn any_id_stays_one_segment_of_the_path() {
    let (node, _database) = start().await;
    let client = admin(&node.url());
    for subject in [".", "..", "../keys", "a/b", "a\\b", "%2e", "a?b#c", "{}", "auth0|1 é+", "?min_seq=9"] {
        assert!(!client.check(subject, "reports").await.unwrap().allowed, "{subject}");
        client.grant(subject, &Ruling::plan("pro", "a test")).await.unwrap();
        let summary = client.summary(subject).await.unwrap();
        assert_eq!((summary.subject_id.as_str(), summary.labels["tier"].as_str()), (subject, "pro"));
    }
    for subject in ["", "a\nb", &"x".repeat(513)] {
        assert!(matches!(client.summary(subject).await, Err(Error::Invalid { .. })), "{subject:?}");
    }
}

#[tokio::test]
async fn a_retried_write_counts_once() {
    let (node, _database) = start().await;
    let (direct, proxy) = (admin(&node.url()), HttpProxy::start(&node.url()));
    let client = admin(&proxy.url());
    direct.grant("ada", &Ruling::plan("basic", "a test")).await.unwrap();
    let (_, key) = issue(&direct, "ada", &NewKey::new("k")).await;
    let lose_two_answers = || {
        proxy.take_requests();
        proxy.fail_next(1, Fault::ApplyThenReply(Reply::new(502)));
        proxy.fail_next(1, Fault::ApplyThenReply(Reply::new(503)));
    };

    lose_two_answers();
    assert_eq!(client.consume("ada", &Consume::new("api_calls", 5)).await.unwrap().value.remaining, Some(95));
    assert_eq!(proxy.requests().len(), 3);
    lose_two_answers();
    assert_eq!(
        client.verify(&Verify::new(&key).feature("api_calls")).await.unwrap().value.remaining,
        Some(94)
    );
    lose_two_answers();
    client.record_usage(&[UsageRecord::new("ada", "api_calls", 4)]).await.unwrap();
    assert_eq!(used(&direct, "ada").await, 10);

    // The first call gives up with no answer. Its own key makes it safe to repeat, from any client.
    let consume = |client: &Client, amount| {
        client.consume("ada", &Consume::new("api_calls", amount)).idempotency_key("order 7")
    };
    proxy.fail_next(1, Fault::ApplyThenHang);
    let hasty = client.clone().with_timeout(Duration::from_millis(300)).with_attempts(1);
    assert!(matches!(consume(&hasty, 10).await, Err(Error::Unavailable { .. })));
    assert_eq!(consume(&direct, 10).await.unwrap().value.remaining, Some(80));
    assert!(matches!(consume(&direct, 11).await, Err(Error::Refused { status: 409, .. })));
    assert_eq!(used(&direct, "ada").await, 20);

    proxy.heal();
    proxy.fail_matching("/keys", 1, Fault::ApplyThenReply(Reply::new(504)));
    let lost = client.issue_key("bob", &NewKey::new("k")).await.unwrap_err();
    let keys = direct.keys("bob").await.unwrap();
    assert_eq!(keys.len(), 1);
    assert!(matches!(&lost, Error::SecretLost { key_id, .. } if *key_id == keys[0].id), "{lost}");
}

#[tokio::test]
async fn a_verification_that_counts_nothing_writes_nothing() {
    let (node, database) = start().await;
    let client = admin(&node.url());
    let (_, key) = issue(&client, "ada", &NewKey::new("k")).await;
    let records = async || database.column("SELECT count(*) FROM grantbook.idempotency").await;
    let before = records().await;
    assert!(client.verify(&Verify::new(&key).feature("public_docs")).await.unwrap().value.valid);
    assert_eq!(records().await, before);
}

#[tokio::test]
async fn retries_are_bounded_and_heed_retry_after() {
    let server = Receiver::start();
    let client = admin(&server.url()).with_attempts(3);
    let pause = |seconds: &str| Reply::new(429).with_header("retry-after", seconds);
    let redirect = Reply::new(307).with_header("location", &server.url());
    for (reply, attempts, said) in [
        (Reply::new(503), 3, "unavailable: HTTP 503"),
        (pause("3600"), 1, "unavailable: HTTP 429"),
        (Reply::new(401), 1, "(401 unknown)"),
        (redirect, 1, "(307 unknown)"),
        (Reply::new(200).with_body("<html>"), 1, "check the URL"),
        (Reply::new(200).with_json(json!({"allowed": true, "code": "new"})), 1, "upgrade it"),
    ] {
        server.answer(reply);
        let error = client.check("ada", "reports").await.unwrap_err().to_string();
        assert!(error.contains(said), "{error}");
        assert_eq!(server.take_requests().len(), attempts, "{error}");
    }

    server.answer(pause("1"));
    client.clone().with_attempts(2).check("ada", "reports").await.unwrap_err();
    let requests = server.requests();
    assert!(requests[1].received_at >= requests[0].received_at + Duration::from_secs(1));

    let nobody = Port::claim();
    let error = admin(&nobody.url()).with_attempts(1).check("ada", "reports").await.unwrap_err();
    assert!(error.to_string().contains("refused"), "{error}");
}

#[test]
fn bad_settings_are_named_and_secrets_are_not_shown() {
    for (url, token, said) in [
        ("localhost:8080", "t", "URL"),
        ("ftp://localhost", "t", "URL"),
        ("http://user:hunter2@localhost", "t", "URL"),
        ("http://localhost/?a", "t", "URL"),
        ("http://localhost", " ", "token"),
        ("http://localhost", "hunter2\nx", "token"),
    ] {
        let error = Client::new(url, token).unwrap_err().to_string();
        assert!(error.contains(said) && !error.contains("hunter2"), "{error}");
    }
    let client = Client::new("http://localhost/behind/a/proxy/", "hunter2\n").unwrap();
    assert!(!format!("{client:?} {:?}", client.verify(&Verify::new("hunter2"))).contains("hunter2"));
}
