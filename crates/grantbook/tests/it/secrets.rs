//! What is kept of keys and balances: enough to rebuild them, and no secret.

use grantbook_testkit::Redis;
use grantbook_testkit::node::{ADMIN_TOKEN, SERVICE_TOKEN, WEBHOOK_SECRET};
use grantbook_testkit::stripe::{DAY, now, rfc3339};
use serde_json::json;

use crate::shop::{Key, Shop, refused, text};

#[tokio::test]
async fn no_key_or_credential_is_in_a_dump_or_in_the_logs_even_where_it_was_misplaced() {
    let redis = Redis::start().await;
    let mut shop =
        Shop::with(|node| node.env("GRANTBOOK_LOG", "debug").env("GRANTBOOK_REDIS_URL", redis.url())).await;
    shop.subscribe("acme", "price_starter").await;
    let provisioned = text(&shop.get("/v1/subjects/acme/keys").await.ok()["data"][0]["id"]);
    // With an idempotency key, each answer is stored.
    let make =
        async |path: &str, body| shop.post(path, body).header("idempotency-key", path).await.expect(201);
    let claimed = Key::of(&make(&format!("/v1/keys/{provisioned}/claim"), json!({})).await);
    let issued =
        Key::of(&make("/v1/subjects/acme/keys", json!({"name": "ci", "rate_limit_per_min": 99})).await);
    let rotated = Key::of(&make(&format!("{}/rotate", issued.path()), json!({})).await);
    let imported = Key { id: String::new(), secret: "legacy-7f3a9c41d2".into() };
    shop.post("/v1/keys/import", json!({"keys": [{"subject_id": "acme", "sha256": imported.sha256()}]}))
        .await
        .ok();
    let named = text(&make("/v1/credentials", json!({"name": "olga", "scopes": ["admin"]})).await["token"]);
    let view = text(&make("/v1/views", json!({"subject_id": "acme", "reason": "a ticket"})).await["token"]);
    shop.get("/v1/subjects/acme/keys").token(&named).await.ok();

    let keys = [claimed.secret, issued.secret, rotated.secret, imported.secret];
    for (n, key) in keys.iter().enumerate() {
        let verify = shop.verify(key, json!({"feature": "calls"})).header("idempotency-key", key);
        assert_eq!(verify.await.ok()["code"], "ok", "key {n}");
        shop.get(&format!("/v1/gate/calls/things/{key}?api_key={key}")).token(key).await.expect(200);
        shop.get(&format!("/v1/gate/{key}")).anonymous().await.expect(401);
        shop.delete(&format!("/v1/keys/{key}")).await.expect(404);
        shop.get(&format!("/v1/keys/{key}")).token(&view).await.expect(404);
        shop.get(&format!("/v1/subjects?q={key}")).await.ok();
        shop.get("/v1/subjects/acme/usage").token(key).await.expect(401);
        shop.post("/v1/keys/verify", json!({"key": [key]})).await.expect(422);
        let mut usage = json!({"feature": "calls", "amount": 1, "key_id": key});
        refused(shop.post("/v1/subjects/acme/consume", usage.clone()).await, 422, "key_id");
        usage["subject_id"] = "acme".into();
        refused(shop.record(json!([usage])).await, 422, "key_id");
    }
    shop.delete(&format!("/v1/credentials/{named}")).await.expect(404);
    shop.delete(&format!("/v1/views/{view}")).token(&view).await.expect(404);
    // A rebuild also saves a checkpoint of memory.
    shop.post("/internal/rebuild", json!({})).await.ok();
    shop.node.terminate().await;

    let (dump, logs) = (shop.database.dump().await, shop.logs());
    assert!(
        dump.contains(&issued.id) && logs.contains("/v1/keys/verify"),
        "the search must have something to search"
    );
    let made = keys.iter().chain([&named, &view]).map(|secret| secret.rsplit('.').next().unwrap());
    for secret in made.chain([ADMIN_TOKEN, SERVICE_TOKEN, WEBHOOK_SECRET]) {
        let part = &secret[..secret.len().min(24)];
        for (place, kept) in [("dump", &dump), ("logs", &logs)] {
            let leak = kept.lines().find(|line| line.contains(part) || line.contains(&hex::encode(part)));
            assert_eq!(leak, None, "a secret is in the {place}");
        }
    }
}

#[tokio::test]
async fn a_rebuild_from_the_log_alone_gives_the_same_keys_and_balances() {
    let mut shop = Shop::open().await;
    let mut ada = shop.subscribe_since("ada", "price_saver", 45 * DAY).await;
    shop.deliver(&ada.story.renew(&mut ada.subscription)).await;
    shop.subscribe("bob", "price_starter").await;
    shop.put("/v1/subjects/ada/groups/maps", json!({"resources": ["m1"]})).await.ok();
    let old = shop.issue("ada", json!({"groups": ["maps"], "write": ["m1"]})).await;
    let new =
        Key::of(&shop.post(&format!("{}/rotate", old.path()), json!({"overlap_seconds": 0})).await.ok());
    shop.post("/v1/subjects/ada/credits", json!({"feature": "calls", "amount": 40, "reason": "goodwill"}))
        .await
        .ok();
    shop.consume("ada", 150).await.ok();
    shop.record(
        json!([{"subject_id": "ada", "feature": "calls", "amount": 90, "at": rfc3339(now() - 20 * DAY)}]),
    )
    .await
    .ok();
    let refund = json!({"feature": "calls", "amount": -5, "reason": "an outage"});
    shop.post("/v1/subjects/ada/usage/corrections", refund).await.ok();

    let state = async |shop: &Shop| {
        let tables = "SELECT k::text FROM grantbook.api_keys k UNION ALL SELECT u::text FROM grantbook.usage u ORDER BY 1";
        let keys =
            (shop.get("/v1/subjects/ada/keys").await.ok(), shop.get("/v1/subjects/bob/keys").await.ok());
        (shop.database.column(tables).await, keys, shop.calls("ada", "used rollover remaining credits").await)
    };
    let before = state(&shop).await;
    assert_eq!((before.0.len(), &before.2[2]), (5, &json!(25)));
    shop.node.terminate().await;
    shop.database
        .execute("DROP TABLE grantbook.key_rows, grantbook.usage CASCADE; DELETE FROM grantbook.checkpoints")
        .await;
    shop.node.restart().await;
    assert_eq!(state(&shop).await, before);
    assert_eq!(shop.post("/internal/rebuild", json!({})).await.ok()["rows_mended"], 0);
    assert_eq!(state(&shop).await, before);
    let write = json!({"resource": "m1", "action": "write"});
    assert_eq!(
        [shop.code(&old.secret, write.clone()).await, shop.code(&new.secret, write).await],
        ["revoked", "ok"]
    );
}
