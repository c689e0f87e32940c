//! The standards that grantbook speaks, each judged by that standard's own tools.

mod ofrep;
mod openapi;
mod webhooks;

use grantbook_testkit::{process, tools};
use serde_json::Value;

use crate::support::CATALOG;

fn catalog() -> String {
    let features = r#"{ seats = "unlimited", api_calls = 10 }"#;
    format!("{CATALOG}\n[plans.big]\nstripe = [\"price_big\"]\nprovision_key = true\nfeatures = {features}")
}

/// Runs a program that reads JSON and prints JSON.
async fn python(program: &str, input: &Value) -> Value {
    let mut python = tools::python();
    python.args(["-c", program]);
    process::run(python, input.to_string().as_bytes()).await.ok().json()
}
