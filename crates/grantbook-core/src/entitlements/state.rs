//! What is kept of grants, blocks and packs of credits, and of the last change of access.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use serde::{Deserialize, Serialize};

use super::events::{AccessChange, Override};
use crate::{Digest, Id, Timestamp, Value};

/// A grant, a block or a pack of credits.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LoggedOverride {
    pub(super) terms: Override,
    pub(super) seq: u64,
    pub(super) actor: Id,
    pub(super) added_at: Timestamp,
    pub(super) ended_at: Option<Timestamp>,
}

/// Finds the subject of a grant, a block or a pack.
#[derive(Clone, Serialize, Deserialize)]
pub struct OverrideOwner {
    pub(super) id: Id,
    pub(super) subject: Id,
}

/// The last change of access that was logged.
#[derive(Clone, Copy, Serialize, Deserialize)]
// Its byte of padding would take a subject's row to the allocator's next size.
#[repr(Rust, packed)]
pub(crate) struct LoggedAccess {
    pub(super) digest: i64,
    pub(super) had_plan: bool,
    /// A bit for each feature, by its name's digest, and the sum of their numbers: enough to tell most losses.
    #[serde(default)]
    features: u32,
    #[serde(default)]
    total: u16,
}

keyed!(OverrideOwner by id);

impl LoggedOverride {
    pub fn terms(&self) -> &Override {
        &self.terms
    }

    pub fn was_ended(&self) -> bool {
        self.ended_at.is_some()
    }

    pub fn forget_actor_and_reason(&mut self) {
        self.actor = Id::default();
        self.terms.reason.clear();
    }
}

impl LoggedAccess {
    pub(crate) fn of(change: &AccessChange) -> Self {
        let text = serde_json::to_vec(&(change.beyond_default, &change.plans, &change.entitlements))
            .unwrap_or_default();
        let bit = |name: &Id| 1 << (FixedState::default().hash_one(name) % 32);
        let features = change.entitlements.keys().map(bit).fold(0, |bits, bit| bits | bit);
        // By their logarithms, so that an allowance in the millions does not hide a fall in seats.
        let magnitude =
            |value: &Value| value.number().map_or(512, |number| ((number as f64 + 1.0).log2() * 8.0) as u16);
        let total = change.entitlements.values().map(magnitude).fold(0, u16::saturating_add);
        Self { digest: Digest::of(text).short(), had_plan: change.beyond_default, features, total }
    }

    /// Whether a feature has gone since `before`, or the numbers have fallen. It only sets the order of the sweep.
    pub(super) fn has_less_than(self, before: Self) -> bool {
        before.features & !self.features != 0
            || self.total < before.total
            || (before.had_plan && !self.had_plan)
    }
}
