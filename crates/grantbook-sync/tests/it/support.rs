use std::time::{Duration, UNIX_EPOCH};

use grantbook_sync::{Delivery, Drift, DriftKind, Outcome, Target};
use serde_json::Value;

/// A time-out that a healthy server never meets, even on a busy machine.
pub const PATIENT: Duration = Duration::from_secs(15);

/// A time-out for tests that wait for it.
pub const IMPATIENT: Duration = Duration::from_millis(500);

pub fn now() -> i64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs().cast_signed()
}

pub fn delivery(item: &str, payload: Value) -> Delivery {
    Delivery { item: item.to_owned(), payload, first_attempt_unix: now() }
}

/// Delivers a batch of one.
pub async fn deliver(target: &dyn Target, delivery: &Delivery) -> Outcome {
    let [outcome] = target.deliver(std::slice::from_ref(delivery)).await.try_into().expect("one outcome");
    outcome
}

/// Delivers a batch, all of which must succeed.
pub async fn deliver_all(target: &dyn Target, batch: &[Delivery]) {
    assert_eq!(target.deliver(batch).await, vec![Outcome::Done; batch.len()]);
}

#[track_caller]
pub fn assert_retry(outcome: &Outcome, words: &str) {
    assert!(matches!(outcome, Outcome::Retry { error, .. } if error.contains(words)), "{outcome:?}");
}

#[track_caller]
pub fn assert_failed(outcome: &Outcome, words: &str) {
    assert!(matches!(outcome, Outcome::Failed(error) if error.contains(words)), "{outcome:?}");
}

#[track_caller]
pub fn assert_error<T>(result: Result<T, impl ToString>, words: &str) {
    let error = result.err().expect("an error").to_string();
    assert!(error.contains(words) && !error.contains("hunter2"), "{error}");
}

pub fn kinds(drift: &[Drift]) -> Vec<(&str, DriftKind)> {
    drift.iter().map(|drift| (drift.item.as_str(), drift.kind)).collect()
}
