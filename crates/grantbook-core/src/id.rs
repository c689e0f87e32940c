//! Names and identifiers.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

/// The name of a subject, feature, plan or Stripe object: opaque, case-sensitive text.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline))]
pub struct Id(#[cfg_attr(feature = "schema", schemars(with = "String"))] CompactString);

/// Stripe's ids run to 255 characters, and its metadata values to 500.
pub const ID_BYTES_MAX: usize = 512;

/// What the subject of a customer begins with, until something says whose the customer is.
pub const UNLINKED_PREFIX: &str = "stripe:";

impl Id {
    /// The text itself.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Whether `text` can stand as an id in tables, headers and log lines.
pub fn is_valid_id(text: &str) -> bool {
    !text.is_empty() && text.len() <= ID_BYTES_MAX && !text.chars().any(char::is_control)
}

pub(crate) fn unlinked_subject(stripe_id: &str) -> Id {
    Id(compact_str::format_compact!("{UNLINKED_PREFIX}{stripe_id}"))
}

impl Deref for Id {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Id {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl AsRef<[u8]> for Id {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<String> for Id {
    fn from(text: String) -> Self {
        Self(text.as_str().into())
    }
}

impl PartialEq<str> for Id {
    fn eq(&self, other: &str) -> bool {
        self.as_str() == other
    }
}

impl PartialEq<&str> for Id {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
