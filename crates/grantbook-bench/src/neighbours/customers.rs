//! Customers who are as large as the limits allow, each in one way, and what they do.

use grantbook_core::Digest;
use grantbook_testkit::Story;
use grantbook_testkit::node::{Api, Call};
use grantbook_testkit::stripe::{self, DAY, now, rfc3339};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Scene, selling, send_all};

pub const NAMES: [&str; 15] = [
    "members",
    "keys",
    "groups",
    "grants",
    "packs",
    "subscriptions",
    "updates",
    "batches",
    "credentials",
    "catalog",
    "reservations",
    "allocations",
    "calls",
    "everyone",
    "uploads",
];

/// Eighteen features, and `more` features and plans.
pub fn catalog(more: usize) -> String {
    let each = |count, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let features = each(15 + more, &|n| format!("f{n} = {{ kind = 'flag' }}\n"));
    let flags = each(15 + more, &|n| format!(", f{n} = true"));
    let plans = each(more, &|n| format!("plans.p{n} = {{ features = {{ f{n} = true }} }}\n"));
    format!(
        "plans.large = {{ stripe = ['price_large'], features = {{ paid = true, seats = 'unlimited', calls = 1000000000{flags} }} }}
         plans.small = {{ stripe = ['price_small'], features = {{ paid = true, calls = 1 }} }}
         edge = {{ feature = 'paid', meter = 'calls' }}
         {plans}
         [features]
         paid = {{ kind = 'flag' }}
         seats = {{ kind = 'limit' }}
         calls = {{ kind = 'meter', reset = 'billing_period' }}
         {features}"
    )
}

pub async fn play(name: &str, scene: &mut Scene) {
    let api = &scene.node.api();
    match name {
        "members" => members(scene, api).await,
        "keys" => keys(scene, api).await,
        "groups" => groups(scene, api).await,
        "grants" => grants(scene, api).await,
        "packs" => packs(scene, api).await,
        "subscriptions" => subscriptions(scene, api).await,
        "updates" => updates(scene, api).await,
        "batches" => batches(scene, api).await,
        "credentials" => credentials(scene, api).await,
        "catalog" => large_catalog(scene, api).await,
        "reservations" => selling::reservations(scene, api).await,
        "allocations" => selling::allocations(scene, api).await,
        "calls" => selling::calls(scene, api).await,
        "everyone" => selling::everyone(scene, api).await,
        _ => uploads(scene).await,
    }
}

async fn members(scene: &mut Scene, api: &Api) {
    let count = scene.size(10_000);
    let mut story = Story::of("big");
    let (mut it, created) = story.wait(-35 * DAY).subscribe("price_large");
    api.deliver(&created).await;
    let join = |n| api.put(&format!("/v1/organisations/big/members/m{n}"), json!({}));
    scene
        .measure("10,000 members with a key each: they join", async |_| send_all((0..count).map(join)).await)
        .await;
    send_all(key_imports(api, (0..count).map(|n| format!("m{n}")))).await;
    scene.database.execute("ANALYZE").await;

    scene.measure_call("… a renewal", webhook(api, &story.renew(&mut it))).await;
    scene.measure_call("… a member is removed", api.delete("/v1/organisations/big/members/m1")).await;
    scene.measure_call("… a new key", api.post("/v1/subjects/big/keys", json!({"name": "new"}))).await;
    let calls = async |scene: &Scene| {
        send_all((0..100).map(|_| api.post("/v1/keys/verify", json!({"key": "key7", "feature": "calls"}))))
            .await;
        scene
            .until_empty("sync_outbox WHERE subject_id = 'm7' AND payload -> 'calls_this_month' <> '100'")
            .await;
    };
    scene.measure("… one member's calls reach Redis", calls).await;
    scene.measure_read("… a page of members", || api.get("/v1/organisations/big/members?limit=1000")).await;
    scene.measure_read("… its activity", || api.get("/v1/activity?organisation=big&limit=1000")).await;
    scene.measure_read("… its export", || api.get("/v1/organisations/big/export")).await;
    selling::own_page(scene, api).await;
    scene.measure_call("… a reconcile", api.post("/internal/reconcile/subject/big", json!({}))).await;
    scene
        .measure_call("… a lapse", webhook(api, &story.wait(60).update(&mut it, |it| it.status = "unpaid")))
        .await;
    scene
        .measure_call(
            "… a resumption",
            webhook(api, &story.wait(60).update(&mut it, |it| it.status = "active")),
        )
        .await;
    let ends = async |scene: &Scene| {
        api.deliver(&story.wait(60).update(&mut it, |it| it.cancel_at = Some(now() + 1))).await;
        scene.until_empty("entitlements WHERE subject_id = 'big' AND status = 'active'").await;
    };
    scene.measure("… a scheduled end", ends).await;
    scene.measure_call("… a rebuild", api.post("/internal/rebuild", json!({}))).await;
}

async fn keys(scene: &mut Scene, api: &Api) {
    send_all(key_imports(api, (1..scene.size(10_000)).map(|_| "big".into()))).await;
    scene
        .measure_call("10,000 keys: a purchase", webhook(api, &Story::of("big").subscribe("price_large").1))
        .await;
    scene.measure_call("… one more", api.post("/v1/subjects/big/keys", json!({"name": "last"}))).await;
    scene.measure_read("… a page of keys", || api.get("/v1/subjects/big/keys?limit=1000")).await;
    scene.measure_read("… the whole subject", || api.get("/v1/subjects/big")).await;
    scene.measure_call("… a reconcile", api.post("/internal/reconcile/subject/big", json!({}))).await;
    scene
        .measure_call("… a block", api.post("/v1/subjects/big/blocks", json!({"reason": "benchmark"})))
        .await;
}

async fn groups(scene: &mut Scene, api: &Api) {
    let set = |n, resources| {
        let resources: Vec<String> =
            (0..resources).map(|resource| format!("resource{n}_{resource}")).collect();
        api.put(&format!("/v1/subjects/big/groups/g{n}"), json!({"resources": resources}))
    };
    send_all((1..scene.size(1000)).map(|n| set(n, 100))).await;
    scene.measure_call("1,000 groups: one is set to 10,000 resources", set(0, scene.size(10_000))).await;
    let names: Vec<String> = (0..scene.size(1000)).map(|n| format!("g{n}")).collect();
    let key = json!({"name": "all", "groups": names, "write": ["resource0_0"]});
    scene.measure_call("… a key for them all", api.post("/v1/subjects/big/keys", key)).await;
    scene.measure_read("… a page of groups", || api.get("/v1/subjects/big/groups?limit=1000")).await;
}

async fn grants(scene: &mut Scene, api: &Api) {
    let grant = |n: usize| {
        let terms =
            json!({"plan": "large", "reason": "benchmark", "ends_at": rfc3339(now() + DAY + 60 * n as i64)});
        api.post("/v1/subjects/big/grants", terms)
    };
    send_all((1..scene.size(10_000)).map(grant)).await;
    scene.measure_call("10,000 grants: one more", grant(0)).await;
    reads_and_calls(scene, api).await;
}

async fn packs(scene: &mut Scene, api: &Api) {
    let pack = json!({"feature": "calls", "amount": 2, "reason": "benchmark"});
    send_all((0..scene.size(10_000)).map(|_| api.post("/v1/subjects/big/credits", pack.clone()))).await;
    let records = vec![json!({"subject_id": "big", "feature": "calls", "amount": 1}); 1000];
    scene
        .measure_call(
            "10,000 packs: 1,000 records of usage",
            api.post("/v1/usage", json!({"records": records})),
        )
        .await;
    reads_and_calls(scene, api).await;
}

async fn subscriptions(scene: &mut Scene, api: &Api) {
    let mut story = Story::of("big");
    story.wait(-10 * DAY);
    send_all((1..scene.size(2000)).map(|_| webhook(api, &story.wait(60).subscribe("price_large").1))).await;
    scene
        .measure_call("2,000 subscriptions: one more", webhook(api, &story.subscribe("price_small").1))
        .await;
    reads_and_calls(scene, api).await;
    scene.measure_call("… an erasure", api.post("/v1/subjects/big/erase", json!({}))).await;
}

async fn reads_and_calls(scene: &mut Scene, api: &Api) {
    scene.measure_read("… its history", || api.get("/v1/subjects/big/history?limit=1000")).await;
    scene.measure_read("… an explanation", || api.get("/v1/subjects/big/explain")).await;
    scene
        .measure_read("… its usage an hour ago", || {
            api.get(&format!("/v1/subjects/big/usage?at={}", rfc3339(now() - 3600)))
        })
        .await;
    selling::own_page(scene, api).await;
    let check = |_| api.get("/v1/subjects/big/check/calls");
    scene.measure("… 200 checks, 64 at once", async |_| send_all((0..200).map(check)).await).await;
    let consume = |_| api.post("/v1/subjects/big/consume", json!({"feature": "calls", "amount": 1}));
    scene.measure("… 200 consumes, 64 at once", async |_| send_all((0..200).map(consume)).await).await;
}

async fn updates(scene: &mut Scene, api: &Api) {
    let events = |subject, count: usize, seconds_apart| {
        let mut story = Story::of(subject);
        let (mut it, created) = story.wait(-DAY).subscribe("price_large");
        story.wait(1);
        let update = |n| story.wait(seconds_apart).update(&mut it, |it| it.items[0].quantity = Some(n + 2));
        [created].into_iter().chain((0..count as u64).map(update)).collect::<Vec<Value>>()
    };
    let in_one_second = events("quick", scene.size(200), 0);
    scene.measure("200 updates in one second", async |_| api.deliver_all(&in_one_second).await).await;
    let many = events("late", scene.size(2000), 10);
    scene.measure("2,000 updates in reverse order", async |_| api.deliver_all(many.iter().rev()).await).await;
}

async fn batches(scene: &mut Scene, api: &Api) {
    let subjects = || (0..scene.size(1000)).map(|n| format!("s{n}"));
    let events: Vec<Value> = subjects().map(|id| Story::of(&id).subscribe("price_large").1).collect();
    let records: Vec<Value> =
        subjects().map(|id| json!({"subject_id": id, "feature": "calls", "amount": 1})).collect();
    let keys = key_imports(api, subjects()).next().expect("one batch");
    scene
        .measure_call(
            "a batch for 1,000 subjects: events",
            api.post("/v1/stripe/events", json!({"events": events})),
        )
        .await;
    scene.measure_call("… keys", keys).await;
    scene.measure_call("… usage", api.post("/v1/usage", json!({"records": records}))).await;
    scene.measure_read("… a page of the feed", || api.get("/v1/events?limit=1000")).await;
    scene.measure_read("… a snapshot", || api.get("/v1/snapshot")).await;
    scene.measure_read("… the doctor", || api.get("/v1/doctor?probe=false")).await;
}

async fn credentials(scene: &mut Scene, api: &Api) {
    let create = |n| api.post("/v1/credentials", json!({"name": format!("c{n}"), "scopes": ["read"]}));
    send_all((1..scene.size(100_000)).map(create)).await;
    let last = create(0).await.ok();
    scene.measure_read("100,000 credentials: a page", || api.get("/v1/credentials?limit=1000")).await;
    let id = last["id"].as_str().expect("an id");
    scene.measure_call("… one is revoked", api.delete(&format!("/v1/credentials/{id}"))).await;
}

async fn large_catalog(scene: &mut Scene, api: &Api) {
    let source = catalog(scene.size(1000) - 18);
    scene
        .measure_call(
            "a catalog of 1,000 features and plans",
            api.put("/v1/catalog", json!({"source": source})),
        )
        .await;
    scene
        .measure_call("… a purchase of them all", webhook(api, &Story::of("big").subscribe("price_large").1))
        .await;
    scene.measure_read("… its entitlements", || api.get("/v1/subjects/big/entitlements")).await;
    scene.measure_read("… an explanation", || api.get("/v1/subjects/big/explain")).await;
    let context = json!({"context": {"targetingKey": "big"}});
    scene.measure_read("… all its flags", || api.post("/ofrep/v1/evaluate/flags", context.clone())).await;
    selling::own_page(scene, api).await;
}

async fn uploads(scene: &mut Scene) {
    let head = format!("POST /webhooks/stripe HTTP/1.1\r\ncontent-length: {}\r\n\r\n", 2 << 20);
    let upload = [head.into_bytes(), vec![b' '; (2 << 20) - 1]].concat();
    let hold = async |scene: &Scene| {
        let mut held = Vec::new();
        for _ in 0..scene.size(200) {
            let mut socket = TcpStream::connect(scene.node.address()).await.expect("a connection");
            // Those past the budget are refused.
            let _ = socket.write_all(&upload).await;
            held.push(socket);
        }
        // The time runs until the node has read them all, and not only its kernel.
        for mut socket in held {
            let _ = socket.shutdown().await;
            let _ = socket.read_to_end(&mut Vec::new()).await;
        }
    };
    scene.measure("200 unsigned uploads of 2 MiB, left unfinished", hold).await;
}

fn webhook(api: &Api, event: &Value) -> Call {
    api.webhook(stripe::body(event))
}

/// The keys are `key0` and so on.
pub fn key_imports(api: &Api, owners: impl Iterator<Item = String>) -> impl Iterator<Item = Call> {
    let key = |(n, owner)| json!({"subject_id": owner, "sha256": Digest::of(format!("key{n}"))});
    let keys: Vec<Value> = owners.enumerate().map(key).collect();
    keys.chunks(1000)
        .map(|keys| api.post("/v1/keys/import", json!({"keys": keys})))
        .collect::<Vec<_>>()
        .into_iter()
}
