//! Overage, reported to Stripe's billing meters.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use async_trait::async_trait;
use grantbook_stripe::{Api, ApiError};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::fault::{Fault, failed, tidy};
use super::{ConfigError, batch};
use crate::{Delivery, Drift, Outcome, Pace, Target};

const CONCURRENCY: usize = 4;
const IDENTIFIER_MAX_CHARS: usize = 100;

/// Stripe remembers an identifier for 24 hours; the hour left over covers clocks that disagree.
const REPEAT_MAX_SECONDS: i64 = 23 * 3600;

const AGE_MAX_SECONDS: i64 = 35 * 86_400;

/// Stripe allows five minutes, by its own clock.
const AHEAD_MAX_SECONDS: i64 = 240;

/// Stripe counts requests by the second, and sends no `Retry-After`.
const RATE_LIMIT_WAIT: Duration = Duration::from_secs(1);

/// Settings for [`StripeMeter`]. Start from [`StripeMeterConfig::new`] and set fields.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StripeMeterConfig {
    /// The client to report through; its pace is shared with its clones.
    pub api: Api,
    /// For one call. Default 10 s.
    pub timeout: Duration,
}

/// Reports each item to Stripe at most once.
///
/// The item is the meter event's identifier, and the payload is
/// `{"event_name","customer","value","timestamp"}`, the last two being integers. Stripe forgets an
/// identifier after a day, so a delivery first tried over 23 hours ago fails and is not sent.
pub struct StripeMeter {
    api: Api,
    timeout: Duration,
    /// Stripe takes one call at a time for each customer and meter. Each pair hashes to a lane.
    lanes: [Mutex<()>; 64],
    hasher: RandomState,
}

#[derive(Deserialize)]
struct Report {
    event_name: String,
    customer: String,
    value: i64,
    timestamp: i64,
}

impl StripeMeterConfig {
    /// The default settings.
    pub fn new(api: Api) -> Self {
        Self { api, timeout: Duration::from_secs(10) }
    }
}

impl StripeMeter {
    /// Checks the settings, and calls nothing.
    pub fn new(config: StripeMeterConfig) -> Result<Self, ConfigError> {
        batch::check_timeout("Stripe meter", config.timeout)?;
        Ok(Self {
            // The outbox retries, and checks the identifier's age each time.
            api: config.api.without_retries(),
            timeout: config.timeout,
            lanes: std::array::from_fn(|_| Mutex::new(())),
            hasher: RandomState::new(),
        })
    }

    async fn report(&self, delivery: &Delivery) -> Result<Outcome, Fault> {
        let Ok(report) = Report::deserialize(&delivery.payload) else {
            return Ok(failed(
                "a meter report needs event_name, customer, and integers as value and timestamp",
            ));
        };
        if let Some(outcome) = withheld(delivery, &report, batch::now_unix()) {
            return Ok(outcome);
        }
        let Report { event_name, customer, value, timestamp } = &report;
        let lane = self.hasher.hash_one((event_name, customer)) as usize % self.lanes.len();
        let _turn = self.lanes[lane].lock().await;
        let call = self.api.meter_event(event_name, customer, *value, &delivery.item, *timestamp);
        let error = match tokio::time::timeout(self.timeout, call).await {
            Ok(Ok(_)) => return Ok(Outcome::Done),
            Ok(Err(error)) => error,
            Err(_) => {
                return Err(
                    Fault::new(format!("no answer from Stripe within {:?}", self.timeout)).uncertain(true)
                );
            }
        };
        let fault = Fault::new(error.to_string());
        match error {
            ApiError::Transient { status: Some(429), .. } => Err(fault.after(Some(RATE_LIMIT_WAIT))),
            ApiError::Transient { status, .. } => {
                Err(fault.uncertain(status.is_none_or(|status| status >= 500)))
            }
            ApiError::BadKey { .. } | ApiError::MissingPermission { .. } => Err(fault),
            _ => Ok(Outcome::Failed(fault.error)),
        }
    }
}

#[async_trait]
impl Target for StripeMeter {
    fn pace(&self) -> Pace {
        Pace { batch_max: 4 * CONCURRENCY, pause_between_batches: Duration::ZERO }
    }

    async fn deliver(&self, batch: &[Delivery]) -> Vec<Outcome> {
        batch::each(batch, CONCURRENCY, batch::deadline(), |delivery| self.report(delivery)).await
    }

    async fn probe(&self, _roles: &[String]) -> Result<(), String> {
        match tokio::time::timeout(self.timeout, self.api.check_meter_access()).await {
            Ok(checked) => checked.map_err(|error| tidy(&error.to_string())),
            Err(_) => Err(format!("no answer from Stripe within {:?}; check the network", self.timeout)),
        }
    }

    async fn audit(&self, _: &[Delivery], _: &[String], _: bool) -> Result<Vec<Drift>, String> {
        Ok(Vec::new())
    }
}

/// The outcome of a report that must not be sent now.
fn withheld(delivery: &Delivery, report: &Report, now_unix: i64) -> Option<Outcome> {
    let Report { event_name, customer, value, timestamp } = report;
    let identifier = &delivery.item;
    let age_seconds = now_unix.saturating_sub(*timestamp);
    // With no identifier Stripe would make one up, and a retry would be billed again.
    if !(1..=IDENTIFIER_MAX_CHARS).contains(&identifier.chars().count()) {
        Some(failed(format!("a meter event's identifier must have 1 to {IDENTIFIER_MAX_CHARS} characters")))
    } else if now_unix.saturating_sub(delivery.first_attempt_unix) > REPEAT_MAX_SECONDS {
        Some(failed(format!(
            "not sent: it was first tried over 23 hours ago, so Stripe could bill it twice. Check whether \
             the meter {event_name} has the event {identifier} ({value} for {customer}), and add it there if not"
        )))
    } else if age_seconds > AGE_MAX_SECONDS {
        Some(failed(format!(
            "not sent: Stripe takes no usage older than 35 days. Bill {value} of {event_name} to {customer} \
             with an invoice item"
        )))
    } else if age_seconds < -AHEAD_MAX_SECONDS {
        Some(Fault::new("not sent yet: the usage is dated in the future").into())
    } else {
        None
    }
}
