//! The OpenAPI document: the committed one is the served one, and the server keeps to it.

use grantbook_testkit::node::ADMIN_TOKEN;
use grantbook_testkit::process::Process;
use grantbook_testkit::wait::PATIENCE;
use grantbook_testkit::{Scratch, Story, tools};
use serde_json::json;

use crate::support::start;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/openapi.json");

#[test]
fn the_committed_document_is_current() {
    let current = format!("{:#}\n", grantbook_server::openapi());
    if std::env::var_os("GRANTBOOK_WRITE_OPENAPI").is_some() {
        std::fs::write(FILE, &current).unwrap();
    }
    assert!(
        std::fs::read_to_string(FILE).is_ok_and(|committed| committed == current),
        "docs/openapi.json is out of date; rewrite it with \
         `GRANTBOOK_WRITE_OPENAPI=1 cargo test -p grantbook --test it the_committed_document`"
    );
}

#[tokio::test]
async fn the_served_document_is_that_one() {
    let (node, _database) = start().await;
    assert!(node.get("/openapi.json").service().await.ok() == grantbook_server::openapi());
}

/// Making the document fails if a request and an answer clash. Between two requests or two answers, the
/// second type gets a number, which generated clients would then carry.
#[test]
fn no_two_types_share_a_schema_name() {
    let document = grantbook_server::openapi();
    let schemas = document["components"]["schemas"].as_object().unwrap();
    for name in schemas.keys() {
        let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
        assert!(stem == name || !schemas.contains_key(stem), "two types are named {stem}; rename one");
    }
}

#[tokio::test]
async fn schemathesis_finds_no_server_error_and_no_mismatch() {
    let (node, _database) = start().await;
    node.deliver(&Story::of("ada").subscribe("price_pro").1).await;
    node.put("/v1/organisations/ada/members/bob", json!({"role": "reader"})).await.ok();
    node.post("/v1/subjects/ada/consume", json!({"feature": "api_calls", "amount": 3})).await.ok();
    node.post("/v1/subjects/ada/keys", json!({"name": "first"})).await.ok();

    let folder = Scratch::new("schemathesis");
    folder.write("schemathesis.toml", include_str!("schemathesis.toml"));
    folder.write("openapi.json", grantbook_server::openapi().to_string());
    let mut command = tools::bare(tools::installed("python/bin/schemathesis"));
    command.current_dir(folder.path()).args(["run", "openapi.json", "--no-color", "--url", &node.url()]);
    command.args(["--header", &format!("Authorization: Bearer {ADMIN_TOKEN}")]);
    let mut run = Process::spawn(command, &folder.join("log"));
    assert!(run.exit_within(PATIENCE * 20).await.success(), "{}", run.logs());
}
