//! The data of each kind of event.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use thin_vec::ThinVec;

use crate::api::Scope;
use crate::{Catalog, Digest, Id, Period, Timestamp, Value};

/// Declares stored records: public fields, open to more.
macro_rules! records {
    ($($(#[$meta:meta])+ pub struct $name:ident $fields:tt)+) => {
        $($(#[$meta])+ #[derive(Clone, Debug, Serialize, Deserialize)] #[non_exhaustive] pub struct $name $fields)+
    };
}

records! {
    /// A catalog in the log.
    pub struct CatalogApplied {
        /// Stored as its TOML.
        pub source: Arc<Catalog>,
    }

    /// A grant, a block or a pack of credits.
    pub struct Override {
        /// What ends it by hand.
        pub id: Id,
        /// The plan given or withheld.
        pub plan: Option<Id>,
        /// The feature given or withheld. A block with neither withholds everything.
        pub feature: Option<Id>,
        /// The feature's value, or the number of credits.
        pub value: Option<Value>,
        /// None: at once.
        pub starts_at: Option<Timestamp>,
        /// None: until it is ended.
        pub ends_at: Option<Timestamp>,
        /// Why.
        pub reason: String,
    }

    /// An action on one thing that an id names.
    pub struct Mention {
        /// The thing.
        pub id: Id,
        /// Why; may be empty.
        pub reason: String,
    }

    /// What is known of a subject. Its e-mail address is kept apart, so that it can be erased.
    #[derive(Default)]
    pub struct Profile {
        /// Who signs the subject in.
        pub provider: Option<Id>,
        /// Values that the catalog can pick for the edge record.
        pub attributes: BTreeMap<Id, String>,
    }

    /// A change in what a subject has.
    pub struct AccessChange {
        /// `started`, `changed`, `lapsed` or `resumed`.
        pub change: Id,
        /// Whether the subject now has more than the default plans give.
        pub beyond_default: bool,
        /// The plans now active, less the default ones.
        pub plans: Vec<Id>,
        /// The features now active.
        pub entitlements: BTreeMap<Id, Value>,
    }

    /// An API key, without its secret.
    pub struct Key {
        /// Public, and part of the key's text.
        pub id: Id,
        /// Whose it is.
        pub subject_id: Id,
        /// A label for people.
        pub name: Id,
        /// Of the whole key. None until a provisioned key is claimed.
        pub sha256: Option<Digest>,
        /// The key's last four characters.
        pub last4: Option<Id>,
        /// When it was made.
        pub created_at: Timestamp,
        /// When it stops working.
        pub expires_at: Option<Timestamp>,
        /// When it was revoked.
        pub revoked_at: Option<Timestamp>,
        /// Overrides the catalog's.
        pub rate_limit_per_min: Option<u32>,
        /// The groups that it reads.
        pub groups: ThinVec<Id>,
        /// The resources that it may write, while it can read them.
        pub write: ThinVec<Id>,
    }

    /// A subject's named group of resources.
    pub struct Group {
        /// The group.
        pub name: Id,
        /// All of its resources.
        pub resources: Vec<Id>,
    }

    /// Use of a meter, and how it was paid for. The event's subject is the one who pays.
    pub struct Usage {
        /// The meter.
        pub feature: Id,
        /// Negative only in a correction.
        pub amount: i64,
        /// The period that it counts in.
        pub period: Period,
        /// When it happened, if not when it was logged.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub at: Option<Timestamp>,
        /// How much came from each pack of credits.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub credits: Vec<(Id, i64)>,
        /// How much went past the allowance, on a plan with overage.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub overage: i64,
        /// The Stripe customer and meter event name that the overage is billed to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub bill_to: Option<(Id, Id)>,
        /// What the period took over from the one before. Only its first event has this.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub rollover: i64,
        /// The member who used an organisation's meter.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub member: Option<Id>,
        /// The key that was used.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub key_id: Option<Id>,
        /// The endpoint that was called.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub endpoint: Option<Id>,
        /// The resource that was used.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub resource: Option<Id>,
        /// What the call cost the merchant, in millionths of a currency unit.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub cost_micros: Option<u64>,
        /// How long the call took.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub latency_ms: Option<u32>,
        /// Why it was corrected.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub reason: Option<String>,
    }

    /// A share of an allowance that was reached.
    pub struct Threshold {
        /// The meter.
        pub feature: Id,
        /// The share.
        pub percent: u16,
        /// The usage that reached it.
        pub used: u64,
        /// The allowance, with what rolled over.
        pub limit: u64,
        /// The period.
        pub period: Period,
    }

    /// Overage on its way to one of Stripe's billing meters.
    pub struct OverageReport {
        /// The meter event's identifier.
        pub id: Id,
        /// The meter here.
        pub feature: Id,
        /// The start of the period in which it arose.
        pub period_start: Timestamp,
        /// How much.
        pub amount: u64,
        /// Who is billed.
        pub customer: Id,
        /// The event name of the meter in Stripe.
        pub event_name: Id,
        /// The time at which Stripe counts it.
        pub timestamp: Timestamp,
    }

    /// A person's place in an organisation.
    pub struct Member {
        /// The organisation.
        pub organisation: Id,
        /// Whether they administer it. That takes no seat.
        pub administrator: bool,
        /// Whether they hold a seat.
        pub seat: bool,
        /// One of the catalog's roles.
        pub role: Option<Id>,
        /// Permissions beyond the role's.
        pub permissions: Vec<Id>,
    }

    /// A credential, a console session or a view, without its secret.
    pub struct Credential {
        /// What revokes it.
        pub id: Id,
        /// The actor of whatever is done with it.
        pub name: Id,
        /// Of the secret.
        pub sha256: Digest,
        /// What it may do.
        pub scopes: Vec<Scope>,
        /// The one organisation, or for a view the one subject, that it can see.
        pub confined_to: Option<Id>,
        /// The organisation's administrator who holds it.
        pub holder: Option<Id>,
        /// When it stops working.
        pub expires_at: Option<Timestamp>,
        /// Of the credential that opened this session or view, which it does not outlive.
        pub parent: Option<Digest>,
        /// Why a view was opened.
        pub reason: Option<String>,
    }

    /// Where the outbox delivers.
    #[derive(PartialEq, Eq)]
    pub struct Target {
        /// Its name in the outbox.
        pub name: Id,
        /// What it is sent.
        pub kind: TargetKind,
        /// A digest of where it is. When it changes, the target is filled again.
        pub address: Id,
    }

    /// What an erasure changed.
    pub struct Erasure {
        /// The position of each redacted payload, and its digest now.
        pub payloads: Vec<(u64, Digest)>,
    }

    /// Details for people; no projection reads them.
    #[derive(Default)]
    pub struct Note {
        /// Any fields.
        #[serde(flatten)]
        pub detail: serde_json::Map<String, serde_json::Value>,
    }
}

/// What a target is sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TargetKind {
    /// Each subject's roles.
    Roles {
        /// Only subjects that begin with this are synced, under the rest of their id.
        prefix: Id,
        /// Renames the role of the feature `learn_member`.
        member_role: Option<Id>,
    },
    /// Each key's edge record.
    Edge {
        /// How long a change in usage alone waits, so that many are written as one.
        usage_delay_seconds: u32,
    },
    /// A message for each notable event.
    Webhook,
}

fn is_zero(number: &i64) -> bool {
    *number == 0
}
