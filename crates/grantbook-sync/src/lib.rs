//! grantbook's outbox worker and its targets.

mod target;

pub use target::{DELIVERY_TIMEOUT, Delivery, Drift, DriftKind, Outcome, Pace, Target};
