//! Sealing changes no answer, gives the disk back, and stalls no write.
//!
//! Each test has a server of its own, since any open transaction on a server can keep deleted rows.

use std::collections::BTreeMap;

use grantbook_testkit::process::Output;
use grantbook_testkit::stripe::{HOUR, now, rfc3339};
use grantbook_testkit::{Database, Node, PgBouncer, Postgres, wait};
use serde_json::{Value, json};
use sqlx::{Connection, Executor, PgConnection, Row as _};

use super::{export, verify};
use crate::shop::{CATALOG, Shop, consume, pick, refused, rows, text};
use crate::support::BINARY;

const SUBJECTS: [&str; 3] = ["ada", "ben", "acme"];
const END_LEASE: &str = "UPDATE grantbook.jobs SET due_at = now() WHERE name = 'sealing'";
const CALLS_IN_LOG: &str = "log WHERE kind IN ('usage_recorded', 'usage_reserved')";

async fn open(postgres: &Postgres) -> Shop {
    let database = postgres.database().await;
    let shop = Shop { node: Node::builder(BINARY, &database.url()).catalog(CATALOG).start().await, database };
    for subject in SUBJECTS {
        shop.subscribe(subject, "price_boundless").await;
    }
    shop
}

/// A hundred calls for each round, with a row of another kind after them.
async fn use_meters(shop: &Shop, rounds: usize) {
    let mut keys = Vec::new();
    for subject in SUBJECTS {
        keys.push(shop.issue(subject, json!({})).await.id);
    }
    for round in 0..rounds {
        let record = |n: usize| {
            let endpoint = ["/v1/search", "/100%/%1$s", "/\"key_id\":\"é\\"][n / 3 % 3];
            json!({
                "subject_id": SUBJECTS[n % 3], "feature": "calls", "amount": 1 + n % 4, "key_id": keys[n % 3], "endpoint": endpoint,
                "latency_ms": n.is_multiple_of(5).then_some(n + round), "at": n.is_multiple_of(7).then(|| rfc3339(now() - 3 * HOUR)),
            })
        };
        shop.record((0..100).map(record).collect()).await.ok();
        let correction = json!({"feature": "calls", "amount": -1, "reason": "refund"});
        shop.post("/v1/subjects/ada/usage/corrections", correction).await.ok();
    }
}

async fn seal(node: &Node, database: &Database) -> Output {
    node.cli_with(&["log", "seal", "--older-than", "0s", "--json"], &[("DATABASE_URL", &database.url())], "")
        .await
}

async fn log_bytes(database: &Database) -> u64 {
    database.column("SELECT pg_total_relation_size('grantbook.log')").await[0].parse().unwrap()
}

async fn finding(node: &Node) -> Value {
    let diagnosis = node.get("/v1/doctor").await.ok();
    rows(&diagnosis["findings"]).iter().find(|finding| finding["check"] == "sealing").unwrap().clone()
}

/// What every reader of the log says, by question. `then` is before the calls, and after those that are backdated.
async fn answers(shop: &Shop, then: &str) -> BTreeMap<String, Value> {
    let mut paths = vec!["/v1/activity?limit=1000&source=admin".to_owned()];
    for subject in SUBJECTS {
        let usage = format!("/v1/subjects/{subject}/usage");
        paths.extend(
            ["hour", "key", "endpoint", "member", "latency"].map(|by| format!("{usage}/report?by={by}")),
        );
        paths.extend(["from", "to"].map(|end| format!("{usage}/report?{end}={then}")));
        paths.push(format!("{usage}?at={then}"));
        paths.push(format!("/v1/subjects/{subject}/explain?as_of_seq=300"));
    }
    paths.extend(
        [(0, 1000), (250, 1), (299, 500)]
            .map(|(after, limit)| format!("/v1/events?after={after}&limit={limit}")),
    );
    let mut answers = BTreeMap::new();
    for path in paths {
        let mut answer = shop.get(&path).await.ok();
        answer.as_object_mut().unwrap().retain(|field, _| !["head", "seq", "now"].contains(&field.as_str()));
        answers.insert(path, answer);
    }
    for view in [
        "grantbook.usage_events",
        "grantbook.reservations",
        "grantbook.usage_events WHERE subject_id = 'ben'",
    ] {
        let sql = format!("SELECT v::text FROM (SELECT * FROM {view}) v ORDER BY 1");
        answers.insert(view.into(), json!(shop.database.column(&sql).await));
    }
    let draft = CATALOG.replace("calls = \"unlimited\"", "calls = 100");
    let plan = shop.cli_with(&["catalog", "plan", "-", "--backtest", "90d"], &[], &draft).await.stdout;
    let refusals =
        Vec::from_iter(plan.lines().filter(|line| line.starts_with("ada") || line.contains(" ada ")));
    assert!(!refusals.is_empty(), "{plan}");
    answers.insert("backtest".into(), json!(refusals));
    answers
}

#[tokio::test]
async fn every_reader_answers_as_before_and_the_disk_is_given_back() {
    let postgres = Postgres::start(Default::default()).await;
    let (mut shop, bouncer) = (open(&postgres).await, PgBouncer::start(&postgres).await);
    let then = rfc3339(now() - HOUR);
    let reserve = async || {
        let terms = json!({"feature": "calls", "amount": 9});
        text(&shop.post("/v1/subjects/ben/reservations", terms).await.ok()["id"])
    };
    let (settled, still_open) = (reserve().await, reserve().await);
    let settle = |shop: &Shop, id: &str, amount: u64| {
        shop.post(&format!("/v1/reservations/{id}/settle"), json!({"amount": amount}))
    };
    use_meters(&shop, 45).await;
    let settlement = settle(&shop, &settled, 4).await.ok();
    shop.database.execute("CREATE VIEW mine AS SELECT kind FROM grantbook.log").await;
    let (before, exported, bytes) =
        (answers(&shop, &then).await, export(&shop.database).await, log_bytes(&shop.database).await);
    let calls = shop.count(CALLS_IN_LOG).await;
    assert_eq!(finding(&shop).await["status"], "off");

    // Two at once, and one of them through a pooler, beside a reader of each kind.
    let pooled = shop.database.via(bouncer.address());
    let sealers = async { tokio::join!(seal(&shop, &pooled), seal(&shop, &shop.database)) };
    let reader = async {
        loop {
            assert_eq!(shop.count("whole_log").await, exported.lines().count() - 1);
            assert!(export(&shop.database).await == exported);
        }
    };
    let (first, second) = tokio::select! { sealed = sealers => sealed, never = reader => never };
    assert_eq!(
        [first, second].map(|sealer| sealer.ok().json()["rows"].as_u64().unwrap()).iter().sum::<u64>(),
        calls as u64
    );
    assert_eq!(shop.count(CALLS_IN_LOG).await, 0);
    assert!(
        log_bytes(&shop.database).await < bytes / 4,
        "{bytes} bytes became {}",
        log_bytes(&shop.database).await
    );
    assert_eq!(shop.database.column("SELECT count(*) FROM mine WHERE kind = 'stripe'").await, ["3"]);
    assert!(export(&shop.database).await == exported);
    assert_eq!(finding(&shop).await["status"], "ok");

    shop.node.restart().await;
    for (question, answer) in answers(&shop, &then).await {
        assert_eq!(answer, before[&question], "{question}");
    }
    assert_eq!(shop.post("/internal/rebuild", json!({})).await.ok()["rows_mended"], 0);
    assert_eq!(settle(&shop, &settled, 4).await.ok(), settlement);
    refused(settle(&shop, &settled, 5).await, 409, "settled at 4");
    settle(&shop, &still_open, 2).await.ok();
    assert!(verify(&shop.database).await.altered.is_none());
}

#[tokio::test]
async fn a_long_reader_keeps_its_rows_and_the_disk_and_stalls_no_write() {
    let postgres = Postgres::start(Default::default()).await;
    let shop = open(&postgres).await;
    use_meters(&shop, 20).await;
    let (events, bytes) = (shop.count("log").await as i64, log_bytes(&shop.database).await);
    let mut reader = PgConnection::connect(&shop.database.url()).await.unwrap();
    reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM grantbook.log").await.unwrap();
    // As a run leaves it that is cut short while it builds an index.
    let mut builder = PgConnection::connect(&shop.database.url()).await.unwrap();
    let cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_progress_create_index WHERE phase = 'waiting for old snapshots'";
    let (built, ()) = tokio::join!(
        builder.execute("REINDEX INDEX CONCURRENTLY grantbook.log_pkey"),
        wait::until("the index is nearly built", async || !shop.database.column(cancel).await.is_empty()),
    );
    built.unwrap_err();

    let seal_beside_writes = async || {
        let writes = async {
            loop {
                shop.consume("ada", 1).await.ok();
                tokio::time::sleep(std::time::Duration::from_millis(50)).await;
            }
        };
        tokio::select! { sealed = seal(&shop, &shop.database) => sealed, never = writes => never }
    };
    let held = seal_beside_writes().await;
    assert!(held.status == 2 && text(&held.json()["held_back"]).contains("older transaction"), "{held:?}");
    assert_eq!(finding(&shop).await["status"], "warn");
    let seen = reader.fetch_one("SELECT count(*) FROM grantbook.whole_log").await.unwrap();
    assert_eq!(seen.get::<i64, _>(0), events);
    reader.close().await.unwrap();

    seal_beside_writes().await.ok();
    assert!(
        log_bytes(&shop.database).await < bytes / 2,
        "{bytes} bytes became {}",
        log_bytes(&shop.database).await
    );
    assert_eq!(
        shop.database.column("SELECT indexrelid::regclass FROM pg_index WHERE NOT indisvalid").await,
        [""; 0]
    );
    assert!(verify(&shop.database).await.altered.is_none());
}

#[tokio::test]
async fn a_node_seals_by_itself_through_a_failure_and_a_kill_and_one_that_lags_catches_up() {
    let postgres = Postgres::start(Default::default()).await;
    let shop = open(&postgres).await;
    let mut lagging = shop.another().start().await;
    // Stopped while it has no lock.
    wait::until("a node is stopped between transactions", async || {
        lagging.thaw();
        lagging.freeze();
        let busy =
            "SELECT pid FROM pg_stat_activity WHERE application_name = 'grantbook' AND state <> 'idle'";
        shop.database.column(busy).await.is_empty()
    })
    .await;
    use_meters(&shop, 12).await;
    shop.consume("ada", 1).await.ok();

    shop.database.execute("CREATE TABLE notes (seq bigint REFERENCES grantbook.log ON DELETE CASCADE)").await;
    let mut sealer = shop.another().env("GRANTBOOK_SEAL_AFTER", "1s").start().await;
    wait::until("the doctor says why", async || {
        let found = finding(&sealer).await;
        found["status"] == "fail" && text(&found["detail"]).contains("notes_seq_fkey")
    })
    .await;

    sealer.kill().await;
    shop.database.execute("DROP TABLE notes").await;

    // The rows' locks stop the sealer between its blocks and its DELETE.
    let mut blocker = PgConnection::connect(&shop.database.url()).await.unwrap();
    blocker.execute("BEGIN; SELECT FROM grantbook.log FOR KEY SHARE").await.unwrap();
    shop.database.execute(END_LEASE).await;
    sealer.restart().await;
    let deleting = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE 'DELETE FROM grantbook.log%'";
    wait::until("the sealer waits", async || !shop.database.column(deleting).await.is_empty()).await;
    sealer.kill().await;
    blocker.close().await.unwrap();
    assert_eq!(shop.count("sealed_blocks").await, 0);
    shop.database.execute(END_LEASE).await;
    sealer.restart().await;
    wait::until_eq("the calls left in the log", 0, async || shop.count(CALLS_IN_LOG).await).await;
    wait::until_eq("the doctor's finding", "ok", async || text(&finding(&sealer).await["status"])).await;

    lagging.thaw();
    wait::until("the node that lagged writes", async || consume(&lagging, "ben", 1).await.status == 200)
        .await;
    let used = async |node: &Node| pick(&node.get("/v1/subjects/ada/usage").await.ok(), "usage");
    assert_eq!(used(&lagging).await, used(&shop).await);
    assert!(!lagging.logs().contains("reloading"), "{}", lagging.logs());
    assert!(verify(&shop.database).await.altered.is_none());
}

#[tokio::test]
async fn the_doctor_suggests_sealing_once_old_calls_take_much_disk_and_says_when_it_is_behind() {
    let shop = Shop::open().await;
    // Past the head, where no node reads them.
    let add_calls = async |first: u64, days_ago: u32| {
        let calls = format!(
            "INSERT INTO grantbook.log (seq, at, kind, actor, data, hash)
             SELECT {first} + n, now() - interval '{days_ago} days', 'usage_recorded', repeat('a', 1800), '{{}}', ''
             FROM generate_series(1, 60000) n"
        );
        shop.database.execute(&calls).await;
    };
    add_calls(2_000_000, 29).await;
    assert_eq!(finding(&shop).await["status"], "off");
    add_calls(1_000_000, 31).await;
    add_calls(1_100_000, 31).await;
    let found = finding(&shop).await;
    assert_eq!(found["status"], "warn");
    assert!(text(&found["remedy"]).contains("GRANTBOOK_SEAL_AFTER=30d"), "{found}");

    let sealer = shop.another().env("GRANTBOOK_SEAL_AFTER", "1s").start().await;
    wait::until("it says so", async || text(&finding(&sealer).await["detail"]).contains("is behind")).await;
}
