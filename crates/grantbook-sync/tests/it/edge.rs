//! What the two stores of edge records have in common, beyond the conformance suite.

use grantbook_sync::{Delivery, DriftKind};
use serde_json::{Value, json};

use crate::conformance::Rig;
use crate::support::{PATIENT, assert_failed, deliver, deliver_all, delivery, kinds};

/// It has characters that mean something in a Redis pattern and in a URL.
pub const PREFIX: &str = "gb[1]*&:";

pub trait EdgeRig: Rig {
    async fn get(&self, name: &str) -> Option<String>;
    async fn put(&self, name: &str, value: &str);
}

pub fn item(number: usize) -> String {
    format!("{number:a>64}")
}

pub fn name(number: usize) -> String {
    format!("{PREFIX}{}", item(number))
}

pub fn record(number: usize, state: u64) -> Delivery {
    let version = 1_800_000_000_000_000 + state;
    let payload = json!({
        "tier": state, "user_id": "zoë", "subscription_active": true, "entitlements": ["api"],
        "call_limit_monthly": null, "calls_this_month": 0, "seq": state, "version": version,
    });
    delivery(&item(number), payload)
}

pub async fn state(rig: &impl EdgeRig, number: usize) -> Option<u64> {
    serde_json::from_str::<Value>(&rig.get(&name(number)).await?).unwrap()["tier"].as_u64()
}

fn lookalikes() -> [(String, String); 5] {
    let ours = record(9, 1).payload.to_string();
    [
        (name(5), "a session of another program".into()),
        (name(6), json!({"seq": 1, "version": 2}).to_string()),
        (item(7), ours.clone()),
        (format!("{PREFIX}{}", item(8).to_uppercase()), ours.clone()),
        (name(9) + ":copy", ours),
    ]
}

pub async fn add_unmanaged(rig: &impl EdgeRig) {
    for (name, value) in lookalikes() {
        rig.put(&name, &value).await;
    }
}

pub async fn unmanaged(rig: &impl EdgeRig) -> Vec<String> {
    let mut values = Vec::new();
    for (name, _) in lookalikes() {
        values.extend(rig.get(&name).await);
    }
    values
}

pub async fn check_records(rig: &impl EdgeRig) {
    let target = rig.target(PATIENT);
    let (kept, deleted) = (record(0, 1), delivery(&item(1), Value::Null));
    deliver_all(&*target, &[record(1, 1)]).await;
    let drift = target.audit(std::slice::from_ref(&deleted), &[], true).await.unwrap();
    assert_eq!(kinds(&drift), [(item(1).as_str(), DriftKind::Different)]);
    deliver_all(&*target, &[kept.clone(), deleted.clone(), delivery(&item(2), Value::Null)]).await;
    assert_eq!((rig.get(&name(0)).await, rig.get(&name(1)).await), (Some(kept.payload.to_string()), None));

    let mut desired = [kept, deleted];
    for field in ["seq", "version", "calls_this_month"] {
        desired[0].payload[field] = json!(99);
    }
    assert_eq!(target.audit(&desired, &[], true).await, Ok(Vec::new()));
    desired[0].payload["subscription_active"] = json!(false);
    let drift = target.audit(&desired, &[], true).await.unwrap();
    assert_eq!(drift[0].detail, "the record differs in subscription_active");

    assert_failed(&deliver(&*target, &delivery("session:1", Value::Null)).await, "64 lower-case hex");
    assert_failed(&deliver(&*target, &delivery(&item(0), json!({"version": 1_u64 << 53}))).await, "version");
}

/// More records than one write, one read or one page of names holds.
pub async fn check_many_records(rig: &impl EdgeRig) {
    let target = rig.target(PATIENT);
    let records = Vec::from_iter((0..1100).map(|number| record(number, 1)));
    for batch in records.chunks(target.pace().batch_max) {
        deliver_all(&*target, batch).await;
    }
    let drift = target.audit(&records[..550], &[], true).await.unwrap();
    let mut strangers =
        Vec::from_iter(records[550..].iter().map(|record| (&*record.item, DriftKind::Stranger)));
    strangers.sort();
    assert_eq!(kinds(&drift), strangers);
}
