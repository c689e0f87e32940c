//! What a confined or limited credential cannot see, spend or loosen. `isolation.rs` tries every route.

use grantbook_testkit::stripe::{DAY, now, rfc3339};
use grantbook_testkit::wait;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::shop::{CATALOG, Key, Shop, pick, pick_each, refused, text};

#[tokio::test]
async fn a_key_that_an_organisation_made_ends_with_the_membership() {
    let shop = Shop::open().await;
    let (_, acme) = shop.organisation("acme", "price_basic").await;
    let (_, rival) = shop.organisation("rival", "price_pro").await;
    shop.join("acme", "eve", json!({})).await.ok();
    let issued =
        Key::of(&shop.post("/v1/subjects/eve/keys", json!({"name": "work"})).token(&acme).await.ok());
    let own = shop.issue("eve", json!({})).await;
    // Whoever rotates a key sees the new secret.
    let rotated = Key::of(&shop.post(&format!("{}/rotate", own.path()), json!({})).token(&acme).await.ok());

    shop.delete("/v1/organisations/acme/members/eve").await.ok();
    shop.join("rival", "eve", json!({})).await.ok();
    for _and_after_a_rebuild in 0..2 {
        for (key, code) in [(&issued, "revoked"), (&rotated, "revoked"), (&own, "ok")] {
            assert_eq!(shop.code(&key.secret, json!({"feature": "calls"})).await, code);
        }
        shop.post("/internal/rebuild", json!({})).await.ok();
    }
    assert_eq!(shop.calls("rival", "used").await, 2);
    assert_eq!(shop.count("api_keys WHERE revoked_at IS NOT NULL").await, 2);
    assert_eq!(pick_each(&shop.get("/v1/subjects/eve/keys").token(&rival).await.ok(), "id"), json!([own.id]));
    shop.get(&issued.path()).token(&rival).await.expect(404);
}

#[tokio::test]
async fn a_credential_is_checked_again_when_its_write_is_decided() {
    let shop = Shop::open().await;
    let writes = [
        ("POST /v1/credentials", json!({"name": "afterwards", "scopes": ["admin"]})),
        ("PUT /v1/catalog", json!({"source": format!("{CATALOG}\n[plans.new]"), "allow_mass_revoke": true})),
        ("POST /v1/stripe/events", json!({"events": []})),
        ("POST /v1/outbox/retry", json!({})),
        ("POST /internal/rebuild", json!({})),
    ];
    for (index, (line, body)) in writes.iter().enumerate() {
        let terms = json!({"name": format!("leaver{index}"), "scopes": ["admin"]});
        let leaver = shop.post("/v1/credentials", terms).await.ok();
        let begun = begin(&shop, line, &text(&leaver["token"]), body).await;
        shop.delete(&format!("/v1/credentials/{}", text(&leaver["id"]))).await.ok();
        assert_eq!(finish(begun, body).await, "401", "{line}");
    }
    assert_eq!(shop.count("log WHERE actor LIKE 'leaver%'").await, 0);

    // It must also still see its subject.
    let (_, acme) = shop.organisation("acme", "price_basic").await;
    shop.join("acme", "eve", json!({})).await.ok();
    let body = json!({"name": "late"});
    let begun = begin(&shop, "POST /v1/subjects/eve/keys", &acme, &body).await;
    shop.delete("/v1/organisations/acme/members/eve").await.ok();
    assert_eq!(finish(begun, &body).await, "404");
}

#[tokio::test]
async fn a_members_past_shows_nothing_of_another_organisation() {
    let shop = Shop::open().await;
    let (rival, _) = shop.organisation("rival", "price_pro").await;
    let (_, acme) = shop.organisation("acme", "price_basic").await;
    shop.join("rival", "eve", json!({})).await.ok();
    shop.consume("eve", 777).await.ok();
    let joined = now();
    wait::until("the next second", async || now() > joined + 1).await;
    shop.delete("/v1/organisations/rival/members/eve").await.ok();
    shop.join("acme", "eve", json!({})).await.ok();

    let at = format!("?at={}", rfc3339(joined + 1));
    let paths = ["history", "entitlements", "resolve", "keys", "usage/report"].map(str::to_owned).into_iter();
    let paths =
        paths.chain(["entitlements", "summary", "check/exports", "usage"].map(|path| format!("{path}{at}")));
    let paths =
        paths.map(|path| format!("/v1/subjects/eve/{path}")).chain(["/v1/organisations/acme/export".into()]);
    let marks = ["rival", "\"pro\"", &rival.subscription.id, ":777", ":1000", "\"value\":9"];
    let mut shown_to_an_operator = 0;
    for path in paths {
        let seen = shop.get(&path).token(&acme).await.ok().to_string();
        assert!(!marks.iter().any(|mark| seen.contains(mark)), "{path}: {seen}");
        let whole = shop.get(&path).await.text();
        shown_to_an_operator += usize::from(marks.iter().any(|mark| whole.contains(mark)));
    }
    assert!(shown_to_an_operator >= 4, "{shown_to_an_operator}");

    let wrong_role =
        async |subject| shop.join("acme", subject, json!({"role": "nobody"})).token(&acme).await.expect(422);
    assert_eq!(wrong_role("rival_boss").await, wrong_role("stranger").await);
}

#[tokio::test]
async fn late_usage_is_never_charged_across_organisations() {
    let shop = Shop::open().await;
    shop.organisation("rival", "price_basic").await;
    let (_, acme) = shop.organisation("acme", "price_pro").await;
    shop.join("rival", "eve", json!({})).await.ok();
    shop.subscribe("solo", "price_pro").await;
    let then = now() + 1;
    wait::until("the next second", async || now() > then + 1).await;
    shop.delete("/v1/organisations/rival/members/eve").await.ok();
    for member in ["eve", "solo", "newcomer"] {
        shop.join("acme", member, json!({})).await.ok();
    }
    let record = |subject: &str, amount: u64| {
        shop.record(
            json!([{"subject_id": subject, "feature": "calls", "amount": amount, "at": rfc3339(then)}]),
        )
    };
    record("eve", 1).token(&acme).await.expect(422);
    record("solo", 2).token(&acme).await.expect(422);
    record("newcomer", 4).token(&acme).await.ok();
    record("eve", 8).await.ok();
    let used = "SELECT subject_id || ' ' || used FROM grantbook.usage ORDER BY 1";
    assert_eq!(shop.database.column(used).await, ["acme 4", "rival 8"]);
}

#[tokio::test]
async fn a_confined_credential_can_tighten_an_operators_key_and_not_loosen_it() {
    let shop = Shop::open().await;
    let (_, acme) = shop.organisation("acme", "price_basic").await;
    for (group, resources) in [("public", ["a", "b"]), ("private", ["c", "d"])] {
        shop.put(&format!("/v1/subjects/acme/groups/{group}"), json!({"resources": resources})).await.ok();
    }
    let days = |days| rfc3339(now() + days * DAY);
    let terms =
        json!({"expires_at": days(10), "groups": ["public"], "write": ["a"], "rate_limit_per_min": 3});
    let first = shop.issue("acme", terms).await;
    let rotate = async |key: &Key| {
        let overlap = json!({"overlap_seconds": 9 * DAY});
        Key::of(&shop.post(&format!("{}/rotate", key.path()), overlap).token(&acme).await.ok())
    };
    let second = rotate(&first).await;
    let third = rotate(&second).await;
    for key in [&first, &third] {
        for (field, value) in [
            ("expires_at", Value::Null),
            ("expires_at", json!(days(11))),
            ("groups", json!(["public", "private"])),
            ("write", json!(["a", "b"])),
        ] {
            refused(shop.patch(&key.path(), json!({field: value})).token(&acme).await, 403, field);
        }
    }
    shop.patch(&third.path(), json!({"name": "ours", "expires_at": days(5), "write": []}))
        .token(&acme)
        .await
        .ok();

    // Three keys have one limit between them. The calls can fall in two minutes.
    let mut passed = 0;
    for key in [&first, &second, &third].repeat(3) {
        passed += usize::from(shop.code(&key.secret, json!({})).await == "ok");
    }
    assert!((3..=6).contains(&passed), "{passed}");

    let tomorrow = json!({"expires_at": days(1)});
    let own = json!({"name": "own", "expires_at": days(2)});
    let own = Key::of(&shop.post("/v1/subjects/acme/keys", own).token(&acme).await.ok());
    let endless = || shop.patch(&own.path(), json!({"expires_at": null})).token(&acme);
    endless().await.ok();

    // An operator fixes it by setting what it is already, or through a view.
    shop.patch(&own.path(), tomorrow.clone()).token(&acme).await.ok();
    shop.patch(&own.path(), tomorrow.clone()).await.ok();
    endless().await.expect(403);
    shop.patch(&own.path(), json!({"expires_at": null})).await.ok();
    let view =
        shop.post("/v1/views", json!({"subject_id": "acme", "reason": "test", "writable": true})).await.ok();
    shop.patch(&own.path(), tomorrow).token(&text(&view["token"])).await.ok();
    endless().await.expect(403);
}

#[tokio::test]
async fn the_export_is_for_organisations_and_an_operators_is_logged() {
    let shop = Shop::open().await;
    let (_, acme) = shop.organisation("acme", "price_basic").await;
    for subject in ["ada", "acme_boss"] {
        shop.patch(&format!("/v1/subjects/{subject}"), json!({"email": "private@example.com"})).await.ok();
    }
    let inviter = shop.credential(json!({"name": "inviter", "scopes": ["members"]})).await;
    refused(shop.get("/v1/organisations/ada/export").token(&inviter).await, 404, "no organisation");
    shop.join("made_up", "ada", json!({"seat": false})).token(&inviter).await.ok();
    let export = shop.get("/v1/organisations/made_up/export").token(&inviter).await.ok();
    assert_eq!(pick(&export, "members/0/subject_id members/0/email"), json!(["ada", null]));

    for export in
        [shop.get("/v1/organisations/acme/export"), shop.get("/v1/organisations/acme/export").token(&acme)]
    {
        assert_eq!(pick(&export.await.ok(), "members/0/email"), "private@example.com");
    }
    let logged = "SELECT concat_ws(' ', actor, subject_id) FROM grantbook.activity WHERE action = 'organisation_exported' ORDER BY id";
    assert_eq!(shop.database.column(logged).await, ["inviter made_up", "admin acme"]);
}

#[tokio::test]
async fn the_gate_keeps_its_rate_limit_when_the_meter_can_go_no_higher() {
    let shop = Shop::open().await;
    shop.subscribe("ada", "price_boundless").await;
    let key = shop.issue("ada", json!({"rate_limit_per_min": 2})).await;
    shop.consume("ada", (1 << 53) - 1).await.ok();
    let mut statuses = Vec::new();
    for _ in 0..5 {
        statuses.push(shop.get("/v1/gate/calls").token(&key.secret).await.status);
    }
    assert!(statuses[0] == 200 && statuses.contains(&429), "{statuses:?}");
}

#[tokio::test]
async fn a_key_from_another_node_passes_its_first_counted_call() {
    let shop = Shop::open().await;
    let other = shop.another().start().await;
    shop.subscribe("ada", "price_basic").await;
    for _ in 0..20 {
        let key = shop.issue("ada", json!({})).await;
        assert_eq!(other.get("/v1/gate/calls").token(&key.secret).await.status, 200);
    }
}

/// Sends a request's head, and waits until the node has let it in and asks for the body.
async fn begin(shop: &Shop, line: &str, token: &str, body: &Value) -> TcpStream {
    let length = body.to_string().len();
    let head = format!(
        "{line} HTTP/1.1\r\nauthorization: Bearer {token}\r\ncontent-length: {length}\r\nexpect: 100-continue\r\n\r\n"
    );
    let mut socket = TcpStream::connect(shop.address()).await.unwrap();
    socket.write_all(head.as_bytes()).await.unwrap();
    let mut go_on = [0; 25];
    socket.read_exact(&mut go_on).await.unwrap();
    assert_eq!(&go_on, b"HTTP/1.1 100 Continue\r\n\r\n");
    socket
}

/// Sends the body, and gives the status.
async fn finish(mut socket: TcpStream, body: &Value) -> String {
    socket.write_all(body.to_string().as_bytes()).await.unwrap();
    let mut line = [0; 12];
    socket.read_exact(&mut line).await.unwrap();
    String::from_utf8_lossy(&line[9..]).into()
}
