//! What is erased is nowhere in the database, and all else stays as it was.

use grantbook_testkit::stripe::DAY;
use grantbook_testkit::{Database, Node, Shape, Story, wait};
use serde_json::{Value, json};

use super::{export, grant, imported, serve, verify};
use crate::support::start;

const OWN_ADDRESS: &str = "ann.private@example.org";

#[tokio::test]
async fn personal_details_go_and_access_stays() {
    let (node, database) = start().await;
    let (mut ann, mut bob) = (customer(1, "ann"), customer(2, "bob"));
    let later = [&mut ann, &mut bob].map(live);
    node.deliver_all(ann.events.iter().chain(&bob.events)).await;
    node.patch("/v1/subjects/ann", json!({"email": OWN_ADDRESS})).await.ok();
    node.post("/v1/allowlist", json!({"address": OWN_ADDRESS})).await.ok();
    // Leaves a checkpoint, which must hold none of it either.
    node.post("/internal/rebuild", json!({})).await.ok();
    let details = [ann.email(), OWN_ADDRESS.into(), "Name of ann".into()];
    assert_eq!(found(&database, &details).await, details);
    let before = history(&node, "ann").await;

    node.post("/v1/subjects/ann/erase", json!({})).await.ok();
    assert_eq!(found(&database, &details).await, [""; 0]);
    assert_eq!(history(&node, "ann").await, before);
    let logged =
        "SELECT DISTINCT actor FROM grantbook.activity WHERE action = 'erased' AND subject_id = 'ann'";
    assert!(database.column(logged).await.contains(&"admin".into()));

    node.deliver_all(later.iter().flatten()).await;
    node.patch("/v1/subjects/ann", json!({"email": OWN_ADDRESS})).await.expect(409);
    assert_eq!(found(&database, &details).await, [""; 0]);
    let kept = [bob.email(), "Name of bob".into()];
    assert_eq!(found(&database, &kept).await, kept);

    let before = history(&node, "ann").await;
    assert_eq!(node.access("ann", None).await, node.access("bob", None).await);
    assert!(verify(&database).await.altered.is_none());
    assert_eq!(node.post("/internal/rebuild", json!({})).await.ok()["rows_mended"], 0);
    let copy = imported(&export(&database).await).await;
    for (node, database) in [(&node, &database), (&serve(&copy).await, &copy)] {
        assert_eq!(history(node, "ann").await, before);
        assert_eq!(found(database, &details).await, [""; 0]);
    }
}

/// On two nodes, so that each link meets an erasure that is under way, or a node that has not seen it yet.
#[tokio::test]
async fn customers_that_are_linked_later_are_erased_too() {
    let (first, database) = start().await;
    let nodes = [first, serve(&database).await];
    grant(&nodes[0], "ann", "basic").await.ok();
    let mut strangers: Vec<Story> = (10..22).map(|seed| customer(seed, "ann")).collect();
    for story in &mut strangers {
        named(story, "created");
        nodes[0].deliver_all(&story.events).await;
    }
    let details: Vec<String> = strangers.iter().map(Story::email).collect();
    nodes[0].post("/v1/subjects/ann/erase", json!({})).await.ok();
    assert_eq!(found(&database, &details).await, details);

    for (index, story) in strangers.iter_mut().enumerate() {
        let (node, customer) = (&nodes[index % 2], story.customer.clone());
        let link = async {
            match index % 3 {
                0 => node
                    .post("/v1/subjects/ann/links", json!({"stripe_id": customer, "reason": "found"}))
                    .await
                    .ok(),
                1 => node.deliver(&story.subscribe("price_pro").1).await,
                _ => {
                    let session = story.setup_session();
                    node.deliver(&story.checkout("completed", &session)).await
                }
            }
        };
        let erase = nodes[1 - index % 2].post("/v1/subjects/ann/erase", json!({}));
        tokio::join!(link, erase).1.ok();
        let sql = format!("SELECT seq FROM grantbook.payloads WHERE strpos(body, '{}') > 0", story.email());
        wait::until(&format!("customer {index} is erased"), async || database.column(&sql).await.is_empty())
            .await;
    }
    wait::until_eq("what is left", [""; 0], async || found(&database, &details).await).await;
    assert!(verify(&database).await.altered.is_none());
}

fn customer(seed: u64, subject: &str) -> Story {
    let mut story = Story::new(seed, Shape::Endive);
    story.subject = subject.into();
    story
}

/// A customer's event that names a person, and no subject.
fn named(story: &mut Story, kind: &str) {
    story.customer_event(kind, json!({"note": format!("Name of {}", story.subject)}));
}

/// Tells a life with personal details in every kind of payload, and gives its second half apart.
fn live(story: &mut Story) -> Vec<Value> {
    named(story, "created");
    let (mut subscription, _) = story.subscribe("price_pro");
    let (session, mut paid, mut purchase) =
        (story.subscription_session(&subscription), story.payment(1000), story.payment(5000));
    story.checkout("completed", &session);
    story.invoice_paid(&subscription, &mut paid);
    let session = story.payment_session(&purchase, "plink_course");
    story.checkout("completed", &session);
    story.wait(DAY).dispute("created", &purchase, "needs_response");
    let half = story.events.len();
    story.wait(DAY).dispute("closed", &purchase, "won");
    story.wait(DAY).refund(&mut purchase, 100);
    story.wait(27 * DAY).renew(&mut subscription);
    named(story, "updated");
    story.event(
        "payment_method.attached",
        json!({"id": "pm_1", "object": "payment_method", "customer": story.customer}),
        None,
    );
    let person = json!({"name": format!("Name of {}", story.subject), "email": story.email()});
    story.events.iter_mut().for_each(|event| event["data"]["object"]["billing_details"] = person.clone());
    story.events.split_off(half)
}

async fn history(node: &Node, subject: &str) -> Value {
    node.get(&format!("/v1/subjects/{subject}/history")).await.ok()
}

/// Those of `details` that a dump holds, as text or as bytes.
async fn found(database: &Database, details: &[String]) -> Vec<String> {
    let dump = database.dump().await;
    details.iter().filter(|text| dump.contains(*text) || dump.contains(&hex::encode(text))).cloned().collect()
}
