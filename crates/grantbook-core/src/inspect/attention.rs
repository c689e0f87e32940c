//! What in a book wants an operator's eye, or a fetch from Stripe.

use std::collections::BTreeMap;

use crate::access::Lens;
use crate::access::concerns::Concern;
use crate::book::ownership::{Asset, Holding};
use crate::id::UNLINKED_PREFIX;
use crate::time::DAY_SECONDS;
use crate::{Id, Timestamp};

const EXAMPLES_MAX: usize = 20;

/// How many there are of something, and the first few by name.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub count: u64,
    pub examples: Vec<Id>,
}

#[derive(Clone, Debug, Default)]
pub struct Attention {
    pub with_access: u64,
    /// Stand-in subjects that hold something which is not over.
    pub unlinked: Tally,
    /// Each with how many subscriptions and purchases have it.
    pub unknown_prices: BTreeMap<Id, u64>,
    pub unknown_purchases: Tally,
    /// Ambiguous, truncated or overdue.
    pub unsettled: Tally,
    /// Subjects with a subscription whose payment was refunded or is disputed.
    pub reversed: Tally,
}

/// An object to ask Stripe for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Fetch {
    Subscription(Id),
    Session(Id),
    /// By customer.
    Summary(Id),
}

/// Goes through every subject.
pub fn attention(lens: Lens<'_>) -> Attention {
    let mut found = Attention::default();
    for subject in lens.book.subjects.iter() {
        let (has_access, mut open) = (lens.plans(&subject.id).1, false);
        found.with_access += u64::from(has_access);
        for holding in &subject.holdings {
            for concern in lens.concerns(holding) {
                match concern {
                    Concern::UnknownPrice(price) => {
                        *found.unknown_prices.entry(price).or_default() += 1;
                        open = true;
                    }
                    Concern::UnknownPurchase => found.unknown_purchases.add(holding.asset().id()),
                    Concern::Ambiguous | Concern::Truncated | Concern::Overdue(_) => {
                        found.unsettled.add(holding.asset().id())
                    }
                    Concern::Refunded(_) | Concern::Disputed(_) => {
                        if matches!(holding, Holding::Subscription { .. }) {
                            found.reversed.add(&subject.id);
                        }
                    }
                }
            }
        }
        if subject.id.starts_with(UNLINKED_PREFIX) && (has_access || open) {
            found.unlinked.add(&subject.id);
        }
    }
    found
}

/// What a fetch would settle for one subject. An overdue subscription is asked after once a day at most.
pub fn fetches(lens: Lens<'_>, subject: &str) -> Vec<Fetch> {
    let holdings = lens.book.subjects.get(subject).into_iter().flat_map(|subject| &subject.holdings);
    let wanted = |holding: &&Holding| {
        let last_news = match holding {
            Holding::Subscription { history, .. } => history.seconds().next().map(|second| second.at),
            _ => None,
        };
        let quiet_for = |seconds: i64, since: Timestamp| {
            last_news.is_none_or(|at| at < since || at.plus(seconds) <= lens.now)
        };
        lens.concerns(holding).iter().any(|concern| match concern {
            // A webhook of the same second would beat the fetch.
            Concern::Ambiguous | Concern::Truncated => last_news.is_none_or(|at| at < lens.now),
            Concern::UnknownPurchase => true,
            Concern::Overdue(period_end) => quiet_for(DAY_SECONDS, *period_end),
            _ => false,
        })
    };
    let fetch = |holding: &Holding| match holding.asset() {
        Asset::Subscription(id) => Fetch::Subscription(id.clone()),
        Asset::Purchase(id) => Fetch::Session(id.clone()),
        Asset::Summary(id) => Fetch::Summary(id.clone()),
    };
    holdings.filter(wanted).map(fetch).collect()
}

impl Tally {
    fn add(&mut self, id: &Id) {
        self.count += 1;
        if let Err(position @ ..EXAMPLES_MAX) = self.examples.binary_search(id) {
            self.examples.insert(position, id.clone());
            self.examples.truncate(EXAMPLES_MAX);
        }
    }
}
