#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod target;
pub mod targets;
mod worker;

pub use target::{DELIVERY_TIMEOUT, Delivery, Drift, DriftKind, Outcome, Pace, Target};
pub use worker::{Destination, Worker};
