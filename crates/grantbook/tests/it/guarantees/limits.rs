//! Each bound, from just inside and just outside. Past it comes a refusal, and the node lives on.

use std::time::Duration;

use grantbook_testkit::node::ADMIN_TOKEN;
use grantbook_testkit::wait::{self, PATIENCE};
use grantbook_testkit::{Node, Reply, Story, stripe};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use super::{grant, hold_lock, verify};
use crate::support::start;

const BODY_BYTES_MAX: usize = 2 << 20;
const GRANTS: &str = "/v1/subjects/ann/grants";

#[tokio::test]
async fn sizes_and_counts_are_bounded() {
    let (node, _) = start().await;
    let post = |body: String| node.post(GRANTS, json!({})).body(body);
    let usage = |count| {
        let records = vec![json!({"subject_id": "ann", "feature": "api_calls", "amount": 1}); count];
        node.post("/v1/usage", json!({"records": records}))
    };
    let reason = |bytes| node.post(GRANTS, json!({"plan": "pro", "reason": "r".repeat(bytes)}));
    let keyed = |bytes| grant(&node, "ann", "pro").header("idempotency-key", &"k".repeat(bytes));
    let filler = |bytes| node.get("/healthz").header("x-filler", &"x".repeat(bytes));
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    let event =
        |key: &str, depth| format!(r#"{{"id":"evt_{key}{depth}","type":"a.b","{key}":{}}}"#, nested(depth));
    let cases = [
        (post(padded(BODY_BYTES_MAX)), 201, ""),
        (grant(&node, &"a".repeat(512), "pro"), 201, ""),
        (grant(&node, &"a".repeat(513), "pro"), 422, "512 bytes"),
        (grant(&node, "a%00b", "pro"), 422, "control characters"),
        (usage(1000), 200, ""),
        (usage(1001), 422, "the most is 1000"),
        (node.post("/v1/stripe/events", json!({"events": vec![json!({}); 1001]})), 422, "the most is 1000"),
        (reason(2000), 201, ""),
        (reason(2001), 422, "2000 bytes"),
        (keyed(255), 201, ""),
        (keyed(256), 422, "255 bytes"),
        (node.get("/v1/activity?limit=1000"), 200, ""),
        (node.get("/v1/activity?limit=1001"), 422, "1 to 1000"),
        (node.get("/v1/events?limit=1001"), 422, "1 to 1000"),
        (node.get("/v1/events?wait=61"), 422, "at most 60"),
        (filler(60_000), 200, ""),
        (post(format!(r#"{{"plan":"pro","reason":"r","value":{}}}"#, nested(100_000))), 422, "value"),
        (post("[".repeat(100_000)), 400, "not JSON"),
        (node.webhook(event("data", 126)), 200, ""),
        (node.webhook(event("data", 100_000)), 400, "recursion limit"),
        // What is not read is skipped without recursion.
        (node.webhook(event("unread", 100_000)), 200, ""),
    ];
    for (index, (call, status, cause)) in cases.into_iter().enumerate() {
        let reply = call.await;
        assert!(reply.status == status && reply.text().contains(cause), "case {index}: {reply:?}");
    }
    assert_eq!(node.get("/v1/events").await.ok()["data"].as_array().unwrap().len(), 1000);

    let chunked =
        |bytes| format!("transfer-encoding: chunked\r\n\r\n{bytes:x}\r\n{}\r\n0\r\n\r\n", padded(bytes));
    for (rest, status) in [
        (format!("content-length: {}\r\n\r\n{}", BODY_BYTES_MAX + 1, padded(BODY_BYTES_MAX + 1)), "413"),
        ("content-length: 1000000000000\r\n\r\n".into(), "413"),
        (chunked(BODY_BYTES_MAX), "201"),
        (chunked(BODY_BYTES_MAX + 1), "413"),
        (format!("x-filler: {}\r\n\r\n", "x".repeat(140_000)), "431"),
        ("x-filler: x\r\n".repeat(101) + "\r\n", "431"),
    ] {
        let answer = answer(send(&node, &(head(GRANTS) + &rest)).await).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{}: {answer}", &rest[..30]);
    }
    node.post("/internal/rebuild", json!({})).await.ok();
}

/// PostgreSQL stores no NUL in text. Stripe would send such an event again for days, and never be answered.
#[tokio::test]
async fn no_text_in_an_authentic_event_gets_it_refused() {
    let (node, database) = start().await;
    let mut story = Story::of("ann");
    let subscription = story.subscription(&["price_pro"]);
    let session = story.subscription_session(&subscription);
    let events = [
        story.customer_event("created", json!({"subject_id": "ann"})),
        story.create(&subscription),
        story.checkout("completed", &session),
    ];
    for (index, event) in events.iter().enumerate() {
        for (place, pointer) in texts(event, String::new()).iter().enumerate() {
            for (kind, text) in
                ["a\0b@example.com".into(), "long".repeat(3000) + "@example.com"].into_iter().enumerate()
            {
                let mut event = event.clone();
                event["id"] = json!(format!("evt_{index}_{place}_{kind}"));
                *event.pointer_mut(pointer).unwrap() = json!(text);
                let reply = node.webhook(stripe::body(&event)).await;
                assert_eq!(reply.status, 200, "{pointer}: {reply:?}");
            }
        }
    }
    node.post("/v1/subjects/ann/erase", json!({})).await.ok();
    node.post("/internal/rebuild", json!({})).await.ok();
    assert!(verify(&database).await.altered.is_none());
}

#[tokio::test]
async fn slow_clients_are_dropped_and_hold_up_nobody() {
    let (node, _) = start().await;
    let (silent, half_a_head) = (send(&node, "").await, send(&node, "GET /healthz HTTP/1.1\r\n").await);
    let half_a_body = send(&node, &(head(GRANTS) + "content-length: 100\r\n\r\n{")).await;
    let ask = format!("GET /openapi.json HTTP/1.1\r\nauthorization: Bearer {ADMIN_TOKEN}\r\n\r\n");
    let mut not_reading = send(&node, &ask.repeat(500)).await;
    grant(&node, "bob", "pro").await.expect(201);

    let dropped = wait::within(PATIENCE * 3, "a client that reads nothing is dropped", async || {
        not_reading.write_all(b"\r\n").await.is_err()
    });
    let (_, _, late, ()) = tokio::join!(answer(silent), answer(half_a_head), answer(half_a_body), dropped);
    assert!(late.starts_with("HTTP/1.1 400") && late.contains("did not arrive"), "{late}");
}

#[tokio::test]
async fn a_full_queue_sheds_writes_and_recovers() {
    let (node, database) = start().await;
    let key = node.post("/v1/subjects/ann/keys", json!({"name": "k"})).await.ok();
    // This route does not parse its body, so the queue fills quickly on a slow machine too.
    let large =
        || node.delete(&format!("/v1/keys/{}", key["id"].as_str().unwrap())).body(vec![b' '; BODY_BYTES_MAX]);
    let (lock, mut writes) = (hold_lock(&database).await, JoinSet::new());
    // The queue holds 128 MiB, which is 64 of these.
    for _ in 0..70 {
        writes.spawn(large().into_future());
    }
    let mut replies: Vec<Reply> = Vec::new();
    while replies.last().is_none_or(|reply| reply.status != 429) {
        replies
            .push(writes.join_next().await.unwrap_or_else(|| panic!("none was shed: {replies:?}")).unwrap());
    }
    assert_eq!(replies.last().unwrap().header("retry-after"), Some("1"));
    node.get("/v1/subjects/ann/summary").await.expect(200);
    drop(lock);

    replies.extend(writes.join_all().await);
    assert!(replies.iter().all(|reply| [200, 429, 503].contains(&reply.status)), "{replies:?}");
    assert_eq!(large().await.ok()["status"], "revoked");
}

/// A grant of exactly this many bytes.
fn padded(bytes: usize) -> String {
    let grant = r#"{"plan":"pro","reason":"large"}"#;
    grant.to_owned() + &" ".repeat(bytes - grant.len())
}

fn head(path: &str) -> String {
    format!("POST {path} HTTP/1.1\r\nconnection: close\r\nauthorization: Bearer {ADMIN_TOKEN}\r\n")
}

async fn send(node: &Node, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(node.address()).await.unwrap();
    socket.write_all(text.as_bytes()).await.unwrap();
    socket
}

/// All that the node says before it closes the connection.
async fn answer(mut socket: TcpStream) -> String {
    let mut text = String::new();
    let read = tokio::time::timeout(Duration::from_secs(90), socket.read_to_string(&mut text));
    read.await.expect("the connection is closed").unwrap();
    text
}

/// The pointer of every text in `value`.
fn texts(value: &Value, at: String) -> Vec<String> {
    match value {
        Value::String(_) => vec![at],
        Value::Array(items) => {
            items.iter().zip(0..).flat_map(|(item, index)| texts(item, format!("{at}/{index}"))).collect()
        }
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, field)| texts(field, format!("{at}/{name}"))).collect()
        }
        _ => Vec::new(),
    }
}
