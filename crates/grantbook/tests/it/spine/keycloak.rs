//! Roles in a real Keycloak. A realm is slow to make, so the scenes share one.

use grantbook_testkit::stripe::{self, DAY, Story, rfc3339};
use grantbook_testkit::{Database, Keycloak, Node, Realm, TcpProxy, wait};
use serde_json::json;

use super::{count, database, drained, grant, node_on, says, text, tier};
use crate::support::BINARY;

#[tokio::test]
async fn roles_follow_entitlements() {
    let realm = Keycloak::shared().realm().await;
    for role in ["member", "analyst", "learner", "staff"] {
        realm.create_role(role).await;
    }
    let (database, proxy) = (database().await, TcpProxy::start(realm.address));
    let node = node_on(&database).envs(realm.env_via(&proxy.url())).start().await;
    assert_eq!(node.get("/healthz").await.ok()["keycloak_sync"], "enabled");

    a_subscription_gives_roles_until_it_is_cancelled(&realm, &node).await;
    an_outage_delays_the_role_and_not_the_entitlement(&realm, &node, &database, &proxy).await;
    a_user_who_is_made_later_gets_the_role(&realm, &node).await;
    a_grace_and_a_grant_run_out_with_no_event(&realm, &node).await;
    a_customer_who_names_no_subject_is_synced_nowhere(&node, &database).await;
    a_worker_added_later_fills_the_realm_by_prefix_and_member_role(&realm).await;
}

async fn a_subscription_gives_roles_until_it_is_cancelled(realm: &Realm, node: &Node) {
    let user = realm.create_user("subscriber").await;
    let mut story = Story::of(&user);
    let (mut subscription, created) = story.subscribe("price_pro");
    node.deliver(&created).await;
    holds(realm, &user, &["analyst", "member"]).await;
    node.deliver(&story.update(&mut subscription, |it| it.items[0].price = "price_basic".into())).await;
    holds(realm, &user, &["member"]).await;
    node.deliver(&story.cancel(&mut subscription)).await;
    holds(realm, &user, &[]).await;
}

async fn an_outage_delays_the_role_and_not_the_entitlement(
    realm: &Realm,
    node: &Node,
    database: &Database,
    proxy: &TcpProxy,
) {
    let (comer, leaver) = (realm.create_user("comer").await, realm.create_user("leaver").await);
    realm.add_role(&comer, "staff").await;
    realm.add_role(&leaver, "staff").await;
    let mut story = Story::of(&leaver);
    let (mut subscription, created) = story.subscribe("price_basic");
    node.deliver(&created).await;
    drained(database).await;

    proxy.down().await;
    node.deliver(&Story::of(&comer).subscribe("price_basic").1).await;
    node.deliver(&story.cancel(&mut subscription)).await;
    assert_eq!([tier(node, &comer).await, tier(node, &leaver).await], ["basic", "free"]);
    let retried = "sync_outbox WHERE status = 'pending' AND attempts >= 3 AND last_error IS NOT NULL";
    wait::until_eq("both have been retried", 2, async || count(database, retried).await).await;
    assert_eq!(realm.roles(&comer).await, ["staff"]);
    assert_eq!(realm.roles(&leaver).await, ["member", "staff"]);

    proxy.up().await;
    holds(realm, &comer, &["member", "staff"]).await;
    holds(realm, &leaver, &["staff"]).await;
}

async fn a_user_who_is_made_later_gets_the_role(realm: &Realm, node: &Node) {
    let mut story = Story::today();
    node.deliver(&story.subscribe("price_basic").1).await;
    let error = wait::for_some("a first attempt", async || {
        let rows = node.get(&format!("/v1/outbox?subject={}", story.subject)).await.ok();
        rows["data"][0]["last_error"].as_str().map(str::to_owned)
    });
    says(error.await, "no user");
    realm.create_user_with_id(&story.subject).await;
    holds(realm, &story.subject, &["member"]).await;
}

/// Each first has access without end, so that the role is seen however slow the machine.
async fn a_grace_and_a_grant_run_out_with_no_event(realm: &Realm, node: &Node) {
    let (debtor, guest) = (realm.create_user("debtor").await, realm.create_user("guest").await);
    let mut story = Story::of(&debtor);
    let (mut subscription, created) = story.wait(-10 * DAY).subscribe("price_basic");
    node.deliver(&created).await;
    let endless = grant(node, &guest, "basic").await;
    holds(realm, &debtor, &["member"]).await;
    holds(realm, &guest, &["member"]).await;

    let end = stripe::now() + 3;
    let brief =
        json!({"plan": "basic", "reason": "r", "starts_at": rfc3339(end - DAY), "ends_at": rfc3339(end)});
    node.post(&format!("/v1/subjects/{guest}/grants"), brief).await.ok();
    node.delete(&format!("/v1/grants/{}?reason=r", text(&endless["id"]))).await.ok();
    node.deliver(&story.at(end - 7 * DAY).update(&mut subscription, |it| it.status = "past_due")).await;
    for user in [debtor, guest] {
        holds(realm, &user, &[]).await;
        assert!(stripe::now() >= end, "the role went early");
    }
}

async fn a_customer_who_names_no_subject_is_synced_nowhere(node: &Node, database: &Database) {
    let mut story = Story::today();
    let mut subscription = story.subscription(&["price_pro"]);
    subscription.metadata = json!({});
    node.deliver(&story.create(&subscription)).await;
    assert_eq!(tier(node, &format!("stripe:{}", story.customer)).await, "pro");
    assert_eq!(count(database, "sync_outbox WHERE subject_id LIKE 'stripe:%'").await, 0);
}

async fn a_worker_added_later_fills_the_realm_by_prefix_and_member_role(realm: &Realm) {
    let (user, bare) = (realm.create_user("prefixed").await, realm.create_user("bare").await);
    let database = database().await;
    let node = node_on(&database).args(&["serve", "--no-worker"]).start().await;
    let early = grant(&node, &format!("kc:{user}"), "pro").await;
    grant(&node, &bare, "pro").await;

    let worker = Node::builder(BINARY, &database.url()).args(&["worker"]).without("GRANTBOOK_LISTEN");
    let settings = [("KEYCLOAK_SUBJECT_PREFIX", "kc:"), ("KEYCLOAK_MEMBER_ROLE", "learner")];
    let mut worker = worker.envs(realm.env()).envs(settings).spawn();
    holds(realm, &user, &["analyst", "learner"]).await;
    node.delete(&format!("/v1/grants/{}?reason=r", text(&early["id"]))).await.ok();
    holds(realm, &user, &[]).await;
    assert_eq!(database.column("SELECT item FROM grantbook.sync_outbox").await, [user]);
    assert_eq!(node.get("/healthz").await.ok()["keycloak_sync"], "enabled");
    assert!(worker.terminate().await.success());
}

async fn holds(realm: &Realm, user: &str, roles: &[&str]) {
    wait::until_eq("the user's roles", roles, async || realm.roles(user).await).await;
}
