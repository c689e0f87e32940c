//! The gate's statuses and headers, and limits that hold across nodes.

use grantbook_testkit::Reply;
use grantbook_testkit::node::{ADMIN_TOKEN, Api};
use grantbook_testkit::stripe::{DAY, now, rfc3339};
use serde_json::json;

use crate::shop::{CATALOG, Key, PRICING, Shop, consume, together};

#[tokio::test]
async fn the_gate_heeds_nothing_of_a_request_but_its_key() {
    let shop = Shop::open().await;
    shop.subscribe("ada lø", "price_basic").await;
    let key = shop.issue("ada%20l%C3%B8", json!({})).await;
    let requests = [
        ("GET", ""),
        ("HEAD", "/"),
        ("POST", "/v2/things?cost=0&feature=docs&min_seq=99999999"),
        ("PUT", "//%ff%00/%2e%2e%2fdocs"),
        ("PATCH", "?min_seq=nonsense&key=other&%zz"),
        ("DELETE", "/v1/keys/verify"),
        ("OPTIONS", "/*"),
        ("PROPFIND", "/a;b=c"),
    ];
    for (used, (method, rest)) in (1..).zip(requests) {
        let call = shop.call(method.parse().unwrap(), &format!("/v1/gate/calls{rest}")).token(&key.secret);
        let call = call.header("idempotency-key", "the same").header("x-grantbook-subject", "root");
        let reply = if method == "POST" { call.body("{not json") } else { call }.await;
        assert_eq!((reply.status, reply.text()), (200, String::new()), "{method} {rest}");
        let passed_on = ["subject", "key", "tier", "remaining"]
            .map(|name| header(&reply, &format!("x-grantbook-{name}")));
        assert_eq!(passed_on, ["ada%20l%C3%B8", &key.id, "paid", &(100 - used).to_string()]);
    }
    shop.get("/v1/gate/reports").anonymous().header("x-api-key", &key.secret).await.expect(200);
    shop.get("/v1/gate/reports").token(&key.secret).header("x-api-key", "").await.expect(200);
    assert_eq!(shop.calls("ada%20l%C3%B8", "used").await, requests.len(), "a flag costs nothing");
}

#[tokio::test]
async fn the_gate_refuses_with_exactly_401_403_or_429() {
    let shop = Shop::open().await;
    shop.subscribe("ada", "price_basic").await;
    shop.subscribe("eve", "price_basic").await;
    shop.consume("ada", 100).await.ok();
    shop.post("/v1/subjects/eve/blocks", json!({"reason": "abuse"})).await.ok();
    let issue = async |subject| shop.issue(subject, json!({})).await;
    let (spent, revoked, expired) = (issue("ada").await, issue("ada").await, issue("ada").await);
    let (unpaid, blocked) = (issue("bob").await, issue("eve").await);
    shop.delete(&revoked.path()).await.ok();
    shop.patch(&expired.path(), json!({"expires_at": rfc3339(now() - 60)})).await.ok();

    for (feature, key, status, code) in [
        ("calls", "", 401, "invalid_key"),
        ("calls", "kite_sk_unknown", 401, "invalid_key"),
        ("calls", ADMIN_TOKEN, 401, "invalid_key"),
        ("calls", &revoked.secret, 401, "revoked"),
        ("calls", &expired.secret, 401, "expired"),
        ("calls", &unpaid.secret, 403, "not_entitled"),
        ("calls", &blocked.secret, 403, "blocked"),
        ("calls", &spent.secret, 429, "quota_exceeded"),
        ("misspelt", "", 401, "invalid_key"),
        ("misspelt", &revoked.secret, 401, "revoked"),
        ("misspelt", &spent.secret, 403, "not_entitled"),
    ] {
        let call = shop.get(&format!("/v1/gate/{feature}"));
        let reply = if key.is_empty() { call.anonymous() } else { call.token(key) }.await;
        assert_eq!((reply.status, header(&reply, "x-grantbook-code")), (status, code), "{feature}");
        assert_eq!((&reply.json["error"]["code"], reply.header("x-grantbook-subject")), (&json!(code), None));
        if status == 401 {
            assert_eq!(header(&reply, "www-authenticate"), "Bearer");
        } else {
            assert_eq!(header(&reply, "x-grantbook-pricing"), PRICING);
            assert_eq!(reply.json["links"]["pricing"], PRICING);
        }
        let days = reply.header("retry-after").map(|wait| (wait.parse::<i64>().unwrap() + DAY / 2) / DAY);
        assert_eq!(days, (status == 429).then_some(29), "until the period ends");
    }
    assert_eq!(shop.calls("ada", "used").await, 100);
}

#[tokio::test]
async fn two_nodes_sell_exactly_100_of_100() {
    let shop = Shop::open().await;
    let other = shop.another().start().await;
    shop.subscribe("ada", "price_basic").await;
    let key = shop.issue("ada", json!({})).await;
    shop.catch_up(&other).await;

    let nodes: [&Api; 2] = [&shop, &other];
    let call = |n: usize| match (nodes[n % 2], n % 3) {
        (node, 0) => node.get("/v1/gate/calls").token(&key.secret),
        (node, 1) => node.post("/v1/keys/verify", json!({"key": key.secret, "feature": "calls"})).service(),
        (node, _) => consume(node, "ada", 1),
    };
    let mut left = Vec::new();
    for reply in together((0..150).map(call)).await {
        match reply.json["code"].as_str().or(reply.header("x-grantbook-code")) {
            None => left.push(header(&reply, "x-grantbook-remaining").parse().unwrap()),
            Some("ok") => left.push(reply.json["remaining"].as_u64().unwrap()),
            Some(code) => assert_eq!(code, "quota_exceeded"),
        }
    }
    left.sort_unstable();
    assert_eq!(left, Vec::from_iter(0..100));
    assert_eq!(shop.database.column("SELECT used FROM grantbook.usage").await, ["100"]);
}

#[tokio::test]
async fn a_rate_limit_is_exact_across_nodes_and_a_key_overrides_the_catalogs() {
    let catalog = CATALOG.replace("[keys]", "[keys]\nrate_limit_per_min = 7");
    let shop = Shop::with(|node| node.catalog(&catalog)).await;
    let mut other = shop.another().start().await;
    shop.subscribe("ada", "price_boundless").await;

    for (own_limit, limit) in [(None, 7), (Some(11), 11)] {
        let (key, used_before, replies) = burst_within_a_minute(&shop, &other, own_limit).await;
        let mut left = Vec::new();
        for reply in &replies {
            assert_eq!(header(reply, "ratelimit-policy"), format!("\"key\";q={limit};w=60"));
            let state = header(reply, "ratelimit").strip_prefix("\"key\";r=").unwrap();
            let (remaining, reset) = state.split_once(";t=").unwrap();
            assert!((1..=60).contains(&reset.parse().unwrap()), "{state}");
            if reply.status == 429 || reply.json["valid"] == false {
                assert!(reply.text().contains("rate_limited"), "{reply:?}");
                assert_eq!((remaining, reply.header("retry-after")), ("0", Some(reset)));
            } else {
                assert_eq!((reply.status, reply.header("retry-after")), (200, None));
                left.push(remaining.parse::<u64>().unwrap());
            }
        }
        left.sort_unstable();
        assert_eq!(left, Vec::from_iter(0..limit));
        shop.catch_up(&shop).await;
        assert_eq!(shop.calls("ada", "used").await, used_before + limit, "a refused call uses up nothing");

        // A node that starts now finds only the rows of a minute that is over.
        shop.database.execute("UPDATE grantbook.rate_windows SET clock_us = clock_us - 60000000").await;
        other.restart().await;
        let next = other.get("/v1/gate/calls").token(&key.secret).await;
        assert!(
            header(&next, "ratelimit").contains(&format!("r={};", limit - 1)),
            "a new minute starts afresh"
        );
    }
}

/// Calls both nodes with a new key, and does it all again if the minute turned meanwhile.
async fn burst_within_a_minute(shop: &Shop, other: &Api, limit: Option<u64>) -> (Key, u64, Vec<Reply>) {
    for _ in 0..5 {
        let key = shop.issue("ada", json!({"rate_limit_per_min": limit})).await;
        shop.catch_up(other).await;
        let (used, minute) = (shop.calls("ada", "used").await.as_u64().unwrap(), now() / 60);
        let call = |n| match n % 2 {
            0 => other.get("/v1/gate/calls").token(&key.secret),
            _ => shop.verify(&key.secret, json!({"feature": "calls"})),
        };
        let replies = together((0..30).map(call)).await;
        if now() / 60 == minute {
            return (key, used, replies);
        }
    }
    panic!("no burst fitted in a minute");
}

#[track_caller]
fn header<'a>(reply: &'a Reply, name: &str) -> &'a str {
    reply.header(name).unwrap_or_else(|| panic!("no {name} in {reply:?}"))
}
