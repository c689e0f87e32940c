//! The requests and answers about allocations.

use crate::entitlements::api::Code;
use crate::{Id, Timestamp, Value};

answers! {
    /// The verdict on an allocation.
    pub struct Allocated {
        /// Whether it is now as was asked. Otherwise nothing has changed.
        pub allowed: bool,
        /// Why.
        pub code: Code,
        /// What is left of the limit. None: unlimited.
        pub remaining: Option<u64>,
        /// With `quota_exceeded`: `allowance`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub limited_by: Option<Id>,
        /// After a removal: how much the allocation held. None: there was none of that name.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub freed: Option<u64>,
    }

    /// What is allocated against one limit.
    pub struct AllocationUsage {
        /// The limit's feature.
        pub feature: Id,
        /// The sum of the amounts. After a downgrade it can be past the limit.
        pub used: u64,
        /// How many allocations there are.
        pub count: u64,
        /// The plans' number.
        pub limit: Value,
        /// What is left.
        pub remaining: Value,
        /// The organisation whose limit this is, for a seated member.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub organisation: Option<Id>,
    }

    /// One thing that is counted against a limit.
    pub struct AllocationInfo {
        /// Its name.
        pub name: Id,
        /// How much of the limit it takes.
        pub amount: u64,
        /// The member who made it, in an organisation.
        pub member: Option<Id>,
        /// When it was made, or last changed.
        pub updated_at: Timestamp,
    }
}

requests! {
    /// Makes an allocation, or changes its size.
    pub struct Allocate {
        /// How much of the limit it takes. Default: 1.
        pub amount: Option<u64>,
    }
}

impl Allocate {
    /// So much of the limit.
    pub fn new(amount: u64) -> Self {
        Self { amount: Some(amount) }
    }
}
