//! A log of format version 1, which every later grantbook must open to the same answers. Never edit the file.

use std::collections::BTreeSet;

use grantbook_core::{Book, Timestamp};
use serde_json::{Value, json};

use super::{grant, imported, serve, verify};

pub const LOG: &str = include_str!("../../../../../fixtures/synthetic-log-v1.jsonl");
pub const SUBJECTS: [&str; 7] = ["acme", "alice", "bob", "carol", "dana", "erin", "frank"];

const LAST_HASH: &str = "64859479fb45cea69e642abbd278fe3fba7e6a7a7ccad645d5bfe27c55d331b3";
const KINDS: &str = "access_changed allowlist_added allowlist_refused allowlist_removed block_added block_ended
    catalog_applied credential_created credential_revoked credits_granted erased grant_added grant_ended group_set
    key_claimed key_issued key_provisioned key_revoked key_updated link_removed link_set member_removed member_set
    overage_acknowledged overage_reported profile_set rebuilt reconciled session_closed session_opened started stripe
    sync_failed sync_retried target_removed target_set threshold_crossed usage_corrected usage_recorded view_entered
    view_exited view_used";

/// A subject, a day and what it has then.
fn answers() -> Vec<(&'static str, &'static str, Value)> {
    let (free, basic) = (json!({"docs": true}), json!({"docs": true, "seats": 2, "api_calls": 100}));
    vec![
        ("alice", "2024-12-31", free.clone()),
        ("alice", "2027-06-01", json!({"docs": true, "reports": true, "seats": 5, "api_calls": 1000})),
        // Past due from 31 January, in payloads of 2014 that came in reverse.
        ("bob", "2025-02-06", basic.clone()),
        ("bob", "2025-02-08", free.clone()),
        // A purchase, disputed and won, and then erased.
        ("carol", "2025-01-05", free.clone()),
        ("carol", "2027-06-01", json!({"docs": true, "course": true})),
        // Linked by an operator, with one member.
        ("acme", "2027-06-01", basic.clone()),
        ("dana", "2027-06-01", basic.clone()),
        // A grant for 2027, and a block.
        ("erin", "2027-06-01", json!({"seats": 7})),
        ("erin", "2028-06-01", json!({})),
        // Known only from a fetch.
        ("frank", "2027-06-01", basic),
        ("nobody", "2027-06-01", free),
    ]
}

fn midnight(day: &str) -> Timestamp {
    serde_json::from_value(json!(format!("{day}T00:00:00Z"))).unwrap()
}

#[test]
fn it_holds_every_kind_of_version_1() {
    let rows: Vec<Value> = LOG.lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect();
    let kinds: BTreeSet<&str> = rows.iter().map(|row| row["kind"].as_str().unwrap()).collect();
    assert_eq!(kinds, KINDS.split_whitespace().collect());
    assert_eq!(rows.last().unwrap()["hash"], LAST_HASH);
}

#[test]
fn core_alone_opens_it() {
    let book = Book::from_export(LOG.lines()).unwrap();
    for (subject, day, want) in answers() {
        let rows = json!(book.at(midnight(day)).entitlements(subject));
        let active = rows.as_array().unwrap().iter().filter(|row| row["status"] == "active");
        let got: Value = active.map(|row| (row["key"].as_str().unwrap(), row["value"].clone())).collect();
        assert_eq!(got, want, "{subject} on {day}");
    }
}

#[tokio::test]
async fn it_imports_and_can_be_written_on() {
    let database = imported(LOG).await;
    assert_eq!(verify(&database).await.hash.to_string(), LAST_HASH);
    let node = serve(&database).await;
    for (subject, day, want) in answers() {
        assert_eq!(node.access(subject, midnight(day).unix()).await, want, "{subject} on {day}");
    }
    for (subject, used, overage) in [("alice", 1070, 20), ("acme", 25, 0)] {
        let sql = format!(
            "SELECT used || ' ' || overage || ' ' || unreported FROM grantbook.usage WHERE subject_id = '{subject}'"
        );
        assert_eq!(database.column(&sql).await, [format!("{used} {overage} 0")]);
    }
    for (key, resource, code) in [
        ("synthetic-live", "doc_1", "ok"),
        ("synthetic-live", "doc_2", "read_only"),
        ("synthetic-live", "doc_3", "out_of_scope"),
        ("synthetic-revoked", "doc_1", "revoked"),
    ] {
        let request = json!({"key": key, "resource": resource, "action": "write"});
        assert_eq!(node.post("/v1/keys/verify", request).await.ok()["code"], code);
    }
    let emails =
        "SELECT email FROM grantbook.subjects WHERE subject_id IN ('alice', 'carol') ORDER BY subject_id";
    assert_eq!(database.column(emails).await, ["alice@example.com", "NULL"]);
    grant(&node, "bob", "basic").await.expect(201);
    assert!(verify(&database).await.altered.is_none());
}
