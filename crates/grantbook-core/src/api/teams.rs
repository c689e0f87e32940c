use std::collections::BTreeMap;

use super::{MeterUsage, Secret};
use crate::{Id, Timestamp, Value};

choices! {
    /// What a credential may do.
    pub enum Scope {
        /// Read entitlements, usage, keys and members; and, unless confined, the log's feed.
        Read = "read",
        /// Verify keys and use up meters.
        Meter = "meter",
        /// Issue, claim, change and revoke keys.
        Keys = "keys",
        /// Add, change and remove members.
        Members = "members",
        /// Everything.
        Admin = "admin",
    }

    /// Whether an organisation has seats to give.
    pub enum OrganisationStatus {
        /// Something gives it the catalog's seats feature.
        Active = "active",
        /// Nothing does. Its members are kept, and deactivated.
        Lapsed = "lapsed",
        /// The person belongs to no organisation.
        Absent = "absent",
    }

    /// Whether a member shares the organisation's access.
    pub enum MemberStatus {
        /// Holds a seat, and shares it.
        Seated = "seated",
        /// Holds no seat.
        Unseated = "unseated",
        /// Holds a seat that the organisation no longer pays for, and gets it back when it does.
        Deactivated = "deactivated",
    }
}

answers! {
    /// A person at sign-in.
    pub struct Resolution {
        /// The person.
        pub subject_id: Id,
        /// Their organisation.
        pub organisation: Option<Id>,
        /// Its state.
        pub organisation_status: OrganisationStatus,
        /// Whether they administer it.
        pub administrator: bool,
        /// Whether they hold a seat.
        pub member_status: Option<MemberStatus>,
        /// Their role.
        pub role: Option<Id>,
        /// What they may do now.
        pub permissions: Vec<Id>,
        /// Their active features, the organisation's among them.
        pub entitlements: BTreeMap<Id, Value>,
        /// Whether the organisation has no seat left to give.
        pub seat_limit_reached: bool,
        /// Where to buy, or to resume.
        pub links: BTreeMap<String, String>,
    }

    /// An organisation's state.
    pub struct Organisation {
        /// The subject that holds the plan.
        pub id: Id,
        /// Whether it has seats to give.
        pub status: OrganisationStatus,
        /// Its plans, less the default ones.
        pub plans: Vec<Id>,
        /// How many seats it pays for.
        pub seats: Option<Value>,
        /// How many are held, by deactivated members too.
        pub seats_held: u64,
        /// Whether none is left to give.
        pub seat_limit_reached: bool,
        /// How many people belong to it.
        pub members: u64,
        /// When it lapsed.
        pub lapsed_at: Option<Timestamp>,
        /// Its meters now; or, if it has lapsed, as they stood then.
        pub usage: Vec<MeterUsage>,
        /// Where to buy, or to resume.
        pub links: BTreeMap<String, String>,
    }

    /// A person's place in an organisation.
    pub struct MemberInfo {
        /// The person.
        pub subject_id: Id,
        /// Whether they administer it.
        pub administrator: bool,
        /// Whether they hold a seat.
        pub status: MemberStatus,
        /// Their role.
        pub role: Option<Id>,
        /// What they may do now.
        pub permissions: Vec<Id>,
        /// What they were given beyond their role's, whether or not it is in force.
        pub own_permissions: Vec<Id>,
    }

    /// A credential or a view, without its secret.
    pub struct CredentialInfo {
        /// What revokes it.
        pub id: Id,
        /// The actor of whatever is done with it.
        pub name: Id,
        /// What it may do.
        pub scopes: Vec<Scope>,
        /// The one organisation or subject that it can see.
        pub confined_to: Option<Id>,
        /// The organisation's administrator who holds it.
        pub holder: Option<Id>,
        /// When it was made.
        pub created_at: Timestamp,
        /// When it stops working.
        pub expires_at: Option<Timestamp>,
    }

    /// A credential or a view that was just made.
    pub struct IssuedCredential {
        /// The bearer token, this once. A repeat of the request gives null.
        pub token: Option<Secret>,
        /// The rest of it.
        #[serde(flatten)]
        pub info: CredentialInfo,
    }

    /// Whether an address may be invited or sign up. It confers nothing.
    pub struct Admission {
        /// The answer.
        pub allowed: bool,
    }
}

requests! {
    /// A person's whole place in an organisation.
    pub struct Membership {
        /// Whether they administer it. That takes no seat.
        #[serde(default)]
        pub administrator: bool,
        /// Whether they hold a seat. Default: as it is; for a newcomer, yes unless they are an administrator.
        pub seat: Option<bool>,
        /// One of the catalog's roles.
        pub role: Option<Id>,
        /// Permissions beyond the role's.
        #[serde(default)]
        pub permissions: Vec<Id>,
    }

    /// A credential to make.
    pub struct NewCredential {
        /// Who or what will hold it; the actor in the log.
        pub name: Id,
        /// What it may do.
        pub scopes: Vec<Scope>,
        /// Confines it to this organisation and its members.
        pub organisation: Option<Id>,
        /// The administrator who holds it, whose permissions bound what it can give. A confined
        /// credential needs one for the `members` scope, and stops working when they stop being one.
        pub holder: Option<Id>,
        /// Default: never.
        pub expires_at: Option<Timestamp>,
    }

    /// Opens a view of one organisation or member.
    pub struct NewView {
        /// Whom to view as.
        pub subject_id: Id,
        /// Why; kept in the log for ever.
        pub reason: String,
        /// How long, up to 480. Default: 30.
        pub minutes: Option<u32>,
        /// Lets the view manage keys and members too.
        #[serde(default)]
        pub writable: bool,
    }

    /// An e-mail address; or, for the allowlist, a domain.
    pub struct Address {
        /// Such as `ada@example.com` or `example.com`.
        pub address: String,
    }
}
