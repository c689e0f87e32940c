//! Imports, and the log's export. Every file here is synthetic.

use std::os::unix::fs::PermissionsExt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use grantbook_core::Digest;
use grantbook_testkit::{Postgres, Story};
use serde_json::{Value, json};

use super::{assert_says, check, check_with, run};
use crate::support::start;

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn event(subject: &str) -> Value {
    Story::of(subject).subscribe("price_pro").1
}

#[tokio::test]
async fn events_are_imported_in_any_layout_with_their_bytes_kept() {
    let (node, database) = start().await;
    let [a, b, c, d, e, f] = ["a", "b", "c", "d", "é", "f"].map(event);
    let (pretty, in_page) = (format!("{a:#}").replace('\n', "\r\n"), format!("{c:#}"));
    let large = |subject| {
        let mut event = event(subject);
        event["data"]["object"]["description"] = "x".repeat(800_000).into();
        event
    };
    let mut in_milliseconds = event("late");
    in_milliseconds["created"] = 1_735_689_600_000_u64.into();
    for (file, status, expected) in [
        (format!("\u{feff}{pretty}\r\n{b:#}").into_bytes(), 0, "Read 2 events: 2 processed"),
        (
            format!(r#"{{"object": "list", "data": [{in_page}, {a}]}}"#).into(),
            0,
            "1 processed, 0 ignored, 0 failed, 1 here",
        ),
        (json!([d]).to_string().into(), 0, "Read 1 event: 1 processed"),
        (utf16(&format!("{e}\r\n\r\n{f}\r\n")), 0, "2 processed"),
        (json!(["x", "y", "z"].map(large)).to_string().into(), 0, "3 processed"),
        (
            format!("{a}\n{}", &b.to_string()[..90]).into(),
            1,
            "line 2: the object that starts here does not end",
        ),
        (
            format!("{a}\n\n{}", a["data"]["object"]).into(),
            1,
            "line 3: this is a Stripe \"subscription\" object",
        ),
        (in_milliseconds.to_string().into(), 1, "cannot be read: `created` is 1735689600000"),
        (Vec::new(), 1, "holds no events"),
    ] {
        node.write_file("events.json", file);
        check(&node, &[("import events events.json", status, expected)]).await;
    }
    let bodies = database.column("SELECT body FROM grantbook.payloads ORDER BY seq LIMIT 3").await;
    assert_eq!(bodies, [pretty, format!("{b:#}"), in_page]);
    check(&node, &[("check é reports", 0, "Yes"), ("check z reports", 0, "Yes")]).await;
}

#[tokio::test]
async fn keys_are_read_as_people_save_them_and_a_faulty_file_sends_nothing() {
    let (node, _database) = start().await;
    let [one, two] = ["legacy-1", "legacy-2"].map(|key| Digest::of(key).to_string());
    let key =
        json!({"subject_id": "007", "sha256": one, "name": "Zoë, eu", "expires_at": "2999-01-31T00:00:00Z"});
    for file in [
        format!("subject_id,sha256,name,expires_at\n007,{one},\"Zoë, eu\",2999-01-31\n").into_bytes(),
        format!("\u{feff}sep=;\r\nSubject ID;SHA256;Name;Expires At;\r\n\r\n007;{};Zoë, eu;2999/01/31;\r\n;;;;\r\n", one.to_uppercase()).into(),
        utf16(&format!("user_id\tkey_hash\tname\texpires_at\tlast4\r\n007\t\\x{one}\tZoë, eu\t2999-01-31 01:00:00+01\t\\N\r\n")),
        format!("{key}\n{key}\n").into(),
        format!(",subject_id,sha256,name,expires_at,created_at\n0,=\"007\",{},\"Zoë, eu\",2999-01-31,NaT\n", STANDARD.encode(Digest::of("legacy-1"))).into(),
    ] {
        node.write_file("keys", file);
        assert_eq!(run(&node, "import keys keys --check --json", &[], "").await.ok().json(), json!({"keys": [key]}));
    }
    let good = format!("subject_id,sha256,expires_at\r\nada,{two},\r\n\r\n");
    for (file, expected) in [
        (format!("{good}ben,sk_plain_key,"), "line 4: `sha256` must be the SHA-256"),
        (format!("{good}ben,{one},01/02/2027\n,{one},"), "milliseconds line 5: `subject_id` is empty"),
        (format!("{good}ben,{two},"), "line 4: line 2 has the same `sha256`"),
        (format!("{good}1.23E+11,{one},"), "line 4: `subject_id` is \"1.23E+11\""),
        (format!("{good}ben,{one},,more"), "line 4: column 4 has a value and no name"),
        (good.replace("expires_at", "revoked_at"), "line 1: the column \"revoked_at\" is none of"),
        (format!("{good}17.0,{one},"), "line 4: `subject_id` is \"17.0\""),
        (format!("{good}ben,{one}"), "line 4: this row has 2 of the header's 3 values"),
        (format!("Keys\nben,{one},\n{good}"), "line 2: this looks like a row, and is above the header"),
        (format!(",subject_id,sha256\nben,ada,{one}"), "line 2: column 1 has a value and no name"),
        (format!("ada,{two}"), "no header names both"),
    ] {
        let refused = run(&node, "import keys -", &[], &file).await;
        assert_says(&refused, 1, expected);
        assert!(!refused.stderr.contains("sk_plain_key"));
    }
    node.write_file("taken.csv", format!("subject_id,sha256,notes\n\nben,{one},x\n"));
    check(
        &node,
        &[
            ("keys list ada", 0, "ada has no keys."),
            ("import keys keys", 0, "Imported 1 key; 0 here already."),
            ("import keys keys", 0, "Imported 0 keys; 1 here already."),
            ("keys verify legacy-1", 0, "subject 007"),
            ("import keys taken.csv --ignore Notes", 1, "line 3: another subject has this key"),
        ],
    )
    .await;
}

#[tokio::test]
async fn the_log_is_exported_imported_and_verified() {
    let (node, database) = start().await;
    node.deliver(&event("ada")).await;
    let (copy, path) = (Postgres::shared().database().await, node.write_file("backup.jsonl", "older"));
    let (url, copy_url) = (database.url(), copy.url());
    let (original, other) = ([("DATABASE_URL", url.as_str())], [("DATABASE_URL", copy_url.as_str())]);
    check(&node, &[("export backup.jsonl", 1, "set DATABASE_URL")]).await;
    check_with(
        &node,
        &original,
        &[
            ("log verify", 0, "The log is whole: 4 events"),
            ("export backup.jsonl", 0, "Exported 4 events to backup.jsonl."),
            ("import log backup.jsonl", 1, "import needs an empty one"),
        ],
    )
    .await;
    let export = std::fs::read_to_string(&path).unwrap();
    assert_eq!(std::fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(run(&node, "export -", &original, "").await.ok().stdout, export);

    check_with(&node, &other, &[("log verify", 1, "has no log in it")]).await;
    let cut = export.trim_end().rsplit_once('\n').unwrap().0;
    assert_says(
        &run(&node, "import log -", &other, cut).await,
        1,
        "has 3 of its 4 rows; nothing was imported",
    );
    node.write_file("windows.jsonl", utf16(&export.replace('\n', "\r\n")));
    check_with(&node, &other, &[("import windows.jsonl", 0, "Imported 4 events")]).await;
    let entitled = "SELECT subject_id FROM grantbook.entitlements WHERE entitlement_key = 'reports'";
    assert_eq!(copy.column(entitled).await, ["ada"]);

    copy.execute("ALTER TABLE grantbook.log DISABLE TRIGGER append_only").await;
    copy.execute("UPDATE grantbook.log SET actor = 'someone' WHERE seq >= 3").await;
    let altered = [("log verify", 2, "Row 3 was altered"), ("export backup.jsonl", 1, "does not verify")];
    check_with(&node, &other, &altered).await;
    assert_eq!(std::fs::read_to_string(&path).unwrap(), export);
    let folder = std::fs::read_dir(std::path::Path::new(&path).parent().unwrap()).unwrap();
    assert!(folder.flatten().all(|entry| entry.path().extension().is_none_or(|ending| ending != "part")));
}
