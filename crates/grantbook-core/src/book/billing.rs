//! The rows that hold Stripe's facts. Each is a set: order and repeats cannot change it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use thin_vec::ThinVec;

use super::chain;
use super::history::{History, Outcome, Seen};
use super::standing::Standing;
use super::timeline::Timeline;
use crate::stripe::{Checkout, PaymentNews, SummaryState};
use crate::{Id, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Subscription {
    pub(crate) id: Id,
    /// Empty until a snapshot is seen.
    pub(crate) customer: Id,
    pub(crate) history: History<Standing>,
    pub(crate) sessions: ThinVec<Id>,
    /// Its payments that were ever refunded or disputed.
    pub(crate) troubled: ThinVec<Id>,
    /// When each invoice was paid, and by which event that is known.
    pub(crate) paid: Timeline<(Timestamp, Id)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Customer {
    pub(crate) id: Id,
    pub(crate) names: History<Named>,
    pub(crate) summaries: History<Summary>,
    pub(crate) subscriptions: ThinVec<Id>,
    pub(crate) sessions: ThinVec<Id>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Session {
    pub(crate) id: Id,
    pub(crate) sightings: ThinVec<Sighting<Checkout>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Payment {
    pub(crate) id: Id,
    pub(crate) news: ThinVec<Sighting<PaymentNews>>,
    pub(crate) sessions: ThinVec<Id>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Invoice {
    pub(crate) id: Id,
    pub(crate) subscription: Option<Id>,
    pub(crate) payments: ThinVec<Id>,
}

/// An operator's word on whose a customer, subscription or session is.
#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    pub(crate) id: Id,
    pub(crate) subject: Id,
}

/// The fields' order is the rule: later wins, then a webhook over a fetch, then content.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Sighting<T> {
    pub at: Timestamp,
    pub sent: bool,
    pub what: T,
    pub event_id: Id,
}

/// The subject that a customer's metadata names.
#[derive(Clone)]
pub(crate) struct Named(pub Arc<Option<Id>>);

#[derive(Clone)]
pub(crate) struct Summary {
    pub state: Arc<SummaryState>,
    /// The listed features, and under a truncated list also those last seen.
    pub lookup_keys: Vec<Id>,
    pub since: Timestamp,
}

/// When a payment was taken back, if it stands so.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reversal {
    pub refunded_at: Option<Timestamp>,
    pub disputed_at: Option<Timestamp>,
}

/// Those of `sightings` created up to `cut`, oldest first.
pub(crate) fn up_to<T>(sightings: &[Sighting<T>], cut: Option<Timestamp>) -> &[Sighting<T>] {
    &sightings[..sightings.partition_point(|sighting| cut.is_none_or(|cut| sighting.at <= cut))]
}

fn last_state<S: Ord>(before: Option<&S>, seen: &[Seen<S>]) -> Arc<S> {
    let snapshots: Vec<_> = seen.iter().map(|seen| &seen.snapshot).enumerate().collect();
    let last = chain::order(before, &snapshots, |_| false).steps.last().copied().unwrap_or(0);
    seen[last].snapshot.state.clone()
}

impl Outcome for Named {
    type State = Option<Id>;

    fn settle(before: Option<&Self>, _: Timestamp, seen: &[Seen<Option<Id>>]) -> Self {
        Self(last_state(before.map(|before| &*before.0), seen))
    }

    fn state(&self) -> &Arc<Option<Id>> {
        &self.0
    }
}

impl Outcome for Summary {
    type State = SummaryState;

    fn settle(before: Option<&Self>, at: Timestamp, seen: &[Seen<SummaryState>]) -> Self {
        let state = last_state(before.map(|before| &*before.state), seen);
        let kept = before.filter(|_| state.truncated).into_iter().flat_map(|before| &before.lookup_keys);
        let mut lookup_keys: Vec<Id> = state.lookup_keys.iter().chain(kept).cloned().collect();
        lookup_keys.sort();
        lookup_keys.dedup();
        Self { state, lookup_keys, since: at }
    }

    fn state(&self) -> &Arc<SummaryState> {
        &self.state
    }
}

impl Session {
    pub(crate) fn checkout(&self, cut: Option<Timestamp>) -> Option<&Checkout> {
        up_to(&self.sightings, cut).last().map(|sighting| &sighting.what)
    }

    /// When it was first known to be paid. A fetch does not say when, so the session's own time stands in.
    pub(crate) fn paid_at(&self, cut: Option<Timestamp>) -> Option<Timestamp> {
        let paid = || up_to(&self.sightings, cut).iter().filter(|sighting| sighting.what.paid);
        let fetched = || {
            paid().next().map(|first| first.what.created.map_or(first.at, |created| created.min(first.at)))
        };
        paid().find(|sighting| sighting.sent).map(|sighting| sighting.at).or_else(fetched)
    }
}

impl Payment {
    pub(crate) fn invoices(&self) -> impl Iterator<Item = &Id> {
        self.news
            .iter()
            .filter_map(|news| if let PaymentNews::Paid(invoice) = &news.what { Some(invoice) } else { None })
    }

    pub(crate) fn is_troubled(&self) -> bool {
        self.news.iter().any(|news| !matches!(news.what, PaymentNews::Paid(_)))
    }

    /// `total` is what was paid, if known, so that refunds can be added up without the charge's own event.
    pub(crate) fn reversal(&self, cut: Option<Timestamp>, total: Option<u64>) -> Reversal {
        // Each time that the charge was seen refunded in full, since it was last seen not to be.
        let (mut in_full_at, mut in_part_at) = (Vec::new(), None);
        let (mut refunds, mut disputes) = (Vec::new(), Vec::new());
        for news in up_to(&self.news, cut) {
            match &news.what {
                PaymentNews::Refunded { in_full: true } => in_full_at.push(news.at),
                PaymentNews::Refunded { in_full: false } => {
                    (in_full_at, in_part_at) = (Vec::new(), Some(news.at))
                }
                PaymentNews::Refund { id, amount, failed } => {
                    let refund = entry(&mut refunds, id, (news.at, *amount, None));
                    refund.2 = refund.2.or(failed.then_some(news.at));
                }
                PaymentNews::Dispute { id, cleared, .. } => {
                    let since = entry(&mut disputes, id, None);
                    *since = if *cleared { None } else { since.or(Some(news.at)) };
                }
                PaymentNews::Paid(_) => {}
            }
        }
        let last_failure = refunds.iter().filter_map(|(_, refund)| refund.2).max();
        let mut sum = 0u64;
        let summed_at =
            refunds.iter().filter(|(_, refund)| refund.2.is_none()).find_map(|(_, (at, amount, _))| {
                sum = sum.saturating_add(*amount);
                total.is_some_and(|total| total > 0 && sum >= total).then_some(*at)
            });
        Reversal {
            refunded_at: crate::time::earlier(
                in_full_at.into_iter().find(|&at| Some(at) > last_failure),
                // The charge's own word beats a sum, which can lack a failure or be in another currency.
                summed_at.filter(|&at| Some(at) > in_part_at),
            ),
            disputed_at: disputes.iter().filter_map(|(_, since)| *since).min(),
        }
    }
}

fn entry<'a, 'id, T>(entries: &'a mut Vec<(&'id Id, T)>, id: &'id Id, first: T) -> &'a mut T {
    let position = entries.iter().position(|(other, _)| *other == id).unwrap_or_else(|| {
        entries.push((id, first));
        entries.len() - 1
    });
    &mut entries[position].1
}
