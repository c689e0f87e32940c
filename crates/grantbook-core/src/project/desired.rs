//! The state that each target should have: a subject's roles, and each key's edge record.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value as Json, json};

use crate::access::Lens;
use crate::api::KeyStatus;
use crate::book::rows::Subject;
use crate::event::{Key, TargetKind};
use crate::time::earlier;
use crate::{Book, Id, Timestamp, Value};

/// The fields of an edge record, which no attribute may be named after.
pub(crate) const EDGE_FIELDS: &[&str] = &[
    "tier",
    "user_id",
    "key_id",
    "subscription_id",
    "subscription_active",
    "call_limit_monthly",
    "calls_this_month",
    "calls_reset_at",
    "created_at",
    "active",
    "entitlements",
    "expires_at",
    "access_ends_at",
    "seq",
    "version",
];

/// The feature whose role `KEYCLOAK_MEMBER_ROLE` names.
const MEMBER_FEATURE: &str = "learn_member";

/// What one item in one target should be.
#[derive(Clone, Debug)]
pub struct Desired {
    pub target: Id,
    /// When the target was set: a target that has moved must be sent everything again.
    pub target_seq: u64,
    pub item: Id,
    pub operation: &'static str,
    pub role_name: Option<String>,
    pub payload: Json,
    /// Whether it takes access away, and so goes first.
    pub revokes: bool,
    /// For an edge record: the part of the payload that changes with every call.
    pub usage: Option<EdgeUsage>,
}

#[derive(Clone, Copy, Debug)]
pub struct EdgeUsage {
    pub calls: u64,
    pub exhausted: bool,
    pub delay_seconds: u32,
}

/// The roles that the catalog names, each with the features that give it.
pub fn managed_roles(book: &Book, member_role: Option<&Id>) -> BTreeMap<Id, Vec<Id>> {
    let mut roles: BTreeMap<Id, Vec<Id>> = BTreeMap::new();
    for feature in &book.catalog().features {
        if let Some(role) = member_role.filter(|_| feature.name == MEMBER_FEATURE).or(feature.role.as_ref()) {
            roles.entry(role.clone()).or_default().push(feature.name.clone());
        }
    }
    roles
}

/// The subject's state in every target, and when an edge record next changes by the clock.
pub(super) fn of(lens: Lens<'_>, subject: &Subject, keys: &[Key]) -> (Vec<Desired>, Option<Timestamp>) {
    let (mut desired, mut changes_at) = (Vec::new(), None);
    let targets = &lens.book.settings.targets;
    if targets.is_empty() {
        return (desired, changes_at);
    }
    let active = lens.active(&subject.id);
    for (target, target_seq) in targets {
        let blank = |item: Id, operation, payload, revokes| Desired {
            target: target.name.clone(),
            target_seq: *target_seq,
            item,
            operation,
            role_name: None,
            payload,
            revokes,
            usage: None,
        };
        match &target.kind {
            TargetKind::Roles { prefix, member_role } => {
                let Some(user) = subject.id.strip_prefix(prefix.as_str()).filter(|user| !user.is_empty())
                else {
                    continue;
                };
                let (mut grant, mut revoke) = (BTreeSet::new(), BTreeSet::new());
                for (role, features) in managed_roles(lens.book, member_role.as_ref()) {
                    if features.iter().any(|feature| active.contains_key(feature)) {
                        &mut grant
                    } else {
                        &mut revoke
                    }
                    .insert(role);
                }
                // A subject that an event has merely named may hold its roles from before grantbook.
                let ruled = subject.extra.as_deref().is_some_and(|extra| !extra.blocks.is_empty());
                let known = subject.announced.is_some() || !subject.holdings.is_empty() || ruled;
                if !grant.is_empty() || (known && !revoke.is_empty()) {
                    let (operation, named) =
                        if grant.is_empty() { ("revoke", &revoke) } else { ("grant", &grant) };
                    let role_name = Some(named.iter().map(Id::as_str).collect::<Vec<_>>().join(","));
                    let payload = json!({"grant": grant, "revoke": revoke});
                    desired.push(Desired {
                        role_name,
                        ..blank(user.into(), operation, payload, grant.is_empty())
                    });
                }
            }
            TargetKind::Edge { usage_delay_seconds } if !keys.is_empty() => {
                let shared = Shared::of(lens, subject, &active, *usage_delay_seconds);
                changes_at = earlier(changes_at, shared.resets_at);
                for (key, sha256) in keys.iter().filter_map(|key| Some((key, key.sha256?))) {
                    let works = lens.key_status(key) == KeyStatus::Active;
                    changes_at = earlier(changes_at, key.expires_at.filter(|_| works));
                    let payload = shared.record(key, works);
                    let revokes = !works || payload["subscription_active"] == false || shared.usage.exhausted;
                    desired.push(Desired {
                        usage: works.then_some(shared.usage),
                        ..blank(sha256.to_string().into(), "put", payload, revokes)
                    });
                }
            }
            TargetKind::Edge { .. } | TargetKind::Webhook => {}
        }
    }
    (desired, changes_at)
}

/// What all of a subject's edge records have in common.
struct Shared {
    fields: Map<String, Json>,
    usage: EdgeUsage,
    resets_at: Option<Timestamp>,
}

impl Shared {
    fn of(lens: Lens<'_>, subject: &Subject, active: &BTreeMap<Id, Value>, delay_seconds: u32) -> Self {
        let (catalog, id) = (lens.book.catalog(), &subject.id);
        let (plans, beyond_default) = lens.plans(id);
        let feature =
            catalog.edge.feature.or(catalog.edge.meter).map(|feature| &catalog.features[feature].name);
        let entitlement =
            lens.entitlements(id).into_iter().find(|entitlement| Some(&entitlement.key) == feature);
        let subscription = (entitlement.iter().map(|entitlement| &entitlement.source_ref))
            .chain(subject.holdings.iter().map(|holding| holding.asset().id()))
            .find(|id| lens.book.subscriptions.get(id).is_some());
        let balance = catalog.edge.meter.map(|meter| lens.balance(id, meter));
        let calls = balance.as_ref().map_or(0, |balance| balance.used());
        let capped = balance.as_ref().filter(|balance| !balance.overage);
        let limit = capped.and_then(|balance| {
            let allowance_used = balance.bucket.map_or(0, |bucket| bucket.allowance_used());
            let credits: u64 = balance.packs.iter().map(|pack| pack.remaining).fold(0, u64::saturating_add);
            // What was used past the allowance is not taken from credits that came later.
            let allowance = balance.allowance()?.max(if credits > 0 { allowance_used } else { 0 });
            let limit = allowance.saturating_add(calls - allowance_used).saturating_add(credits);
            Some(balance.held.active().map_or(0, |_| limit))
        });
        let resets_at = balance.as_ref().and_then(|balance| balance.resets_at());
        let Json::Object(mut fields) = json!({
            "tier": lens.tier(id).or(plans.into_iter().next()),
            "user_id": id,
            "subscription_id": subscription,
            "subscription_active": feature.map_or(beyond_default, |feature| active.contains_key(feature)),
            "call_limit_monthly": limit.map(|limit| limit.min(crate::value::NUMBER_MAX)),
            "calls_reset_at": resets_at,
            "entitlements": active.keys().collect::<Vec<_>>(),
            "access_ends_at": entitlement.as_ref().and_then(|entitlement| entitlement.ends_at),
        }) else {
            unreachable!("the literal is an object")
        };
        let organisation =
            subject.membership(None).and_then(|stint| lens.book.subjects.get(&stint.member.organisation));
        for name in &catalog.edge.attributes {
            let of = |subject: &Subject| subject.extra.as_ref()?.profile.attributes.get(name).cloned();
            fields.insert(name.to_string(), json!(of(subject).or_else(|| of(organisation?))));
        }
        let exhausted = balance.is_some_and(|balance| !balance.covers(1));
        Self { fields, usage: EdgeUsage { calls, exhausted, delay_seconds }, resets_at }
    }

    /// The record less `calls_this_month`, `seq` and `version`. That of a dead key says nothing that can change,
    /// so it is written once.
    fn record(&self, key: &Key, works: bool) -> Json {
        let mut record = Json::Object(self.fields.clone());
        (record["key_id"], record["active"]) = (json!(key.id), json!(works));
        (record["created_at"], record["expires_at"]) = (json!(key.created_at), json!(key.expires_at));
        if !works {
            for field in ["tier", "subscription_id", "calls_reset_at", "access_ends_at"] {
                record[field] = Json::Null;
            }
            (record["subscription_active"], record["entitlements"], record["call_limit_monthly"]) =
                (json!(false), json!([]), json!(0));
        }
        record
    }
}
