//! The rows that hold what operators and services did.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use thin_vec::ThinVec;

use super::ownership::{Claim, Holding};
use super::timeline::Timeline;
use crate::event::{Credential, Member, OverageReport, Override, Profile, Target};
use crate::{Catalog, Digest, Id, Mode, Period, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Settings {
    pub(crate) mode: Option<Mode>,
    pub(crate) catalog: Arc<Catalog>,
    /// Of every catalog applied, oldest first.
    pub(crate) catalogs: Vec<Digest>,
    /// Each with the position at which it was set.
    pub(crate) targets: Vec<(Target, u64)>,
    /// The last event after which every subject must be projected again.
    pub(crate) sweep_seq: u64,
    pub(crate) rebuilt_seq: u64,
    pub(crate) any_erased: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Subject {
    pub(crate) id: Id,
    /// What it owns, given every event: worked out when a fact changes, so that a check need not.
    #[serde(skip)]
    pub(crate) holdings: ThinVec<Holding>,
    pub(crate) extra: Option<Box<Extra>>,
    /// Every Stripe object that ever named it. Whether it owns one depends on the time asked about.
    pub(crate) claims: ThinVec<Claim>,
    pub(crate) keys: ThinVec<Id>,
    pub(crate) announced: Option<Announced>,
    pub(crate) provisioned: bool,
}

/// What most subjects lack.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Extra {
    pub grants: Vec<Ruling>,
    pub blocks: Vec<Ruling>,
    pub credits: Vec<Ruling>,
    /// Oldest first; only the last can be open.
    pub memberships: Vec<Membership>,
    pub profile: Profile,
    pub groups: BTreeMap<Id, Arc<BTreeSet<Id>>>,
    pub erased: bool,
}

/// The last change of access that was logged.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Announced {
    pub digest: i64,
    pub had_plan: bool,
}

/// A grant, a block or a pack of credits.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ruling {
    pub terms: Override,
    pub seq: u64,
    pub actor: Id,
    pub added_at: Timestamp,
    pub ended_at: Option<Timestamp>,
}

/// Finds the subject of a ruling.
#[derive(Clone, Serialize, Deserialize)]
pub struct RulingOwner {
    pub(crate) id: Id,
    pub(crate) subject: Id,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub member: Member,
    /// The position of the event that seated them: the lower, the longer seated.
    pub seat: Option<u64>,
    pub from: Timestamp,
    pub until: Option<Timestamp>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Team {
    pub(crate) id: Id,
    pub(crate) members: BTreeSet<Id>,
    /// Held now, longest first, each with when it was taken.
    pub(crate) seats: Vec<(u64, Timestamp)>,
    pub(crate) released_seats: Timeline<(u64, Period)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct KeyByDigest {
    pub(crate) sha256: Digest,
    pub(crate) id: Id,
}

/// All of one subject's meters.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meters {
    pub(crate) id: Id,
    pub(crate) meters: ThinVec<Meter>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Meter {
    pub feature: Id,
    /// By start.
    pub buckets: Timeline<Bucket>,
}

/// What is gone of a pack's credits, by meter. It stays with the pack, which can change owners.
#[derive(Clone, Serialize, Deserialize)]
pub struct Spent {
    pub(crate) id: Id,
    pub(crate) meters: ThinVec<(Id, u64)>,
}

/// One period of one meter.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Bucket {
    pub period: Period,
    pub last_at: Timestamp,
    pub used: u64,
    pub credits: ThinVec<(Id, u64)>,
    pub overage: u64,
    pub rollover: u64,
    pub threshold_percent: u16,
    pub billing: Option<Box<Billing>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Billing {
    pub customer: Id,
    pub event_name: Id,
    pub billable: u64,
    pub reported: u64,
}

/// An overage report that Stripe has not acknowledged.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingReport {
    pub subject: Id,
    pub report: OverageReport,
    pub queued_at: Timestamp,
}

/// A credential, session or view that has not been ended.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pass {
    pub credential: Credential,
    pub kind: PassKind,
    pub created_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PassKind {
    Credential,
    Session,
    View,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Allowed {
    /// The hex SHA-256 of the address or the domain.
    pub id: Id,
    /// The event whose payload holds the text.
    pub seq: u64,
    pub added_at: Timestamp,
}

impl Subject {
    pub(crate) fn membership(&self, cut: Option<Timestamp>) -> Option<&Membership> {
        let newest =
            self.extra.as_ref()?.memberships.iter().rfind(|stint| cut.is_none_or(|cut| stint.from <= cut))?;
        newest.until.is_none_or(|until| cut.is_some_and(|cut| cut < until)).then_some(newest)
    }

    pub(crate) fn rulings(&self, which: fn(&Extra) -> &Vec<Ruling>) -> &[Ruling] {
        self.extra.as_deref().map_or(&[], |extra| which(extra))
    }
}

impl Team {
    /// How many were seated before the holder of `seat`.
    pub(crate) fn rank(&self, seat: u64, cut: Option<Timestamp>) -> u64 {
        let held = &self.seats[..self.seats.partition_point(|&(other, _)| other < seat)];
        let Some(cut) = cut else { return held.len() as u64 };
        let released =
            self.released_seats.iter().filter(|(other, period)| *other < seat && period.contains(cut));
        (held.iter().filter(|(_, from)| *from <= cut).count() + released.count()) as u64
    }
}

impl Bucket {
    /// What was taken from the plan's own allowance.
    pub(crate) fn allowance_used(&self) -> u64 {
        self.used
            .saturating_sub(self.overage)
            .saturating_sub(self.credits.iter().map(|(_, amount)| amount).sum())
    }
}
