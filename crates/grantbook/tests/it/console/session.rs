//! Who can sign in, what the cookie is good for, and what ends it.

use grantbook_testkit::node::{ADMIN_TOKEN, Call, SERVICE_TOKEN};
use grantbook_testkit::{Node, Reply};
use serde_json::{Value, json};

use crate::support::start;

#[tokio::test]
async fn the_cookie_is_hidden_from_scripts_and_other_sites() {
    let (node, _database) = start().await;
    for (origin, secure) in [("http://localhost", false), ("https://grantbook.example", true)] {
        let reply = sign_in(&node, ADMIN_TOKEN).header("origin", origin).await;
        let cookie = reply.header("set-cookie").unwrap();
        let flags: Vec<&str> = cookie.split("; ").skip(1).collect();
        let mut wanted = vec!["Path=/", "Max-Age=43200", "HttpOnly", "SameSite=Strict"];
        wanted.extend(secure.then_some("Secure"));
        assert_eq!(flags, wanted);
        assert!(!cookie.contains(ADMIN_TOKEN));
        assert!(!reply.text().contains(Session::of(&reply).token()));
        assert_eq!(reply.header("cache-control"), Some("no-store"));
    }
}

#[tokio::test]
async fn the_cookie_counts_only_with_its_own_csrf_header() {
    let (node, _database) = start().await;
    let (session, other) = (Session::open(&node, ADMIN_TOKEN).await, Session::open(&node, ADMIN_TOKEN).await);
    let calls = || {
        let grant = node.post("/v1/subjects/ada/grants", json!({"plan": "pro", "reason": "a trial"}));
        [node.get("/v1/subjects"), grant, node.delete("/console/session")]
    };
    for csrf in [None, Some(""), Some(other.csrf.as_str())] {
        for call in calls() {
            let call = call.anonymous().header("cookie", &session.cookie);
            csrf.into_iter().fold(call, |call, csrf| call.header("x-grantbook-csrf", csrf)).await.expect(403);
        }
    }
    assert_eq!(node.access("ada", None).await, json!({"public_docs": true}));
    for (call, status) in calls().into_iter().zip([200, 201, 200]) {
        session.on(call).await.expect(status);
    }
}

#[tokio::test]
async fn only_an_operators_credential_signs_in() {
    let (node, _database) = start().await;
    let confined =
        credential(&node, json!({"name": "acme", "scopes": ["read"], "organisation": "acme"})).await;
    let view = json!({"subject_id": "acme", "reason": "a ticket", "writable": true});
    let view = node.post("/v1/views", view).await.expect(201);
    let session = Session::open(&node, ADMIN_TOKEN).await;
    let cases = [
        (SERVICE_TOKEN, 403),
        (text(&confined["token"]), 403),
        (text(&view["token"]), 403),
        (session.token(), 403),
        ("nonsense", 401),
        ("", 401),
    ];
    for (token, status) in cases {
        let reply = sign_in(&node, token).await;
        assert_eq!((reply.status, reply.header("set-cookie")), (status, None), "{token}");
    }
    let body = json!({"token": ADMIN_TOKEN}).to_string();
    let as_a_form = node.call(reqwest::Method::POST, "/console/session").header("content-type", "text/plain");
    as_a_form.anonymous().with(|request| request.body(body)).await.expect(403);
}

#[tokio::test]
async fn signing_out_or_revoking_the_credential_ends_the_session() {
    let (node, _database) = start().await;
    let ada = credential(&node, json!({"name": "ada", "scopes": ["admin"]})).await;
    let (first, second) =
        (Session::open(&node, text(&ada["token"])).await, Session::open(&node, text(&ada["token"])).await);
    let statuses = async |session: &Session| {
        [
            session.on(node.get("/console/session")).await.status,
            session.on(node.get("/v1/subjects")).await.status,
        ]
    };
    assert_eq!(first.on(node.get("/console/session")).await.ok()["name"], "ada");

    let signed_out = first.on(node.delete("/console/session")).await;
    assert!(signed_out.header("set-cookie").unwrap().starts_with("grantbook_session=; Path=/; Max-Age=0"));
    assert_eq!([statuses(&first).await, statuses(&second).await], [[401; 2], [200; 2]]);

    node.delete(&format!("/v1/credentials/{}", text(&ada["id"]))).await.ok();
    assert_eq!(statuses(&second).await, [401; 2]);
}

/// Behind a load balancer, this is how the console sees its own sign-in and writes on the next node.
#[tokio::test]
async fn a_session_is_not_answered_from_before_its_min_seq() {
    let (node, _database) = start().await;
    let reply = sign_in(&node, ADMIN_TOKEN).await;
    let (session, seq) = (Session::of(&reply), reply.json["seq"].as_u64().unwrap());
    session.on(node.get(&format!("/v1/subjects?min_seq={seq}"))).await.ok();
    session.on(node.get(&format!("/v1/subjects?min_seq={}", seq + 1000))).await.expect(503);
}

struct Session {
    cookie: String,
    csrf: String,
}

impl Session {
    async fn open(node: &Node, token: &str) -> Self {
        Self::of(&sign_in(node, token).await)
    }

    fn of(reply: &Reply) -> Self {
        let cookie =
            reply.header("set-cookie").and_then(|cookie| cookie.split(';').next()).expect("a cookie");
        Self { cookie: cookie.into(), csrf: text(&reply.json["csrf"]).into() }
    }

    fn token(&self) -> &str {
        self.cookie.split_once('=').unwrap().1
    }

    fn on(&self, call: Call) -> Call {
        call.anonymous().header("cookie", &self.cookie).header("x-grantbook-csrf", &self.csrf)
    }
}

fn sign_in(node: &Node, token: &str) -> Call {
    node.post("/console/session", json!({"token": token})).anonymous()
}

async fn credential(node: &Node, request: Value) -> Value {
    node.post("/v1/credentials", request).await.expect(201)
}

fn text(value: &Value) -> &str {
    value.as_str().expect("text")
}
