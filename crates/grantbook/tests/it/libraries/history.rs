//! A seeded random history, after which a replica must answer as the server does.

use grantbook_client::api::{Consume, Membership, NewKey, Ruling, UsageRecord, Verify};
use grantbook_client::{Client, Error, Replica};
use grantbook_core::Timestamp;
use grantbook_testkit::node::Api;
use grantbook_testkit::stripe::{self, DAY, HOUR, Subscription};
use grantbook_testkit::{Shape, Story, wait};
use serde_json::{Value, json};

use super::{admin, issue};

/// In every reason, name and attribute, none of which a replica needs.
pub const PRIVATE: &str = "private-words";
const FEATURES: [&str; 6] = ["public_docs", "learn_member", "reports", "course", "seats", "api_calls"];
const SUBJECTS: u64 = 12;

pub struct History {
    random: fastrand::Rng,
    stories: Vec<(Story, Option<Subscription>)>,
    /// Grants and blocks, by the path that ends them.
    rulings: Vec<String>,
    /// By id and text.
    pub keys: Vec<(String, String)>,
}

impl History {
    pub fn new(seed: u64) -> Self {
        let story = |index: u64| {
            let mut story = Story::new(seed * 100 + index, Shape::ALL[index as usize % Shape::ALL.len()]);
            story.subject = format!("subject-{index}");
            story.at(stripe::now() - 20 * DAY);
            (story, None)
        };
        let stories = (0..SUBJECTS).map(story).collect();
        Self { random: fastrand::Rng::with_seed(seed), stories, rulings: Vec::new(), keys: Vec::new() }
    }

    pub async fn live(&mut self, api: &Api, steps: usize) {
        let client = admin(&api.url());
        for _ in 0..steps {
            let index = self.random.usize(..self.stories.len());
            if self.random.u8(..3) == 0 {
                let mut events = self.billing(index);
                self.random.shuffle(&mut events);
                api.deliver_all(&events).await;
            } else if let Err(error) = self.operation(api, &client, index).await {
                // No seat is free, or the thing was lost in a restore.
                assert!(matches!(error, Error::Refused { status: 404 | 409, .. }), "{error}");
            }
        }
    }

    /// Waits until the two agree, since a second can turn, or a snapshot still be loading.
    pub async fn compare(&self, api: &Api, replica: &Replica) {
        let client = admin(&api.url());
        replica.wait_for(api.get("/readyz").await.ok()["seq"].as_u64().unwrap()).await.unwrap();
        let named = self.stories.iter().map(|(story, _)| story.subject.clone());
        let unlinked = self.stories.iter().map(|(story, _)| format!("stripe:{}", story.customer));
        for subject in named.chain(unlinked) {
            let differences = async || differences(&client, replica, &subject).await.unwrap();
            wait::until_eq(&subject, Vec::<String>::new(), differences).await;
        }
        for key in self.keys.iter().map(|key| key.1.as_str()).chain(["unknown"]) {
            for feature in ["reports", "api_calls"] {
                let mut request = Verify::new(key).feature(feature);
                request.cost = Some(0);
                request.resource = Some("paris".into()).filter(|_| feature == "reports");
                assert_eq!(replica.verify(&request).unwrap(), client.verify(&request).await.unwrap().value);
            }
        }
    }

    fn billing(&mut self, index: usize) -> Vec<Value> {
        let (random, (story, subscription)) = (&mut self.random, &mut self.stories[index]);
        story.wait(random.choice([0, 1, HOUR, 3 * DAY]).unwrap());
        let price = random.choice(["price_basic", "price_pro", "price_pro", "price_unknown"]).unwrap();
        let Some(current) = subscription else {
            let mut new = story.subscription(&[price]);
            // A catalog that renames the subject key moves these to the next subject.
            new.metadata["account"] = format!("subject-{}", (index as u64 + 1) % SUBJECTS).into();
            let session = story.subscription_session(&new);
            let events = vec![
                story.create(&new),
                story.checkout("completed", &session),
                story.customer_event("created", json!({"note": PRIVATE})),
            ];
            *subscription = Some(new);
            return events;
        };
        match random.u8(..6) {
            0 => vec![story.update(current, |it| it.status = "past_due")],
            1 => vec![story.update(current, |it| (it.status, it.items[0].price) = ("active", price.into()))],
            2 => vec![story.cancel_at_period_end(current)],
            3 => story.pause(current).into(),
            4 => {
                let payment = story.payment(4900);
                let session = story.payment_session(&payment, "plink_course");
                vec![story.checkout("completed", &session)]
            }
            _ => vec![story.cancel(&mut subscription.take().unwrap())],
        }
    }

    async fn operation(&mut self, api: &Api, client: &Client, index: usize) -> Result<(), Error> {
        let (random, subject) = (&mut self.random, &self.stories[index].0.subject);
        let path = format!("/v1/subjects/{subject}");
        let mut ruling = Ruling::plan(random.choice(["basic", "pro", "course"]).unwrap(), PRIVATE);
        let in_days = |days: i64| Timestamp::from_unix(stripe::now() + days * DAY);
        (ruling.starts_at, ruling.ends_at) = (random.choice([-2, 1]).map(in_days), Some(in_days(9)));
        (ruling.starts_at, ruling.ends_at) =
            (ruling.starts_at.filter(|_| random.bool()), ruling.ends_at.filter(|_| random.bool()));
        match random.u8(..14) {
            0 | 1 => {
                self.rulings.push(format!("/v1/grants/{}", client.grant(subject, &ruling).await?.value.id))
            }
            2 => self.rulings.push(format!("/v1/blocks/{}", client.block(subject, &ruling).await?.value.id)),
            3 if !self.rulings.is_empty() => {
                let ruling = self.rulings.swap_remove(random.usize(..self.rulings.len()));
                assert!([200, 404].contains(&api.delete(&format!("{ruling}?reason={PRIVATE}")).await.status));
            }
            4 | 5 if index > 2 => {
                let mut place = Membership::default();
                place.role = random.choice(["owner", "reader"]).map(Into::into);
                client.set_member(&format!("subject-{}", index % 3), subject, &place).await?;
            }
            6 => _ = client.remove_member(&format!("subject-{}", index % 3), subject, PRIVATE).await?,
            7 => {
                client.set_group(subject, "eu", &[random.choice(["paris", "rome"]).unwrap()]).await?;
                let mut key = NewKey::new(PRIVATE);
                (key.groups, key.expires_at) = (vec!["eu".into()], ruling.ends_at);
                self.keys.push(issue(client, subject, &key).await);
            }
            8 if random.bool() && !self.keys.is_empty() => {
                client.revoke_key(&random.choice(&self.keys).unwrap().0).await?;
            }
            9 => {
                _ = client.record_usage(&[UsageRecord::new(subject, "api_calls", random.u64(1..90))]).await?
            }
            10 => {
                let credits = json!({"feature": "api_calls", "amount": 30, "reason": PRIVATE});
                api.post(&format!("{path}/credits"), credits).await.ok();
                let correction = json!({"feature": "api_calls", "amount": 3, "reason": PRIVATE});
                api.post(&format!("{path}/usage/corrections"), correction).await.ok();
            }
            11 => {
                let address = format!("{PRIVATE}-{index}@example.com");
                api.patch(&path, json!({"email": address, "attributes": {"note": PRIVATE}})).await.ok();
                api.post("/v1/allowlist", json!({"address": address})).await.ok();
                client.check_address(&format!("{PRIVATE}@example.org")).await?;
            }
            _ => _ = client.consume(subject, &Consume::new("api_calls", random.u64(1..60))).await?,
        }
        Ok(())
    }
}

async fn differences(client: &Client, replica: &Replica, subject: &str) -> Result<Vec<String>, Error> {
    let mut pairs = vec![
        (json!(replica.entitlements(subject)?), json!(client.entitlements(subject).await?)),
        (json!(replica.summary(subject)?), json!(client.summary(subject).await?)),
        (json!(replica.resolve(subject)?), json!(client.resolve(subject).await?)),
        (json!(replica.usage(subject)?), json!(client.usage(subject).await?)),
    ];
    for feature in FEATURES {
        pairs.push((json!(replica.check(subject, feature)?), json!(client.check(subject, feature).await?)));
    }
    let differing = pairs.into_iter().filter(|(ours, theirs)| ours != theirs);
    Ok(differing.map(|(ours, theirs)| format!("the replica says {ours}, and the server {theirs}")).collect())
}
