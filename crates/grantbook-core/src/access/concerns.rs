//! What is odd about a holding, and wants an operator's eye or a fetch from Stripe.

use super::Lens;
use super::source::bought;
use crate::book::ownership::Holding;
use crate::{Id, Timestamp};

impl Lens<'_> {
    /// What an operator should know of a holding.
    pub(crate) fn concerns(self, holding: &Holding) -> Vec<Concern> {
        let (catalog, mut concerns) = (self.book.catalog(), Vec::new());
        let reversal = match holding {
            Holding::Subscription { history, reversal, .. } => {
                let live = history.outcome().filter(|standing| !standing.state.is_terminal());
                let Some(standing) = live else { return concerns };
                let unknown = standing.items.iter().filter(|item| catalog.plan_of_item(item).is_none());
                concerns.extend(unknown.map(|item| Concern::UnknownPrice(item.price.clone())));
                concerns.extend(standing.ambiguous.then_some(Concern::Ambiguous));
                concerns.extend(standing.state.truncated.then_some(Concern::Truncated));
                let period_end = standing
                    .state
                    .period
                    .map(|period| period.end)
                    .filter(|_| standing.state.is_in_good_standing());
                concerns.extend(
                    period_end
                        .filter(|end| end.plus(RENEWAL_LEEWAY_SECONDS) < self.now)
                        .map(Concern::Overdue),
                );
                reversal.as_deref().copied().unwrap_or_default()
            }
            Holding::Purchase(purchase) => {
                let mut known = false;
                bought(catalog, purchase, |_, _| known = true);
                match &purchase.items {
                    _ if known => {}
                    None => concerns.push(Concern::UnknownPurchase),
                    Some(items) => {
                        concerns.extend(items.iter().map(|item| Concern::UnknownPrice(item.price.clone())))
                    }
                }
                purchase.reversal
            }
            Holding::Summary(summary) => {
                concerns.extend(summary.1.state.truncated.then_some(Concern::Truncated));
                return concerns;
            }
        };
        concerns.extend(reversal.refunded_at.map(Concern::Refunded));
        concerns.extend(reversal.disputed_at.map(Concern::Disputed));
        concerns
    }
}

/// Stripe renews a subscription within about an hour of its period's end.
pub(crate) const RENEWAL_LEEWAY_SECONDS: i64 = 2 * 3600;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Concern {
    UnknownPrice(Id),
    UnknownPurchase,
    Ambiguous,
    Truncated,
    Overdue(Timestamp),
    Refunded(Timestamp),
    Disputed(Timestamp),
}

impl Concern {
    pub(crate) fn sentence(&self) -> String {
        match self {
            Self::UnknownPrice(price) => {
                format!("has the price {price}, which sells no plan that it can buy, so that gives nothing")
            }
            Self::UnknownPurchase => {
                "names no one-time plan, and its line items have not been fetched".into()
            }
            Self::Ambiguous => {
                "has events in one second whose order cannot be told; a fetch from Stripe settles it".into()
            }
            Self::Truncated => {
                "came with its list cut short, so nothing missing from it was taken away".into()
            }
            Self::Overdue(end) => format!("should have renewed at {end}, and no event has said so"),
            Self::Refunded(at) => format!("had a payment refunded in full at {at}"),
            Self::Disputed(at) => format!("has a payment in dispute since {at}"),
        }
    }
}
