//! How much of a feature a subject has.

use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The largest number that every JSON reader holds exactly. No limit or total goes past it.
pub const NUMBER_MAX: u64 = (1 << 53) - 1;

/// A feature's value. In JSON it is `true`, a number or `"unlimited"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Value {
    /// A flag that is on.
    On,
    /// A limit or an allowance.
    Number(u64),
    /// A limit or an allowance with no bound.
    Unlimited,
}

impl Value {
    /// The number, unless this is a flag or has no bound.
    pub fn number(self) -> Option<u64> {
        match self {
            Self::Number(number) => Some(number),
            Self::On | Self::Unlimited => None,
        }
    }

    pub(crate) fn times(self, quantity: u64) -> Self {
        match self {
            Self::Number(number) => Self::Number(number.saturating_mul(quantity).min(NUMBER_MAX)),
            Self::Unlimited if quantity == 0 => Self::Number(0),
            other => other,
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => Self::Number(a.saturating_add(b).min(NUMBER_MAX)),
            _ => self.max(other),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::On => f.write_str("true"),
            Self::Number(number) => number.fmt(f),
            Self::Unlimited => f.write_str("unlimited"),
        }
    }
}

const PACKED_ON: u64 = u64::MAX - 1;
const PACKED_UNLIMITED: u64 = u64::MAX;

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (*self, serializer.is_human_readable()) {
            (Self::Number(number), _) => serializer.serialize_u64(number),
            (Self::On, true) => serializer.serialize_bool(true),
            (Self::On, false) => serializer.serialize_u64(PACKED_ON),
            (Self::Unlimited, true) => serializer.serialize_str("unlimited"),
            (Self::Unlimited, false) => serializer.serialize_u64(PACKED_UNLIMITED),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(Spelled);
        }
        Ok(match u64::deserialize(deserializer)? {
            PACKED_ON => Self::On,
            PACKED_UNLIMITED => Self::Unlimited,
            number => Self::Number(number),
        })
    }
}

struct Spelled;

impl Visitor<'_> for Spelled {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "true, a whole number from 0 to {NUMBER_MAX}, or \"unlimited\"")
    }

    fn visit_bool<E: de::Error>(self, on: bool) -> Result<Value, E> {
        on.then_some(Value::On).ok_or_else(|| E::invalid_value(de::Unexpected::Bool(on), &self))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Value, E> {
        let fits = number <= NUMBER_MAX;
        fits.then_some(Value::Number(number))
            .ok_or_else(|| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        (text == "unlimited")
            .then_some(Value::Unlimited)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

#[cfg(feature = "schema")]
impl schemars::JsonSchema for Value {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Value".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "description": "A feature's value.",
            "oneOf": [{"const": true}, {"type": "integer", "minimum": 0, "maximum": NUMBER_MAX}, {"const": "unlimited"}],
        })
    }
}
