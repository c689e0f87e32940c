//! Organisations: seats, levels, lapse and resumption, and the allowlist.

use grantbook_testkit::stripe::{now, rfc3339};
use grantbook_testkit::{Keycloak, wait};
use serde_json::{Value, json};

use crate::shop::{PRICING, Shop, pick, pick_each, refused, rows, text, together};

#[tokio::test]
async fn seats_are_never_oversold_by_claims_on_two_nodes() {
    let shop = Shop::open().await;
    let other = shop.another().start().await;
    shop.organisation("acme", "price_pro").await;
    let claim =
        |n: usize| [&*shop, &other][n % 2].put(&format!("/v1/organisations/acme/members/m{n}"), json!({}));
    let (won, lost): (Vec<_>, Vec<_>) =
        together((0..40).map(claim)).await.into_iter().partition(|reply| reply.status == 200);
    assert_eq!(won.len(), 5);
    lost.into_iter().for_each(|reply| refused(reply, 409, "seat_limit_reached"));

    shop.delete(&format!("/v1/organisations/acme/members/{}", text(&won[0].json["subject_id"]))).await.ok();
    assert_eq!(together((40..60).map(claim)).await.iter().filter(|reply| reply.status == 200).count(), 1);
    shop.catch_up(&shop).await;
    let state =
        pick(&shop.get("/v1/organisations/acme").await.ok(), "seats seats_held members seat_limit_reached");
    assert_eq!(state, json!([5, 5, 6, true]));
}

#[tokio::test]
async fn resolving_gives_each_level_and_only_the_seated_share_the_meters() {
    let shop = Shop::open().await;
    shop.organisation("acme", "price_basic").await;
    shop.join("acme", "ann", json!({"role": "reader", "permissions": ["billing"]})).await.ok();
    shop.join("acme", "guest", json!({"role": "reader", "seat": false})).await.ok();
    let fields = "organisation organisation_status administrator member_status role permissions entitlements/reports seat_limit_reached";
    for (subject, want) in [
        (
            "acme_boss",
            json!(["acme", "active", true, "unseated", "manager", ["invite", "read"], null, false]),
        ),
        ("ann", json!(["acme", "active", false, "seated", "reader", ["billing", "read"], true, false])),
        ("guest", json!(["acme", "active", false, "unseated", "reader", [], null, false])),
        ("nobody", json!([null, "absent", false, null, null, [], null, false])),
    ] {
        assert_eq!(resolve(&shop, subject, fields).await, want, "{subject}");
    }
    assert_eq!(shop.consume("acme_boss", 1).await.ok()["code"], "not_entitled");
    shop.join("acme", "acme_boss", json!({"administrator": true, "seat": true})).await.ok();
    shop.join("acme", "second_boss", json!({"administrator": true})).await.ok();
    let boss = resolve(&shop, "acme_boss", "administrator entitlements/reports seat_limit_reached").await;
    assert_eq!(boss, json!([true, true, true]));

    let key = shop.issue("ann", json!({})).await;
    assert_eq!(shop.consume("acme_boss", 70).await.ok()["remaining"], 30);
    assert_eq!(shop.code(&key.secret, json!({"feature": "calls", "cost": 30})).await, "ok");
    assert_eq!(shop.consume("acme", 1).await.ok()["code"], "quota_exceeded");
    assert_eq!(shop.calls("ann", "used organisation").await, json!([100, "acme"]));
    let report = shop.get("/v1/subjects/acme/usage/report?by=member").await.ok();
    assert_eq!(pick_each(&report, "group amount"), json!([["acme_boss", 70], ["ann", 30]]));
    shop.delete("/v1/organisations/acme/members/ann").await.ok();
    assert_eq!(shop.code(&key.secret, json!({"feature": "reports"})).await, "not_entitled");
}

#[tokio::test]
async fn an_administrator_gives_only_what_they_hold() {
    let shop = Shop::open().await;
    let (_, token) = shop.organisation("acme", "price_pro").await;
    let join = |subject: &str, place: Value| shop.join("acme", subject, place).token(&token);
    join("ann", json!({"role": "reader", "permissions": ["invite"]})).await.ok();
    for (subject, place, status, words) in [
        ("ann", json!({"role": "owner"}), 403, "`billing`"),
        ("ben", json!({"permissions": ["billing"]}), 403, "`billing`"),
        ("acme_boss", json!({"administrator": true, "role": "owner"}), 403, "`billing`"),
        ("acme_boss", json!({"role": "reader"}), 409, "no administrator"),
        ("ann", json!({"role": "raeder"}), 422, "reader"),
    ] {
        refused(join(subject, place).await, status, words);
    }
    shop.join("acme", "acme_boss", json!({"administrator": true, "role": "owner"})).await.ok();
    assert_eq!(
        join("ann", json!({"role": "owner"})).await.ok()["permissions"],
        json!(["billing", "invite", "read"])
    );
    shop.join("acme", "acme_boss", json!({})).await.ok();
    join("ben", json!({})).await.expect(401);
}

#[tokio::test]
async fn a_downgrade_a_lapse_and_a_resumption_reach_keycloak_and_delete_nothing() {
    let realm = Keycloak::shared().realm().await;
    realm.create_role("analyst").await;
    realm.create_role("unmanaged").await;
    let shop = Shop::with(|node| node.envs(realm.env())).await;
    let (mut acme, token) = shop.organisation("acme", "price_pro").await;
    let mut people = Vec::new();
    for name in ["first", "second", "third"] {
        people.push(realm.create_user(name).await);
        shop.join("acme", &people[people.len() - 1], json!({"role": "reader"})).await.ok();
    }
    realm.add_role(&people[2], "unmanaged").await;
    let expect = async |seated: [bool; 3]| {
        for (person, seated) in people.iter().zip(seated) {
            let want =
                if seated { json!(["seated", ["read"], true]) } else { json!(["deactivated", [], null]) };
            assert_eq!(resolve(&shop, person, "member_status permissions entitlements/reports").await, want);
            wait::until_eq("the role in Keycloak", seated, async || realm.has_role(person, "analyst").await)
                .await;
        }
    };
    let members = async || shop.get("/v1/organisations/acme/members").token(&token).await.ok();
    expect([true; 3]).await;
    let before = members().await;

    acme.change(&shop, "price_basic").await;
    expect([true, true, false]).await;

    shop.consume(&people[0], 42).await.ok();
    let lapsed_at = now() + 1;
    wait::until("a second has passed since the usage", async || now() >= lapsed_at).await;
    acme.story.at(lapsed_at - 60);
    acme.cancel(&shop).await;
    expect([false; 3]).await;
    let boss = resolve(&shop, "acme_boss", "organisation_status permissions links/pricing").await;
    assert_eq!(boss, json!(["lapsed", ["invite", "read"], PRICING]));
    let state = shop.get("/v1/organisations/acme").token(&token).await.ok();
    assert_eq!(
        pick(&state, "status lapsed_at members links/pricing"),
        json!(["lapsed", rfc3339(lapsed_at), 4, PRICING])
    );
    let calls = rows(&state["usage"]).iter().find(|meter| meter["feature"] == "calls").unwrap();
    assert_eq!(pick(calls, "used limit"), json!([42, 100]));
    refused(shop.join("acme", "newcomer", json!({})).token(&token).await, 409, "seat_limit_reached");

    acme.story.wait(-60);
    acme.resume(&shop, "price_pro").await;
    expect([true; 3]).await;
    assert_eq!(members().await, before);
    assert_eq!(realm.roles(&people[2]).await, ["analyst", "unmanaged"]);
}

#[tokio::test]
async fn the_allowlist_answers_and_logs_refusals_and_confers_nothing() {
    let shop = Shop::open().await;
    for address in ["Ada@Example.org", "kite.example"] {
        shop.post("/v1/allowlist", json!({"address": address})).await.expect(201);
    }
    refused(shop.post("/v1/allowlist", json!({"address": "*.example"})).await, 422, "address");
    assert_eq!(
        pick_each(&shop.get("/v1/allowlist").await.ok(), "address"),
        json!(["ada@example.org", "kite.example"])
    );
    let allowed = async |address: &str| {
        shop.post("/v1/allowlist/check", json!({"address": address})).service().await.ok()["allowed"] == true
    };
    for (address, want) in [
        ("ada@example.org", true),
        ("Bo@KITE.example", true),
        ("bo@example.org", false),
        ("bo@notkite.example", false),
    ] {
        assert_eq!(allowed(address).await, want, "{address}");
    }
    let nothing = json!(["absent", {"docs": true}]);
    assert_eq!(resolve(&shop, "ada@example.org", "organisation_status entitlements").await, nothing);
    shop.delete("/v1/allowlist/kite.example").await.ok();
    assert!(!allowed("bo@kite.example").await);
    let want =
        ["example.org", "notkite.example", "kite.example"].map(|domain| json!(["allowlist_refused", domain]));
    assert_eq!(shop.activity("actor=service", "action detail/domain").await, json!(want));
}

async fn resolve(shop: &Shop, subject: &str, fields: &str) -> Value {
    pick(&shop.get(&format!("/v1/subjects/{subject}/resolve")).service().await.ok(), fields)
}
