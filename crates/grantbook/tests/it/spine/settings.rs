//! What a node needs in order to start, and when it refuses to.

use grantbook_testkit::node::{ADMIN_TOKEN, WEBHOOK_SECRET};
use grantbook_testkit::postgres::{Options, PASSWORD};
use grantbook_testkit::{Postgres, Scratch, Story};
use serde_json::json;

use super::{count, database, grant, node_on, says, tier};

#[tokio::test]
async fn secrets_come_from_files_and_the_database_is_verified_over_tls() {
    let postgres = Postgres::start(Options { tls: true, settings: vec!["fsync=off"] }).await;
    let (database, scratch) = (postgres.database().await, Scratch::new("secrets"));
    let ca_file = postgres.ca_file().expect("a CA").display().to_string();
    let secrets = [
        ("DATABASE_PASSWORD", PASSWORD),
        ("GRANTBOOK_ADMIN_TOKEN", ADMIN_TOKEN),
        ("STRIPE_WEBHOOK_SECRET", WEBHOOK_SECRET),
    ];
    let setup = |sslmode: &str| {
        let builder = node_on(&database).without("DATABASE_URL").envs(database.env());
        secrets.iter().fold(builder.env("DATABASE_SSLMODE", sslmode), |builder, (name, secret)| {
            let file = scratch.write(name, format!("{secret}\r\n"));
            builder.without(name).env(format!("{name}_FILE"), file.display().to_string())
        })
    };
    says(setup("verify-full").refusal().await, "certificate");
    says(setup("disable").refusal().await, "cannot use PostgreSQL");

    let node = setup("verify-full").env("DATABASE_SSLROOTCERT", ca_file).start().await;
    node.deliver(&Story::of("ann").subscribe("price_pro").1).await;
    grant(&node, "bob", "basic").await;
    assert_eq!([tier(&node, "ann").await, tier(&node, "bob").await], ["pro", "basic"]);
    let kept = node.logs() + &database.dump().await;
    assert!(secrets.iter().all(|(_, secret)| !kept.contains(secret)));
}

#[tokio::test]
async fn a_node_that_is_set_up_wrongly_says_why_and_does_not_start() {
    let database = database().await;
    let setup = || node_on(&database);
    says(setup().without("STRIPE_LIVEMODE").refusal().await, "set STRIPE_LIVEMODE");
    let node = setup().start().await;
    let cases = [
        (setup().env("STRIPE_LIVEMODE", "true"), "started with STRIPE_LIVEMODE=false"),
        (setup().env("STRIPE_ACCOUNT", "acct_1"), "acct_1"),
        (setup().env("STRIPE_LIVEMODE", "yes"), "must be true or false"),
        (
            setup().env("STRIPE_SECRET_KEY", "sk_live_synthetic").env("STRIPE_API_BASE", node.url()),
            "is a live key",
        ),
        (setup().without("DATABASE_URL"), "set DATABASE_URL"),
        (setup().env("DATABASE_SSLMODE", "strict"), "verify-full"),
        (setup().env("GRANTBOOK_ADMIN_TOKEN_FILE", "token"), "keep one"),
        (setup().env("KEYCLOAK_ADMIN_CLIENT_SECRET_FILE", "absent"), "absent, which cannot be read"),
        (setup().env("KEYCLOAK_ADMIN_BASE_URL", node.url()), "KEYCLOAK_ADMIN_REALM is not set"),
        (setup().env("GRANTBOOK_SERVICE_TOKEN", ADMIN_TOKEN), "are the same"),
        (setup().env("GRANTBOOK_LISTEN", node.address().to_string()), "cannot listen"),
    ];
    for (builder, why) in cases {
        says(builder.refusal().await, why);
    }
    assert_eq!(count(&database, "log WHERE kind = 'started'").await, 1);
}

#[tokio::test]
async fn without_a_signing_secret_stripe_is_told_to_try_again() {
    let node = node_on(&database().await).without("STRIPE_WEBHOOK_SECRET").start().await;
    assert_eq!(node.get("/healthz").await.ok()["stripe_webhook"], "missing");
    says(node.webhook(json!({}).to_string()).await.expect(503), "STRIPE_WEBHOOK_SECRET");
}

#[tokio::test]
async fn several_nodes_can_start_at_once_on_an_empty_database() {
    let database = database().await;
    let mut nodes = [(); 4].map(|()| node_on(&database).spawn());
    for node in &mut nodes {
        node.wait_until_healthy().await;
        assert_eq!(tier(node, "ann").await, "free");
    }
    assert_eq!(
        database.column("SELECT kind FROM grantbook.log ORDER BY seq").await,
        ["started", "catalog_applied"]
    );
}
