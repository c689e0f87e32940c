//! The log cannot be changed unnoticed, in the database or on its way to another.

use grantbook_testkit::{Database, Node, Postgres, Story, process, tools, wait};
use serde_json::{Value, json};
use sqlx::Executor;

use super::frozen::{LOG, SUBJECTS};
use super::{export, grant, import, imported, serve, state, tamper, verify};
use crate::support::{BINARY, start};

#[tokio::test]
async fn the_database_refuses_to_change_the_log() {
    let pool = imported(LOG).await.pool().await;
    for sql in [
        "UPDATE grantbook.log SET actor = 'someone'",
        "DELETE FROM grantbook.log",
        "TRUNCATE grantbook.log",
        "UPDATE grantbook.payloads SET body = '{}'",
        "DELETE FROM grantbook.payloads",
        "DELETE FROM grantbook.head",
    ] {
        assert!(pool.execute(sql).await.unwrap_err().to_string().contains("append-only"), "{sql}");
    }
}

#[tokio::test]
async fn verify_names_the_first_altered_row() {
    let rows = LOG.lines().count() as u64 - 1;
    let (stripe, redacted) = (seq_of(r#""kind":"stripe""#), seq_of("plink_course\\\""));
    let payload = |seq| format!("UPDATE grantbook.payloads SET body = body || ' ' WHERE seq = {seq}");
    let cases = [
        ("UPDATE grantbook.log SET actor = 'someone' WHERE seq IN (20, 30)".into(), 20, "its hash"),
        ("UPDATE grantbook.log SET at = at + '1 s' WHERE seq = 21".into(), 21, "its hash"),
        ("UPDATE grantbook.log SET data = '{}' WHERE seq = 2".into(), 2, "its hash"),
        (payload(stripe), stripe, "payload was changed"),
        (payload(redacted), redacted, "payload was changed"),
        (format!("DELETE FROM grantbook.payloads WHERE seq = {stripe}"), stripe, "payload is missing"),
        ("DELETE FROM grantbook.log WHERE seq = 12".into(), 12, "row is missing"),
        ("DELETE FROM grantbook.log WHERE seq > 40".into(), 41, "row is missing"),
        ("UPDATE grantbook.head SET hash = sha256(hash)".into(), rows, "its head names"),
        (
            "UPDATE grantbook.head SET (seq, hash) = (SELECT seq, hash FROM grantbook.log WHERE seq = 40)"
                .into(),
            41,
            "past the log's head",
        ),
    ];
    let database = imported(LOG).await;
    let tables = ["log", "payloads", "head"];
    let each = |sql: &str| tables.map(|table| sql.replace('$', table)).join("; ");
    database.execute(&each("CREATE TABLE kept_$ AS TABLE grantbook.$")).await;
    for (sql, seq, problem) in cases {
        tamper(&database, &sql).await;
        let altered = verify(&database).await.altered.expect(&sql);
        assert!(altered.seq == seq && altered.problem.contains(problem), "{sql}: {altered:?}");
        tamper(&database, &each("DELETE FROM grantbook.$; INSERT INTO grantbook.$ TABLE kept_$")).await;
    }
    assert!(verify(&database).await.altered.is_none());
}

#[tokio::test]
async fn an_export_imports_to_the_same_state() {
    let source = imported(LOG).await;
    assert_eq!(export(&source).await, LOG);
    let (node, mut story) = (serve(&source).await, Story::of("bob"));
    let (_, event) = story.subscribe("price_pro");
    node.deliver(&event).await;
    grant(&node, "erin", "pro").await.ok();

    let copy = imported(&export(&source).await).await;
    let other = serve(&copy).await;
    assert_eq!(state(&other, &SUBJECTS).await, state(&node, &SUBJECTS).await);
    for table in ["subjects", "entitlements", "billing_subscriptions", "api_keys", "usage", "stripe_events"] {
        let sql =
            format!("SELECT to_jsonb(t) - 'created_at' - 'updated_at' FROM grantbook.{table} t ORDER BY 1");
        assert_eq!(copy.column(&sql).await, source.column(&sql).await, "{table}");
    }
    assert_eq!(other.deliver(&event).await["reason"], "duplicate_event");
}

#[tokio::test]
async fn a_bad_export_is_refused_and_leaves_nothing() {
    let lines: Vec<&str> = LOG.lines().collect();
    let without = |index: usize| [&lines[..index], &lines[index + 1..]].concat().join("\n");
    let database = Postgres::shared().database().await;
    for (text, cause) in [
        (LOG.replacen("a pilot", "a fraud", 1), "does not match its hash"),
        (LOG.replacen("alice@example.com", "alice@example.org", 1), "not by an erasure"),
        (without(10), "row 11 stands where row 10 should"),
        (without(lines.len() - 1), "rows"),
        (LOG[..LOG.len() - 40].to_owned(), "not a log row"),
        (without(0), "not the header"),
        (LOG.replacen(r#""grantbook_log":1"#, r#""grantbook_log":2"#, 1), "newer than this grantbook"),
        (String::new(), "empty"),
    ] {
        let error = import(&database, &text).await.unwrap_err();
        assert!(error.contains(cause) && error.contains("nothing was imported"), "{cause}: {error}");
        let left = "SELECT seq FROM grantbook.log UNION SELECT seq FROM grantbook.payloads UNION SELECT seq FROM grantbook.head";
        assert_eq!(database.column(left).await, ["0"], "{cause}");
    }
    // What an editor or a shell does to a text file is no damage.
    import(&database, &format!("\u{feff}{}\r\n", LOG.replace('\n', "\r\n"))).await.unwrap();
    assert!(import(&database, LOG).await.unwrap_err().contains("import needs an empty one"));
    assert_eq!(export(&database).await, LOG);
}

#[tokio::test]
async fn the_commands_carry_a_log_across_and_verify_it() {
    let (source, copy) = (imported(LOG).await, Postgres::shared().database().await);
    let run = async |database: &Database, arguments: &[&str], input: &str| {
        let mut command = tools::bare(BINARY);
        command.args(arguments).env("DATABASE_URL", database.url());
        process::run(command, input.as_bytes()).await
    };
    let exported = run(&source, &["export"], "").await.ok().stdout;
    run(&copy, &["import", "log", "-"], &exported).await.ok();
    run(&copy, &["log", "verify"], "").await.ok();
    assert_eq!(state(&*serve(&copy).await, &SUBJECTS).await, state(&*serve(&source).await, &SUBJECTS).await);

    tamper(&copy, "UPDATE grantbook.log SET actor = 'someone' WHERE seq = 20").await;
    let verdict = run(&copy, &["log", "verify"], "").await;
    assert!(verdict.status == 2 && verdict.stdout.contains("Row 20 was altered"), "{verdict:?}");
    assert_eq!(run(&copy, &["export"], "").await.status, 1);
}

#[tokio::test]
async fn a_checkpoint_equals_a_replay_and_a_bad_one_is_passed_over() {
    let database = imported(LOG).await;
    // The first start rebuilds, which saves a checkpoint.
    let replayed = state(&*serve(&database).await, &SUBJECTS).await;
    let copy =
        "CREATE TABLE kept AS TABLE grantbook.checkpoint_parts; CREATE TABLE kept_log AS TABLE grantbook.log";
    database.execute(copy).await;

    // No replay gets past this row.
    tamper(&database, "UPDATE grantbook.log SET kind = 'unheard_of' WHERE kind = 'group_set'").await;
    assert_eq!(state(&*serve(&database).await, &SUBJECTS).await, replayed);
    tamper(&database, "DELETE FROM grantbook.log; INSERT INTO grantbook.log TABLE kept_log").await;

    let parts = "UPDATE grantbook.checkpoint_parts SET";
    let respell = format!(
        "{parts} bytes = overlay(bytes PLACING 'b' FROM position('a pilot' IN bytes)) WHERE position('a pilot' IN bytes) > 0"
    );
    for (damage, warns) in [
        (respell.clone(), true),
        (format!("{parts} bytes = substr(bytes, 1, 9) WHERE part = 1"), true),
        ("DELETE FROM grantbook.checkpoint_parts WHERE part = 2".into(), true),
        (format!("{respell}; UPDATE grantbook.checkpoints SET version = version + 1"), false),
        (
            format!("{respell}; UPDATE grantbook.checkpoints SET version = version - 1, hash = sha256(hash)"),
            false,
        ),
    ] {
        database.execute(&damage).await;
        let mut node = serve(&database).await;
        assert_eq!(state(&node, &SUBJECTS).await, replayed, "{damage}");
        node.terminate().await;
        assert_eq!(node.logs().contains("a checkpoint was passed over"), warns, "{damage}");
        database
            .execute(
                "DELETE FROM grantbook.checkpoint_parts; INSERT INTO grantbook.checkpoint_parts TABLE kept",
            )
            .await;
    }
}

#[tokio::test]
async fn a_growing_log_gets_a_checkpoint() {
    let (mut node, database) = start().await;
    grant(&node, "ann", "pro").await.ok();
    let records = vec![json!({"subject_id": "ann", "feature": "api_calls", "amount": 1}); 1000];
    for _ in 0..10 {
        node.post("/v1/usage", json!({"records": records})).await.ok();
    }
    let whole = "SELECT id FROM grantbook.checkpoints WHERE parts IS NOT NULL";
    wait::until("a checkpoint is saved", async || !database.column(whole).await.is_empty()).await;
    grant(&node, "bob", "basic").await.ok();
    let before = state(&node, &["ann", "bob"]).await;
    tamper(&database, "UPDATE grantbook.log SET kind = 'unheard_of' WHERE seq = 100").await;
    node.restart().await;
    assert_eq!(state(&node, &["ann", "bob"]).await, before);
}

#[tokio::test]
async fn a_newer_database_is_refused() {
    for (change, cause) in [
        ("INSERT INTO grantbook.migrations VALUES (1000)", "schema version 1000, newer than this grantbook"),
        ("UPDATE grantbook.log SET kind = 'of_the_future' WHERE kind = 'group_set'", "of_the_future"),
    ] {
        let database = imported(LOG).await;
        tamper(&database, change).await;
        let refusal = Node::builder(BINARY, &database.url()).refusal().await;
        assert!(refusal.contains(cause), "{refusal}");
    }
}

/// The first row of the frozen log whose line holds `text`, the catalog aside.
fn seq_of(text: &str) -> u64 {
    let line = LOG.lines().find(|line| line.contains(text) && !line.contains("catalog_applied")).expect(text);
    serde_json::from_str::<Value>(line).unwrap()["seq"].as_u64().unwrap()
}
