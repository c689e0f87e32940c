//! The TypeScript package and the examples, used from folders outside the checkout.

mod members_site;
mod metered_api;
mod project;
mod team_plan;

use grantbook_core::Digest;
use grantbook_testkit::node::{ADMIN_TOKEN, SERVICE_TOKEN};
use grantbook_testkit::{Node, Postgres, Redis, Story, wait};
use serde_json::json;

use self::project::Project;
use crate::support::{self, BINARY, CATALOG};

#[tokio::test]
async fn the_clients_readme_prints_what_it_says() {
    let (node, _database) = support::start().await;
    let env = [("GRANTBOOK_URL", &*node.url()), ("GRANTBOOK_TOKEN", ADMIN_TOKEN)];
    check_page("sdk/typescript/README.md", &env).await;
}

#[tokio::test]
async fn the_edge_page_prints_what_it_says_and_reports_its_usage() {
    let (database, redis) = (Postgres::shared().database().await, Redis::start().await);
    let builder = Node::builder(BINARY, &database.url()).catalog(CATALOG);
    let node = builder.env("GRANTBOOK_REDIS_URL", redis.url()).start().await;
    node.deliver(&Story::of("ada").subscribe("price_basic").1).await;
    let issued = node.post("/v1/subjects/ada/keys", json!({"name": "first"})).await.ok();
    let key = issued["key"].as_str().unwrap();
    let calls = async || Some(redis.get_json(&Digest::of(key).to_string()).await?["calls_this_month"].take());
    wait::until_eq("the record's calls", Some(json!(0)), calls).await;

    let (url, redis_url) = (node.url(), redis.url());
    let env = [
        ("GRANTBOOK_URL", &*url),
        ("GRANTBOOK_TOKEN", SERVICE_TOKEN),
        ("REDIS_URL", &redis_url),
        ("API_KEY", key),
    ];
    check_page("docs/edge.md", &env).await;
    wait::until_eq("the record's calls", Some(json!(60)), calls).await;
}

/// Runs each JavaScript block of a page, which must print what its `// prints:` comments say.
async fn check_page(page: &str, env: &[(&str, &str)]) {
    let (project, page) = (Project::empty().with_sdk().await.with_redis_client(), project::read(page));
    for program in project::blocks(&page, "js") {
        project.write("program.mjs", program);
        let expected = program.lines().filter_map(|line| Some(line.split_once("// prints: ")?.1));
        let output = project.node(&["program.mjs"], env).await.ok();
        assert_eq!(output.stdout.lines().collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        assert_eq!(output.stderr, "");
    }
}
