//! What the end-to-end tests share.

use grantbook_testkit::{Database, Node, Postgres};

pub const BINARY: &str = env!("CARGO_BIN_EXE_grantbook");
pub const CATALOG: &str = include_str!("../../../../fixtures/catalog.toml");

/// A node on an empty database of its own, with the fixture catalog.
pub async fn start() -> (Node, Database) {
    let database = Postgres::shared().database().await;
    (Node::start(BINARY, &database.url(), CATALOG).await, database)
}
