//! Named credentials, and viewing as a customer.

use grantbook_testkit::stripe::{now, rfc3339};
use grantbook_testkit::wait;
use serde_json::json;

use crate::shop::{Shop, pick, pick_each, refused, text};

#[tokio::test]
async fn a_named_credential_is_shown_once_is_the_actor_and_dies_on_every_node() {
    let shop = Shop::open().await;
    let other = shop.another().start().await;
    let terms = json!({"name": "portal", "scopes": ["keys", "read"]});
    let create = || shop.post("/v1/credentials", terms.clone()).header("idempotency-key", "one");
    let made = create().await.expect(201);
    assert_eq!(pick(&create().await.expect(201), "id token"), json!([made["id"], null]));
    refused(shop.post("/v1/credentials", terms.clone()).await, 409, "name");
    let (id, token) = (text(&made["id"]), text(&made["token"]));
    assert_eq!(
        pick_each(&shop.get("/v1/credentials").await.ok(), "name scopes token"),
        json!([["portal", ["read", "keys"], null]])
    );

    // An idempotency key is the credential's own, and no header can change the actor.
    let issue = other.post(&format!("/v1/subjects/ada/keys?min_seq={}", made["seq"]), json!({"name": "ci"}));
    issue.token(&token).header("idempotency-key", "one").header("x-actor", "admin").await.expect(201);
    assert_eq!(
        shop.activity("subject=ada", "actor action client_id").await,
        json!([["portal", "key_issued", null]])
    );

    shop.delete(&format!("/v1/credentials/{id}?reason=left")).await.ok();
    shop.catch_up(&other).await;
    for node in [&*shop, &other] {
        node.get("/v1/subjects/ada/keys").token(&token).await.expect(401);
    }
    shop.get("/v1/credentials").service().await.expect(403);
}

#[tokio::test]
async fn a_confined_credential_cannot_widen_what_its_keys_may_do() {
    let shop = Shop::open().await;
    let (_, token) = shop.organisation("acme", "price_basic").await;
    let key = shop.issue("acme", json!({"rate_limit_per_min": 5})).await;
    for call in [
        shop.post("/v1/subjects/acme/keys", json!({"name": "fast", "rate_limit_per_min": 9999})),
        shop.patch(&key.path(), json!({"rate_limit_per_min": 9999})),
        shop.patch(&key.path(), json!({"rate_limit_per_min": null})),
        shop.put("/v1/subjects/acme/groups/maps", json!({"resources": ["anything"]})),
    ] {
        refused(call.token(&token).await, 403, "confined credential");
    }
}

#[tokio::test]
async fn a_view_is_read_only_unless_raised_logged_apart_and_dead_after_its_exit() {
    let shop = Shop::open().await;
    let other = shop.another().start().await;
    let (_, theirs) = shop.organisation("acme", "price_basic").await;
    let olga = shop.credential(json!({"name": "olga", "scopes": ["admin"]})).await;
    let trail = async || shop.get("/v1/activity").token(&theirs).await.ok();
    let before = trail().await;
    let open = |terms| shop.post("/v1/views", terms).token(&olga);
    refused(open(json!({"subject_id": "acme", "reason": " "})).await, 422, "reason");
    refused(open(json!({"subject_id": "acme", "reason": "x", "minutes": 481})).await, 422, "minutes");

    for (writable, status) in [(false, 403), (true, 201)] {
        let view =
            open(json!({"subject_id": "acme", "reason": "ticket 7", "writable": writable})).await.expect(201);
        let token = text(&view["token"]);
        let customers = shop.get("/v1/organisations/acme/members").token(&theirs).await.ok();
        assert_eq!(shop.get("/v1/organisations/acme/members").token(&token).await.ok(), customers);
        shop.post("/v1/subjects/acme/keys", json!({"name": "ci"})).token(&token).await.expect(status);
        shop.catch_up(&other).await;
        let exit = shop.delete(&format!("/v1/views/{}", text(&view["id"])));
        exit.token(if writable { &token } else { &olga }).await.ok();
        // At once, though that node may not have heard of the exit.
        other.get("/v1/organisations/acme").token(&token).await.expect(401);
        shop.get("/v1/organisations/acme").token(&token).await.expect(401);
    }
    let logged = shop.activity("source=view_as", "actor subject_id action detail/route detail/reason").await;
    let row = |action: &str, route: Option<&str>, reason: Option<&str>| {
        json!(["olga", "acme", action, route, reason])
    };
    let used = |route| row("view_used", Some(route), None);
    let (entered, exited) = (row("view_entered", None, Some("ticket 7")), row("view_exited", None, Some("")));
    let (read, write, issued) = (used("listMembers"), used("issueKey"), row("key_issued", None, None));
    let want = json!([entered, read, write, exited, entered, read, write, issued, used("exitView"), exited]);
    assert_eq!(logged, want);
    assert_eq!(trail().await, before);
}

#[tokio::test]
async fn a_view_of_a_member_sees_only_them_and_ends_with_its_operators_credential() {
    let shop = Shop::open().await;
    shop.organisation("acme", "price_basic").await;
    shop.join("acme", "ann", json!({})).await.ok();
    let olga = shop.post("/v1/credentials", json!({"name": "olga", "scopes": ["admin"]})).await.ok();
    let open = shop.post("/v1/views", json!({"subject_id": "ann", "reason": "a ticket"}));
    let token = text(&open.token(&text(&olga["token"])).await.ok()["token"]);
    assert_eq!(shop.get("/v1/subjects/ann/resolve").token(&token).await.ok()["organisation"], "acme");
    for path in
        ["/v1/subjects/acme/usage", "/v1/subjects/acme_boss/resolve", "/v1/organisations/acme/members"]
    {
        shop.get(path).token(&token).await.expect(404);
    }
    shop.delete(&format!("/v1/credentials/{}", text(&olga["id"]))).await.ok();
    shop.get("/v1/subjects/ann/resolve").token(&token).await.expect(401);
    assert_eq!(shop.get("/v1/views").await.ok()["data"], json!([]));
    assert_eq!(shop.count("activity WHERE action = 'view_exited' AND actor = 'olga'").await, 1);
}

#[tokio::test]
async fn views_and_credentials_run_out() {
    let mut shop = Shop::open().await;
    let terms = json!({"name": "brief", "scopes": ["read"], "expires_at": rfc3339(now() + 3600)});
    let brief = shop.credential(terms).await;
    let olga = shop.credential(json!({"name": "olga", "scopes": ["admin"]})).await;
    let open = shop.post("/v1/views", json!({"subject_id": "ada", "reason": "a ticket", "minutes": 60}));
    let view = text(&open.token(&olga).await.ok()["token"]);
    let statuses = async |shop: &Shop| {
        let status = async |token: &str| shop.get("/v1/subjects/ada/summary").token(token).await.status;
        [status(&brief).await, status(&view).await, status(&olga).await]
    };
    assert_eq!(statuses(&shop).await, [200, 200, 200]);

    // Nodes take their time from the database, whose new sessions this puts an hour ahead.
    let an_hour_on = format!(
        "CREATE FUNCTION public.clock_timestamp() RETURNS timestamptz RETURN pg_catalog.clock_timestamp() + '61 minutes';
         ALTER DATABASE {} SET search_path = public, pg_catalog",
        shop.database.name
    );
    shop.database.execute(&an_hour_on).await;
    shop.node.restart().await;
    assert_eq!(statuses(&shop).await, [401, 401, 200]);
    let exit = "activity WHERE action = 'view_exited' AND actor = 'olga' AND detail ->> 'reason' = 'expired'";
    wait::until_eq("the exit", 1, async || shop.count(exit).await).await;
}

#[tokio::test]
async fn pages_of_credentials_hold_each_once_in_the_order_of_their_ids() {
    let shop = Shop::open().await;
    let mut ids = Vec::new();
    for n in 0..8 {
        let terms = json!({"name": format!("service{n}"), "scopes": ["read"]});
        ids.push(shop.post("/v1/credentials", terms).await.ok()["id"].take());
    }
    ids.sort_by_key(text);
    let mut cursor = String::new();
    for expected in ids.chunks(3) {
        let page = shop.get(&format!("/v1/credentials?limit=3{cursor}")).await.ok();
        let listed: Vec<_> = page["data"].as_array().unwrap().iter().map(|it| it["id"].clone()).collect();
        assert_eq!((&listed[..], page["next_cursor"].is_null()), (expected, expected.len() < 3));
        cursor = format!("&cursor={}", page["next_cursor"].as_str().unwrap_or_default());
    }
}
