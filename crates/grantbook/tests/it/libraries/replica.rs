//! A replica answers as the server does, or says that it cannot.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use grantbook_client::api::{Ruling, Verify};
use grantbook_client::{Error, Replica, WhenStale};
use grantbook_core::{Digest, Timestamp};
use grantbook_testkit::http::{self, Server};
use grantbook_testkit::{Database, Fault, Node, Postgres, TcpProxy, stripe, wait};
use serde_json::json;

use super::history::{History, PRIVATE};
use super::{admin, service};
use crate::support::{BINARY, CATALOG, start};

const SHORT: WhenStale = WhenStale::RefuseAfter(Duration::from_secs(2));
const LONG: WhenStale = WhenStale::RefuseAfter(Duration::from_secs(300));

/// Stands between a replica and its node, to see and to alter what the replica is told.
struct Relay {
    server: Server,
    state: Arc<Mutex<RelayState>>,
}

type Rewrite = fn(String) -> String;

struct RelayState {
    target: String,
    rewrite: Rewrite,
    told: String,
}

impl Relay {
    fn start(node: &Node) -> Self {
        let state = RelayState { target: node.url(), rewrite: |text| text, told: String::new() };
        let (state, client) = (Arc::new(Mutex::new(state)), http::client());
        let shared = state.clone();
        let server = Server::start(move |request| {
            let (state, client, target) =
                (shared.clone(), client.clone(), shared.lock().unwrap().target.clone());
            async move {
                let (mut reply, mut state) = (request.forward(&client, &target).await, state.lock().unwrap());
                let text = (state.rewrite)(reply.text());
                state.told += &text;
                reply.headers.remove("content-length");
                reply.with_body(text)
            }
        });
        Self { server, state }
    }

    fn rewrite(&self, rewrite: Rewrite) {
        self.state.lock().unwrap().rewrite = rewrite;
    }

    async fn replica(&self, when_stale: WhenStale) -> Result<Replica, Error> {
        Replica::connect(&service(&self.server.url()), when_stale).await
    }

    fn snapshots(&self) -> usize {
        self.server.requests_matching("/v1/snapshot").len()
    }
}

async fn node_on(database: &Database) -> Node {
    let builder = Node::builder(BINARY, &database.url()).catalog(CATALOG);
    builder.env("LEARN_PORTAL_URL", "https://example.com/learn").start().await
}

async fn apply(node: &Node, catalog: String) {
    node.put("/v1/catalog", json!({"source": catalog, "allow_mass_revoke": true})).await.ok();
}

#[tokio::test]
async fn it_answers_as_the_server_does_through_a_restart_a_rebuild_and_restores() {
    let database = Postgres::shared().database().await;
    let mut node = node_on(&database).await;
    let (relay, mut history) = (Relay::start(&node), History::new(1));
    history.live(&node, 60).await;
    let backup = database.dump().await;
    let replica = relay.replica(LONG).await.unwrap();
    history.compare(&node, &replica).await;

    history.live(&node, 60).await;
    apply(&node, CATALOG.replace("seats = 5", "seats = 1").replace("api_calls = 100", "api_calls = 70"))
        .await;
    node.restart().await;
    history.live(&node, 30).await;
    history.compare(&node, &replica).await;
    assert_eq!(relay.snapshots(), 1, "a restart needs no snapshot");

    // Every payload now reads otherwise, which no event tells a replica.
    apply(&node, format!("{CATALOG}\n[policy]\nsubject_key = \"account\"")).await;
    history.live(&node, 20).await;
    node.post("/internal/rebuild", json!({})).await.ok();
    history.compare(&node, &replica).await;

    // First a log that is shorter than the replica's; then one that is longer, and different.
    for steps in [0, 40] {
        let restored = Postgres::shared().database().await;
        restored.restore(&backup).await;
        let (next, snapshots) = (node_on(&restored).await, relay.snapshots());
        history.live(&next, steps).await;
        relay.state.lock().unwrap().target = next.url();
        node = next;
        wait::until("a new snapshot is asked for", async || relay.snapshots() > snapshots).await;
        history.live(&node, 10).await;
        history.compare(&node, &replica).await;
    }
}

#[tokio::test]
async fn it_is_told_nothing_that_it_does_not_need() {
    let (node, _database) = start().await;
    let (relay, mut history) = (Relay::start(&node), History::new(2));
    let follower = relay.replica(LONG).await.unwrap();
    let credential = node.post("/v1/credentials", json!({"name": PRIVATE, "scopes": ["admin"]})).await.ok();
    let token = credential["token"].as_str().unwrap();
    node.post("/v1/subjects/ada/grants", json!({"plan": "pro", "reason": PRIVATE})).token(token).await.ok();
    node.post("/v1/views", json!({"subject_id": "ada", "reason": PRIVATE})).await.ok();
    history.live(&node, 120).await;
    follower.wait_for(node.get("/readyz").await.ok()["seq"].as_u64().unwrap()).await.unwrap();
    relay.replica(LONG).await.unwrap();

    let everything = node.get("/v1/events?view=payloads").await;
    let told = relay.state.lock().unwrap().told.clone();
    for private in [PRIVATE, "@", "api_version", "\"payload\"", &Digest::of(token).to_string()] {
        assert!(everything.text().contains(private), "the history should hold {private}");
        let around = told.find(private).map(|at| &told[at.saturating_sub(200)..at]);
        assert_eq!(around, None, "a replica was told {private}");
    }
    assert!(told.contains(&Digest::of(&history.keys[0].1).to_string()) && !told.contains(&history.keys[0].1));
}

#[tokio::test]
async fn a_poll_that_hangs_is_not_freshness() {
    let (node, _database) = start().await;
    let (proxy, operator) = (TcpProxy::start(node.address()), admin(&node.url()));
    let client = service(&proxy.url());
    let strict = Replica::connect(&client, SHORT).await.unwrap();
    let lenient = Replica::connect(&client, WhenStale::KeepAnswering).await.unwrap();

    proxy.hang();
    let seq = operator.grant("ada", &Ruling::plan("pro", "a test")).await.unwrap().seq;
    let granted = Instant::now();
    wait::until("two seconds have passed", async || granted.elapsed() > Duration::from_millis(2100)).await;
    assert!(matches!(strict.check("ada", "reports"), Err(Error::Stale { .. })));
    assert!(matches!(strict.verify(&Verify::new("key")), Err(Error::Stale { .. })));
    assert!(!lenient.check("ada", "reports").unwrap().allowed);
    assert!(lenient.status().staleness > Duration::from_secs(2) && lenient.status().answering);

    proxy.down().await;
    wait::until("the outage is reported", async || lenient.status().error.is_some()).await;
    proxy.resume();
    proxy.up().await;
    lenient.wait_for(seq).await.unwrap();
    assert!(lenient.check("ada", "reports").unwrap().allowed);
    wait::until("it answers again", async || strict.check("ada", "reports").is_ok_and(|it| it.allowed)).await;
}

#[tokio::test]
async fn being_behind_the_head_is_not_freshness() {
    let (node, _database) = start().await;
    let relay = Relay::start(&node);
    let replica = relay.replica(SHORT).await.unwrap();
    relay.rewrite(|text| text.replace("\"head\":", "\"head\":1000"));
    let operator = admin(&node.url());
    let (began, before) = (Instant::now(), replica.status().seq);
    wait::until("it is stale though events come", async || {
        operator.grant("ada", &Ruling::plan("pro", "a test")).await.unwrap();
        let status = replica.status();
        began.elapsed() > Duration::from_secs(2) && status.seq > before && !status.answering
    })
    .await;
    relay.rewrite(|text| text);
    wait::until("it is fresh again", async || replica.status().answering).await;
}

#[tokio::test]
async fn it_answers_while_no_snapshot_can_be_had() {
    let (node, _database) = start().await;
    let relay = Relay::start(&node);
    admin(&node.url()).grant("ada", &Ruling::plan("pro", "a test")).await.unwrap();
    let replica = relay.replica(LONG).await.unwrap();

    relay.server.fail_matching("/v1/snapshot", usize::MAX, Fault::status(503));
    let seq = node.post("/internal/rebuild", json!({})).await.ok()["seq"].as_u64().unwrap();
    wait::until("it has been refused twice", async || relay.snapshots() > 2).await;
    assert!(replica.check("ada", "reports").unwrap().allowed);
    assert!(replica.status().seq < seq && replica.status().error.is_some());
    relay.server.heal();
    replica.wait_for(seq).await.unwrap();

    relay.rewrite(|text| text.replace("\"end\"\n", ""));
    let cut = relay.replica(LONG).await.unwrap_err();
    assert!(cut.to_string().contains("cut short"), "{cut}");
}

#[tokio::test]
async fn a_newer_server_is_never_answered_for_in_silence() {
    let (node, _database) = start().await;
    let (relay, operator) = (Relay::start(&node), admin(&node.url()));
    let newer: [(Rewrite, &str); 3] = [
        (|text| text.replace("block_added", "block_inverted"), "block_inverted"),
        (|text| text.replace("\"plan\":\"pro\"", "\"plan\":[\"pro\"]"), "block_added"),
        (|text| text.replace("\"rules\":", "\"rules\":99"), "rules are version 99"),
    ];
    for (rewrite, said) in newer {
        relay.rewrite(|text| text);
        let replica = relay.replica(WhenStale::KeepAnswering).await.unwrap();
        relay.rewrite(rewrite);
        let seq = operator.block("ada", &Ruling::plan("pro", "a test")).await.unwrap().seq;
        let errors =
            [replica.wait_for(seq).await.err(), replica.check("ada", "seats").err(), replica.status().error];
        for error in errors.map(Option::unwrap) {
            assert!(
                matches!(error, Error::Incompatible { .. }) && error.to_string().contains(said),
                "{error}"
            );
        }
    }
    assert!(matches!(relay.replica(LONG).await, Err(Error::Incompatible { .. })));
}

#[tokio::test]
async fn it_goes_by_the_servers_clock_and_knows_a_misspelt_feature() {
    let (node, _database) = start().await;
    let (relay, mut ruling) = (Relay::start(&node), Ruling::plan("pro", "a test"));
    ruling.ends_at = Some(Timestamp::from_unix(stripe::now() + stripe::HOUR));
    admin(&node.url()).grant("ada", &ruling).await.unwrap();
    let replica = relay.replica(LONG).await.unwrap();
    assert!(replica.check("ada", "reports").unwrap().allowed);
    let misspelt = replica.check("ada", "report").unwrap_err().to_string();
    assert_eq!(misspelt, service(&node.url()).check("ada", "report").await.unwrap_err().to_string());

    // A thousand years on.
    relay.rewrite(|text| text.replace("\"now\":\"2", "\"now\":\"3"));
    assert!(!relay.replica(LONG).await.unwrap().check("ada", "reports").unwrap().allowed);
}
