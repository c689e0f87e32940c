//! What a reconcile is asked, and what it answers.

use grantbook_core::Id;
use grantbook_core::engine::entitlements::Impact;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const LISTED_MAX: usize = 1000;

/// What to reconcile. With neither a subject nor a customer, everything.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReconcileRequest {
    pub subject_id: Option<Id>,
    /// A Stripe customer's id.
    pub customer: Option<Id>,
    /// Repairs what is found. Without it, nothing changes.
    pub apply: bool,
    /// Applies even if many subjects would lose access.
    pub allow_mass_revoke: bool,
    /// Takes managed roles and edge records from those whom grantbook does not know.
    pub remove_strangers: bool,
    /// Drops what an interrupted run had fetched, and starts again.
    pub restart: bool,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct ReconcileReport {
    /// `clean` or `repaired`, of all but `not_compared`; `incomplete`, instead of either, when a target did not answer;
    /// `drift`, when differences remain; or `stopped`, when it needs `allow_mass_revoke`.
    pub outcome: &'static str,
    /// What was left out: for want of a key, a permission or a setting, or since it did not answer.
    pub not_compared: Vec<NotCompared>,
    /// Whether repairs were made.
    pub applied: bool,
    /// Whether it went on from an interrupted run.
    pub resumed: bool,
    /// Stripe against the log. Null if there is no Stripe key.
    pub stripe: Option<Differences>,
    /// The log against the tables.
    pub tables: Differences,
    /// What the log says, against the targets.
    pub targets: Differences,
    /// Who gains or loses what by Stripe's news.
    pub impact: Impact,
    /// How many would lose access, here or in a target.
    pub losing: u64,
    /// Whether that is so many that applying needs `allow_mass_revoke`.
    pub mass_revoke: bool,
    /// How many of the targets' differences are unknown holders: users or records that grantbook does not know.
    pub strangers: u64,
    /// How many differences are left: after an apply, the unknown holders, and the repairs that did not reach their target.
    pub remaining: u64,
    /// What was not compared, and what else is worth knowing.
    pub notes: Vec<String>,
    /// The position of its entry in the log.
    pub seq: u64,
}

#[derive(Debug, Default, Serialize, JsonSchema)]
pub(crate) struct Differences {
    pub count: u64,
    /// The first thousand.
    pub listed: Vec<Difference>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Difference {
    /// `missed_event`, `object_differs`, `row_differs`, `missing_in_target`, `differs_in_target`, `stranger` for an
    /// unknown holder, or `needs_an_operator` for what only a change in the target's own settings can repair.
    pub kind: &'static str,
    pub subject_id: Option<Id>,
    /// Where it is to be repaired: `log`, a table or a target.
    pub place: Id,
    pub detail: String,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct NotCompared {
    /// `Stripe`, a kind of Stripe's objects, or a target.
    pub what: String,
    pub why: String,
    #[serde(skip)]
    pub is_plural: bool,
}

impl NotCompared {
    pub fn new(what: &str, why: impl Into<String>) -> Self {
        Self { what: what.to_owned(), why: why.into(), is_plural: false }
    }

    pub fn sentence(&self) -> String {
        let was = if self.is_plural { "were" } else { "was" };
        format!("{} {was} not compared: {}", self.what, self.why)
    }
}

impl Differences {
    pub fn add(&mut self, difference: Difference) {
        self.count += 1;
        if self.listed.len() < LISTED_MAX {
            self.listed.push(difference);
        }
    }
}
