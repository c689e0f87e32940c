use serde_json::{Value, json};

use super::{Shape, list, previous, rfc3339};

/// One customer's life at Stripe, told in its true order.
///
/// Each method that makes an event stamps it with [`Self::clock`], adds it to [`Self::events`] and
/// returns it. The fields may be changed at any point, to mix shapes for instance.
#[derive(Clone, Debug)]
pub struct Story {
    pub shape: Shape,
    /// Unix seconds. It stands still until it is moved, so events share a second by default.
    pub clock: i64,
    /// Put in the metadata of new subscriptions, and in the `client_reference_id` of new sessions.
    pub subject: String,
    pub customer: String,
    pub livemode: bool,
    /// The Connect account that the events come from.
    pub account: Option<String>,
    /// Gives subscriptions the fields that nobody reads, so that a modern event has its real 5 kB.
    pub padded: bool,
    pub events: Vec<Value>,
    customer_object: Option<Value>,
    random: fastrand::Rng,
}

impl Story {
    /// Where the clock of [`Self::new`] starts: 2025-01-01T00:00:00Z.
    pub const START: i64 = 1_735_689_600;

    /// The same seed tells the same story. Stories with different seeds share no id.
    pub fn new(seed: u64, shape: Shape) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            shape,
            clock: Self::START,
            subject: format!("user_{:016x}", random.u64(..)),
            customer: random_id(&mut random, "cus"),
            livemode: false,
            account: None,
            padded: false,
            events: Vec::new(),
            customer_object: None,
            random,
        }
    }

    /// A new customer in the newest shape, whose clock starts at the real time.
    pub fn today() -> Self {
        Self { clock: super::now(), ..Self::new(fastrand::u64(..), Shape::Endive) }
    }

    /// Like [`Self::today`], for a subject that exists already, such as a Keycloak user.
    pub fn of(subject: &str) -> Self {
        Self { subject: subject.into(), ..Self::today() }
    }

    pub fn wait(&mut self, seconds: i64) -> &mut Self {
        self.at(self.clock + seconds)
    }

    pub fn at(&mut self, unix: i64) -> &mut Self {
        self.clock = unix;
        self
    }

    /// A new id. As at Stripe, ids do not sort by time.
    pub fn id(&mut self, prefix: &str) -> String {
        random_id(&mut self.random, prefix)
    }

    /// The customer's address, in its own events and in its Checkout sessions.
    pub fn email(&self) -> String {
        format!("{}@example.com", self.customer.to_lowercase())
    }

    /// `customer.<kind>`, where `kind` is `created`, `updated` or `deleted`.
    pub fn customer_event(&mut self, kind: &str, metadata: Value) -> Value {
        let created = self.customer_object.as_ref().map_or(self.clock.into(), |old| old["created"].clone());
        let customer = json!({
            "id": self.customer,
            "object": "customer",
            "created": created,
            "email": self.email(),
            "livemode": self.livemode,
            "metadata": metadata,
        });
        let before = self.customer_object.replace(customer.clone()).filter(|_| kind == "updated");
        self.event(&format!("customer.{kind}"), customer, before.as_ref())
    }

    /// Stripe's own summary of the customer's features. It lists ten at most, and says if there are more.
    pub fn entitlement_summary(&mut self, lookup_keys: &[&str]) -> Value {
        let entitlement = |key: &&str| {
            json!({
                "id": format!("ent_{}_{key}", self.customer),
                "object": "entitlements.active_entitlement",
                "feature": format!("feat_{key}"),
                "livemode": self.livemode,
                "lookup_key": key,
            })
        };
        let listed = lookup_keys.iter().take(10).map(entitlement).collect();
        let url = format!("/v1/customer/{}/entitlements", self.customer);
        let summary = json!({
            "object": "entitlements.active_entitlement_summary",
            "customer": self.customer,
            "entitlements": list(listed, lookup_keys.len() > 10, url),
            "livemode": self.livemode,
        });
        self.event("entitlements.active_entitlement_summary.updated", summary, None)
    }

    /// The thin twin of an event: it names the object and carries no snapshot.
    pub fn thin(&mut self, snapshot_event: &Value) -> Value {
        let object = &snapshot_event["data"]["object"];
        let text = |value: &Value| value.as_str().expect("a snapshot event").to_owned();
        let (id, kind) = (text(&object["id"]), text(&object["object"]));
        let event = json!({
            "id": self.id("evt_test"),
            "object": "v2.core.event",
            "type": format!("v1.{}", text(&snapshot_event["type"])),
            "created": rfc3339(self.clock).replace('Z', &format!(".{:03}Z", self.random.u16(..1000))),
            "livemode": self.livemode,
            "related_object": {"id": id, "type": kind, "url": format!("/v1/{}s/{id}", kind.replace('.', "/"))},
            "snapshot_event": snapshot_event["id"],
        });
        self.record(event)
    }

    /// An event of any type. Given the object as it was `before`, it has true `previous_attributes`.
    pub fn event(&mut self, kind: &str, object: Value, before: Option<&Value>) -> Value {
        let mut data = json!({});
        if let Some(before) = before {
            data["previous_attributes"] = previous::attributes(before, &object, self.shape);
        }
        data["object"] = object;
        let request = self.id("req");
        let mut event = json!({
            "id": self.id("evt"),
            "object": "event",
            "type": kind,
            "created": self.clock,
            "livemode": self.livemode,
            "pending_webhooks": 1,
            "request": request,
        });
        event["data"] = data;
        if let Some(version) = self.shape.api_version() {
            event["api_version"] = version.into();
        }
        if self.shape >= Shape::V2017August {
            event["request"] = json!({"id": request, "idempotency_key": null});
        }
        if let Some(account) = &self.account {
            event["account"] = account.as_str().into();
        }
        self.record(event)
    }

    fn record(&mut self, event: Value) -> Value {
        self.events.push(event.clone());
        event
    }
}

fn random_id(random: &mut fastrand::Rng, prefix: &str) -> String {
    format!("{prefix}_{}", (0..24).map(|_| random.alphanumeric()).collect::<String>())
}
