//! The requests and answers of the HTTP API, which are also the library's answers.
//!
//! Every type here can gain fields. Build a request from `Default` or its constructor, and set the rest.

pub use crate::billing::api::{
    Billing, BillingStatus, BillingSubscription, CheckoutSession, EndReason, NewCheckout, NewLink, NewPortal,
    Redirect,
};
pub use crate::catalog::api::PlanInfo;
pub use crate::catalog::cap::Each;
pub use crate::credentials::api::{
    CredentialInfo, IssuedCredential, NewAccountLink, NewCredential, NewView, Scope,
};
pub use crate::entitlements::api::{
    Change, Check, Code, Entitlement, Entitlements, EventRef, Explanation, FeatureExplanation, NextChange,
    Origin, Reason, Ruling, Status, Summary,
};
pub use crate::envelope::{Named, Page, Written};
pub use crate::keys::api::{
    ForeignKey, GroupInfo, GroupUpdate, ImportedKeys, IssuedKey, KeyAction, KeyImport, KeyInfo, KeyStatus,
    KeyUpdate, NewKey, RateLimit, Rotation, Verdict, Verify,
};
pub use crate::secret::Secret;
pub use crate::subjects::api::ProfileUpdate;
pub use crate::teams::api::{
    Address, Admission, MemberInfo, MemberStatus, Membership, Organisation, OrganisationStatus, Resolution,
};
pub use crate::usage::allocations::api::{Allocate, Allocated, AllocationInfo, AllocationUsage};
pub use crate::usage::api::{
    Consume, Consumed, Correction, Fit, MeterUsage, NewCredits, Pack, PoolUsage, Recorded, Usage, UsageBatch,
    UsageRecord,
};
pub use crate::usage::caps::api::{CapOrigin, CapUsage, NewCap, OverageMax, WindowStart};
pub use crate::usage::reservations::api::{
    OnExpiry, ReservationRef, ReservationTerms, Reserve, Reserved, ReservedBlock, Settled, Settlement,
};

/// A plan or a feature to give by hand.
pub type NewGrant = Ruling;
/// A plan or a feature to withhold. With neither, everything is withheld.
pub type NewBlock = Ruling;
