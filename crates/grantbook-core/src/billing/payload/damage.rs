//! What shows that a saved event is no longer as Stripe wrote it.
//!
//! The reader passes over a field that it cannot use, which is right for what Stripe has signed. In a copy that has been
//! through a warehouse or a spreadsheet, such a field may be the very date on which access ends.

use serde_json::Value;

use super::{EVENT_TYPES, Reading};
use crate::Timestamp;
use crate::billing::facts::{Fact, StripeEvent};
use crate::text::is_reformatted_number;
use crate::time::DAY_SECONDS;

/// Larger numbers are past the year 2286, or are not seconds.
const SECONDS_MAX: i64 = 9_999_999_999;

/// Why the event's own stamp cannot be Stripe's, if it is received at `now`. It would outrank every true event until then.
pub fn false_stamp(event: &StripeEvent, now: Timestamp) -> Option<String> {
    let created = event.created;
    (!event.fetched && created > now.plus(DAY_SECONDS))
        .then(|| format!("`created` is {created}, more than a day after the event was received"))
}

/// Why an event that bears on access cannot be read in full. `event` is its parsed body.
pub(crate) fn damage(event: &Value, reading: &Reading) -> Option<String> {
    let read = &reading.event;
    // The oldest disputes have no id.
    let has_an_object = ["id", "object"].iter().any(|key| event["data"]["object"][key].is_string());
    match &read.fact {
        Fact::Unreadable(why) => Some(why.clone()),
        Fact::Ignored(_) if event["object"] == "v2.core.event" => None,
        Fact::Ignored(_) if !EVENT_TYPES.contains(&read.event_type.as_str()) => None,
        Fact::Ignored(why) if !has_an_object || event["created"].is_null() => Some(why.clone()),
        _ => misfit(event).or_else(|| {
            let altered = reading.mentions.iter().find(|id| is_reformatted_number(id))?;
            Some(format!("the id `{altered}` is a number that a spreadsheet has reformatted or rounded"))
        }),
    }
}

/// The first field whose value is of a type that Stripe never gives it.
fn misfit(value: &Value) -> Option<String> {
    let of_field = |(key, value): (&String, &Value)| {
        let (fits, wanted) = match key.as_str() {
            _ if value.is_null() => return None,
            // Its keys are the merchant's own. PHP writes an empty one as a list.
            "metadata" if value.is_array() => return None,
            "metadata" if value.is_object() => {
                let (key, value) = value.as_object()?.iter().find(|(_, value)| !is_an_id(value))?;
                let found = if value.is_number() { format!("the number {value}") } else { "not text".into() };
                return Some(format!("`{key}` in `metadata` is {found}, but Stripe writes text"));
            }
            "client_reference_id" => (is_an_id(value), "text"),
            "metadata" | "previous_attributes" | "pause_collection" => (value.is_object(), "an object"),
            "created"
            | "start_date"
            | "billing_cycle_anchor"
            | "current_period_start"
            | "current_period_end"
            | "trial_end"
            | "cancel_at"
            | "ended_at"
            | "paid_at" => (value.as_i64().is_some_and(|unix| unix <= SECONDS_MAX), "Unix seconds"),
            "quantity" | "interval_count" | "amount" | "amount_refunded" | "amount_total" => {
                (value.is_i64() || value.is_u64(), "a whole number")
            }
            "status" | "payment_status" | "interval" => {
                let is_altered = |text: &str| text.contains(|c: char| c.is_uppercase() || c.is_whitespace());
                (!value.as_str().is_some_and(is_altered), "one word in lower case")
            }
            "livemode" | "cancel_at_period_end" | "has_more" | "refunded" => {
                (value.is_boolean(), "true or false")
            }
            _ => (true, ""),
        };
        if fits { misfit(value) } else { Some(format!("`{key}` is not {wanted}, as Stripe writes it")) }
    };
    match value {
        Value::Object(fields) => fields.iter().find_map(of_field),
        Value::Array(values) => values.iter().find_map(misfit),
        _ => None,
    }
}

/// A whole number reads as the digits that it was. `17.0` or `1.2e20` would name someone else.
fn is_an_id(value: &Value) -> bool {
    value.is_string() || value.is_null() || value.is_u64() || value.is_i64()
}

impl Reading {
    /// Takes all effect from an event that an operator brought with a false stamp, as earlier versions let them.
    pub(crate) fn void_if_falsely_stamped(&mut self, actor: &str, logged_at: Timestamp) {
        if !actor.starts_with("system:")
            && !matches!(self.event.fact, Fact::Ignored(_))
            && let Some(why) = false_stamp(&self.event, logged_at)
        {
            self.event.fact = Fact::Unreadable(why);
            self.contact = None;
        }
    }
}
