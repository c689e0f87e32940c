//! The largest users of meters, and what an operator reads across all customers.

use grantbook_testkit::node::Api;
use grantbook_testkit::stripe::{DAY, now, rfc3339};
use serde_json::{Value, json};

use super::customers::catalog;
use super::{Scene, send_all};

pub async fn own_page(scene: &mut Scene, api: &Api) {
    let link = api.post("/v1/subjects/big/account-link", json!({})).await.ok();
    let (_, link) = link["url"].as_str().and_then(|url| url.split_once("#link=")).expect("a link");
    let session = api.post("/account/session", json!({"link": link})).anonymous().await.ok();
    let token = session["token"].as_str().expect("a token");
    scene.measure_read("… its own page", || api.get("/account/state").token(token)).await;
}

pub async fn reservations(scene: &mut Scene, api: &Api) {
    grant(api).await;
    for n in 0..20 {
        let cap = json!({"feature": "calls", "amount": 1_000_000, "per": format!("{}h", n + 1), "starts": "first_use"});
        api.put(&format!("/v1/subjects/big/caps/c{n}"), cap).await.ok();
    }
    let reserve = |seconds: i64| {
        let terms =
            json!({"feature": "calls", "amount": 2, "expires_in_seconds": seconds, "on_expiry": "charge"});
        api.post("/v1/subjects/big/reservations", terms)
    };
    send_all((101..scene.size(10_000)).map(|_| reserve(3600))).await;
    let expire = async |scene: &Scene| {
        send_all((0..100).map(|_| reserve(1))).await;
        scene
            .until_empty(
                "head WHERE NOT EXISTS (SELECT FROM grantbook.usage WHERE subject_id = 'big' AND used = 200)",
            )
            .await;
    };
    scene.measure("10,000 reservations under 20 caps: 100 are made, expire and are charged", expire).await;
    scene.measure_call("… one more", reserve(3600)).await;
    let last = reserve(3600).await.ok();
    let settle = format!("/v1/reservations/{}/settle", last["id"].as_str().expect("an id"));
    scene.measure_call("… one is settled", api.post(&settle, json!({"amount": 1}))).await;
    let consume = |_| api.post("/v1/subjects/big/consume", json!({"feature": "calls", "amount": 1}));
    scene.measure("… 200 consumes, 64 at once", async |_| send_all((0..200).map(consume)).await).await;
    scene.measure_read("… its usage", || api.get("/v1/subjects/big/usage")).await;
}

pub async fn allocations(scene: &mut Scene, api: &Api) {
    grant(api).await;
    let path = "/v1/subjects/big/allocations/seats";
    let allocate = |n| api.put(&format!("{path}/a{n}"), json!({}));
    send_all((1..scene.size(100_000)).map(allocate)).await;
    scene.measure_call("100,000 allocations: one more", allocate(0)).await;
    scene.measure_call("… one is released", api.delete(&format!("{path}/a1"))).await;
    scene.measure_read("… a page of them", || api.get(&format!("{path}?limit=1000"))).await;
    scene.measure_read("… the whole subject", || api.get("/v1/subjects/big")).await;
}

/// No limit bounds a subject's calls.
pub async fn calls(scene: &mut Scene, api: &Api) {
    grant(api).await;
    let record =
        |n| json!({"subject_id": "big", "feature": "calls", "amount": 1, "endpoint": format!("/e{n}")});
    let batch = json!({"records": Vec::from_iter((0..1000).map(record))});
    for _ in 0..scene.size(100) {
        api.post("/v1/usage", batch.clone()).await.ok();
    }
    scene.database.execute("ANALYZE").await;
    scene
        .measure_read("100,000 calls: a report", || api.get("/v1/subjects/big/usage/report?by=endpoint"))
        .await;
    let earlier = format!("/v1/subjects/big/usage?at={}", rfc3339(now() - 600));
    scene.measure_read("… its usage before them", || api.get(&earlier)).await;
    scene.measure_read("… the console's chart", || api.get("/console/usage?feature=calls")).await;
    let backtest = json!({"source": catalog(0), "from": rfc3339(now() - DAY)});
    scene.measure_read("… a backtest", || api.post("/v1/catalog/backtest", backtest.clone())).await;
}

pub async fn everyone(scene: &mut Scene, api: &Api) {
    let count = scene.size(100_000);
    let owners = (0..count).map(|n| format!("customer{n}"));
    for import in super::customers::key_imports(api, owners) {
        import.await.ok();
    }
    scene.measure_read("100,000 subjects: the overview", || api.get("/console/overview")).await;
    scene.measure_read("… those near a limit", || api.get("/v1/subjects?near_limit=true")).await;
    scene.measure_read("… a search", || api.get("/v1/subjects?q=nobody")).await;
    scene.measure_read("… all credits", || api.get("/console/credits")).await;
    let names: Value = (0..1000).map(|n| format!("custmer{n}")).collect();
    let lookup = || api.post("/v1/lookup", json!({"names": names}));
    scene.measure_read("… a lookup of 1,000 misspelt names", lookup).await;
    let preview = || api.post("/v1/catalog/plan", json!({"source": catalog(1)}));
    scene.measure_read("… a preview of a catalog", preview).await;
}

async fn grant(api: &Api) {
    api.post("/v1/subjects/big/grants", json!({"plan": "large", "reason": "benchmark"})).await.ok();
}
