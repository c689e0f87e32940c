//! One subject, whole, as an operator sees it.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::access::Lens;
use crate::access::source::Tense;
use crate::api::{Entitlement, GroupInfo, KeyInfo, MemberInfo, MeterUsage, Organisation};
use crate::book::ownership::Holding;
use crate::book::rows::Ruling;
use crate::catalog::Kind;
use crate::project::subscription_row;
use crate::{Book, Id, Timestamp, Value};

/// Everything known of a subject.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SubjectDetail {
    pub subject_id: Id,
    /// Whether any event has named it.
    pub known: bool,
    pub email: Option<String>,
    pub erased: bool,
    pub attributes: BTreeMap<Id, String>,
    pub tier: Option<Id>,
    /// The plans in force, less the default ones.
    pub plans: Vec<Id>,
    pub entitlements: Vec<Entitlement>,
    pub subscriptions: Vec<SubscriptionInfo>,
    pub purchases: Vec<PurchaseInfo>,
    pub grants: Vec<RulingInfo>,
    pub blocks: Vec<RulingInfo>,
    pub credits: Vec<RulingInfo>,
    /// The Stripe ids that an operator has linked to it.
    pub links: Vec<Id>,
    pub usage: Vec<MeterUsage>,
    pub keys: Vec<KeyInfo>,
    pub groups: Vec<GroupInfo>,
    /// The organisation that it belongs to.
    pub member_of: Option<Id>,
    pub membership: Option<MemberInfo>,
    /// Its own state as an organisation, if it has members.
    pub organisation: Option<Organisation>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SubscriptionInfo {
    pub id: Id,
    pub customer: Id,
    pub status: Id,
    pub prices: Vec<Id>,
    pub current_period_end: Option<Timestamp>,
    pub cancel_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct PurchaseInfo {
    /// The Checkout session.
    pub id: Id,
    pub customer: Option<Id>,
    pub paid_at: Option<Timestamp>,
    pub refunded_at: Option<Timestamp>,
    pub disputed_at: Option<Timestamp>,
}

/// A grant, a block or a pack of credits.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct RulingInfo {
    pub id: Id,
    /// `active`, `scheduled` or `ended`.
    pub status: &'static str,
    pub plan: Option<Id>,
    pub feature: Option<Id>,
    pub value: Option<Value>,
    pub starts_at: Option<Timestamp>,
    pub ends_at: Option<Timestamp>,
    pub reason: String,
    pub actor: Id,
}

/// The catalog in force.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct CatalogInfo {
    /// Its TOML; empty before the first is applied.
    pub source: String,
    /// Each feature's kind: `flag`, `limit` or `meter`.
    pub features: BTreeMap<Id, &'static str>,
    /// Each plan's features.
    pub plans: BTreeMap<Id, BTreeMap<Id, Value>>,
    /// Each role's permissions.
    pub roles: BTreeMap<Id, Vec<Id>>,
}

/// The e-mail address is the store's to fill in.
pub fn detail(lens: Lens<'_>, id: &str) -> SubjectDetail {
    let book = lens.book;
    let row = book.subjects.get(id);
    let extra = row.and_then(|row| row.extra.as_deref()).cloned().unwrap_or_default();
    let holdings = row.map_or(&[][..], |row| &row.holdings);
    let rulings =
        |rulings: &[Ruling]| rulings.iter().rev().filter_map(|ruling| ruling_info(lens, ruling)).collect();
    let mut links: Vec<Id> =
        row.into_iter().flat_map(|row| &row.claims).map(|claim| claim.id().clone()).collect();
    links.retain(|stripe_id| book.links.get(stripe_id).is_some_and(|link| link.subject == id));
    links.sort();
    links.dedup();
    SubjectDetail {
        subject_id: id.into(),
        known: row.is_some(),
        email: None,
        erased: extra.erased,
        tier: lens.tier(id),
        plans: lens.plans(id).0,
        entitlements: lens.entitlements(id),
        subscriptions: (holdings.iter().filter_map(subscription_row))
            .map(|row| SubscriptionInfo {
                id: row.id,
                customer: row.customer,
                status: row.status,
                prices: row.prices,
                current_period_end: row.current_period_end,
                cancel_at: row.cancel_at,
            })
            .collect(),
        purchases: holdings.iter().filter_map(purchase_info).collect(),
        grants: rulings(&extra.grants),
        blocks: rulings(&extra.blocks),
        credits: rulings(&extra.credits),
        attributes: extra.profile.attributes,
        links,
        usage: lens.usage(id),
        keys: super::keys(lens, id),
        groups: super::groups(book, id),
        member_of: super::organisation_of(book, id).cloned(),
        membership: row.and_then(|row| lens.member_info(row)),
        organisation: book
            .teams
            .get(id)
            .filter(|team| !team.members.is_empty())
            .map(|_| lens.organisation(id)),
    }
}

/// The subject's tier and plans, for a list.
pub fn brief(lens: Lens<'_>, id: &str) -> (Option<Id>, Vec<Id>) {
    (lens.tier(id), lens.plans(id).0)
}

pub fn catalog(book: &Book) -> CatalogInfo {
    let catalog = book.catalog();
    let values = |plan: &crate::catalog::Plan| {
        catalog
            .features
            .iter()
            .zip(&plan.terms)
            .filter_map(|(feature, terms)| Some((feature.name.clone(), terms.value?)))
            .collect()
    };
    CatalogInfo {
        source: catalog.source.clone(),
        features: catalog
            .features
            .iter()
            .map(|feature| (feature.name.clone(), Kind::name(feature.kind)))
            .collect(),
        plans: catalog.plans.iter().map(|plan| (plan.name.clone(), values(plan))).collect(),
        roles: catalog.roles.clone(),
    }
}

fn purchase_info(holding: &Holding) -> Option<PurchaseInfo> {
    let Holding::Purchase(purchase) = holding else { return None };
    Some(PurchaseInfo {
        id: purchase.checkout.id.clone(),
        customer: purchase.checkout.customer.clone(),
        paid_at: purchase.paid_at,
        refunded_at: purchase.reversal.refunded_at,
        disputed_at: purchase.reversal.disputed_at,
    })
}

fn ruling_info(lens: Lens<'_>, ruling: &Ruling) -> Option<RulingInfo> {
    let (span, terms) = (lens.ruling_span(ruling)?, ruling.terms.clone());
    Some(RulingInfo {
        id: terms.id,
        status: match span.tense {
            Tense::Present => "active",
            Tense::Future => "scheduled",
            Tense::Past => "ended",
        },
        plan: terms.plan,
        feature: terms.feature,
        value: terms.value,
        starts_at: span.starts_at,
        ends_at: span.ends_at,
        reason: terms.reason,
        actor: ruling.actor.clone(),
    })
}
