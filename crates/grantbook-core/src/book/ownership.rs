//! Whose a subscription, purchase or entitlement summary is.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Book;
use super::billing::{Reversal, Subscription, Summary, up_to};
use super::history::History;
use super::standing::Standing;
use crate::id::{UNLINKED_PREFIX, unlinked_subject};
use crate::stripe::{Checkout, Item};
use crate::time::earlier;
use crate::{Id, Timestamp};

/// A Stripe object that names a subject, and so may lead to things that the subject owns.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Claim {
    Subscription(Id),
    Session(Id),
    Customer(Id),
}

/// Something that can give access.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Asset<'a> {
    Subscription(&'a Id),
    Purchase(&'a Id),
    Summary(&'a Id),
}

/// The rule that found an owner, strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OwnedBy {
    Link,
    OwnMetadata,
    SessionMetadata,
    CustomerMetadata,
    SessionReference,
    EarliestSession,
    Nobody,
}

/// An asset as it stands at some time.
#[derive(Clone)]
pub(crate) enum Holding {
    Subscription { history: History<Standing>, row: Arc<Subscription>, reversal: Option<Box<Reversal>> },
    Purchase(Box<Purchase>),
    Summary(Box<(Id, Summary)>),
}

#[derive(Clone)]
pub(crate) struct Purchase {
    pub checkout: Checkout,
    pub items: Option<Vec<Item>>,
    pub paid_at: Option<Timestamp>,
    pub reversal: Reversal,
}

impl Claim {
    /// An operator's link does not say what kind of object it names, and ids are opaque.
    pub(crate) fn any(id: &Id) -> [Self; 3] {
        [Self::Subscription(id.clone()), Self::Session(id.clone()), Self::Customer(id.clone())]
    }

    pub(crate) fn id(&self) -> &Id {
        let (Self::Subscription(id) | Self::Session(id) | Self::Customer(id)) = self;
        id
    }
}

impl<'a> Asset<'a> {
    pub(crate) fn id(self) -> &'a Id {
        let (Self::Subscription(id) | Self::Purchase(id) | Self::Summary(id)) = self;
        id
    }
}

impl Holding {
    pub(crate) fn asset(&self) -> Asset<'_> {
        match self {
            Self::Subscription { row, .. } => Asset::Subscription(&row.id),
            Self::Purchase(purchase) => Asset::Purchase(&purchase.checkout.id),
            Self::Summary(summary) => Asset::Summary(&summary.0),
        }
    }

    pub(crate) fn customer(&self) -> Option<&Id> {
        match self {
            Self::Subscription { row, .. } => Some(&row.customer),
            Self::Purchase(purchase) => purchase.checkout.customer.as_ref(),
            Self::Summary(summary) => Some(&summary.0),
        }
    }
}

impl Book {
    /// What `subject` owns, given the events created up to `cut`.
    pub(crate) fn holdings_of(
        &self,
        subject: &str,
        claims: &[Claim],
        cut: Option<Timestamp>,
    ) -> Vec<Holding> {
        (self.assets_of(subject, claims).into_iter())
            .filter(|&asset| self.owner(asset, cut).is_some_and(|(owner, _)| owner == subject))
            .filter_map(|asset| self.holding(asset, cut))
            .collect()
    }

    /// What `subject` owns or could have owned at any time.
    pub(crate) fn assets_of(&self, subject: &str, claims: &[Claim]) -> Vec<Asset<'_>> {
        let unlinked = subject.strip_prefix(UNLINKED_PREFIX).map(|id| Claim::any(&id.into()));
        self.assets(claims.iter().chain(unlinked.iter().flatten()))
    }

    pub(crate) fn assets<'c>(&self, claims: impl IntoIterator<Item = &'c Claim>) -> Vec<Asset<'_>> {
        let mut assets = Vec::new();
        let of_session = |id: &Id| {
            let session = self.sessions.get(id)?;
            let checkout = session.checkout(None)?;
            checkout
                .subscription
                .as_ref()
                .map(Asset::Subscription)
                .or(checkout.one_time.then(|| Asset::Purchase(&session.id)))
        };
        for claim in claims {
            match claim {
                Claim::Subscription(id) => {
                    assets.extend(self.subscriptions.get(id).map(|s| Asset::Subscription(&s.id)))
                }
                Claim::Session(id) => assets.extend(of_session(id)),
                Claim::Customer(id) => {
                    let Some(customer) = self.customers.get(id) else { continue };
                    assets.extend(customer.subscriptions.iter().map(Asset::Subscription));
                    assets.extend(customer.sessions.iter().filter_map(of_session));
                    assets.extend(customer.summaries.outcome().map(|_| Asset::Summary(&customer.id)));
                }
            }
        }
        assets.sort();
        assets.dedup();
        assets
    }

    /// None if no event up to `cut` shows the asset.
    pub(crate) fn owner(&self, asset: Asset<'_>, cut: Option<Timestamp>) -> Option<(Id, OwnedBy)> {
        let (id, own, session, customer) = match asset {
            Asset::Subscription(id) => {
                let row = self.subscriptions.get(id)?;
                let own = row.history.outcome_at(cut)?.state.subject.as_ref();
                let session = (row.sessions.iter())
                    .filter_map(|session| self.sessions.get(session)?.checkout(cut))
                    .min_by_key(|&session| (session.created, &session.subject, &session.reference));
                (id, own, session, Some(&row.customer))
            }
            Asset::Purchase(id) => {
                let checkout = self.sessions.get(id)?.checkout(cut)?;
                (id, None, Some(checkout), checkout.customer.as_ref())
            }
            Asset::Summary(id) => (id, None, None, Some(id)),
        };
        let link = |id: Option<&Id>| self.links.get(id?).map(|link| &link.subject);
        let row = || self.customers.get(customer?);
        let by = |subject: Option<&Id>, rule: OwnedBy| subject.map(|subject| (subject.clone(), rule));
        let named = by(
            link(Some(id)).or_else(|| link(session.map(|s| &s.id))).or_else(|| link(customer)),
            OwnedBy::Link,
        )
        .or_else(|| by(own, OwnedBy::OwnMetadata))
        .or_else(|| by(session?.subject.as_ref(), OwnedBy::SessionMetadata))
        .or_else(|| by((*row()?.names.outcome_at(cut)?.0).as_ref(), OwnedBy::CustomerMetadata))
        .or_else(|| by(session?.reference.as_ref(), OwnedBy::SessionReference))
        .or_else(|| by(self.earliest_named(&row()?.sessions, cut), OwnedBy::EarliestSession));
        Some(named.unwrap_or_else(|| (unlinked_subject(customer.unwrap_or(id)), OwnedBy::Nobody)))
    }

    fn earliest_named(&self, sessions: &[Id], cut: Option<Timestamp>) -> Option<&Id> {
        let candidates = sessions.iter().filter_map(|id| {
            let session = self.sessions.get(id)?;
            let (first, checkout) = (session.sightings.first()?.at, session.checkout(cut)?);
            let when = (checkout.created.unwrap_or(first), first);
            Some((
                when,
                checkout.subject.is_none(),
                checkout.subject.as_ref().or(checkout.reference.as_ref())?,
            ))
        });
        candidates.min().map(|(_, _, subject)| subject)
    }

    fn holding(&self, asset: Asset<'_>, cut: Option<Timestamp>) -> Option<Holding> {
        Some(match asset {
            Asset::Subscription(id) => {
                let row = self.subscriptions.get(id)?;
                let reversal =
                    Some(self.subscription_reversal(row, cut)).filter(|r| *r != Reversal::default());
                Holding::Subscription {
                    history: row.history.up_to(cut),
                    row: row.clone(),
                    reversal: reversal.map(Box::new),
                }
            }
            Asset::Purchase(id) => {
                let session = self.sessions.get(id)?;
                let checkout = session.checkout(cut)?;
                let payment = checkout.payment.as_ref().and_then(|payment| self.payments.get(payment));
                Holding::Purchase(Box::new(Purchase {
                    items: up_to(&session.sightings, cut)
                        .iter()
                        .rev()
                        .find_map(|seen| seen.what.items.clone()),
                    paid_at: session.paid_at(cut),
                    reversal: payment
                        .map(|payment| payment.reversal(cut, checkout.total))
                        .unwrap_or_default(),
                    checkout: checkout.clone(),
                }))
            }
            Asset::Summary(id) => Holding::Summary(Box::new((
                id.clone(),
                self.customers.get(id)?.summaries.outcome_at(cut)?.clone(),
            ))),
        })
    }

    /// A refund stands until a later invoice is paid, and a dispute until it is cleared.
    fn subscription_reversal(&self, row: &Subscription, cut: Option<Timestamp>) -> Reversal {
        let last_paid = || row.paid.iter().map(|paid| paid.0).find(|&at| cut.is_none_or(|cut| at <= cut));
        let reversals = row.troubled.iter().filter_map(|id| Some(self.payments.get(id)?.reversal(cut, None)));
        reversals.fold(Reversal::default(), |all, one| Reversal {
            refunded_at: earlier(all.refunded_at, one.refunded_at.filter(|&at| Some(at) >= last_paid())),
            disputed_at: earlier(all.disputed_at, one.disputed_at),
        })
    }
}
