//! What truly happened, in its true order. Times are Unix seconds.

pub const DAY: i64 = 86_400;
/// 2024-01-01T00:00:00Z.
pub const START: i64 = 1_704_067_200;
/// How many subjects the merchant has. A `Who` past them is a stand-in: two customers, then each guest session.
pub const PEOPLE: usize = 3;
pub const CUSTOMERS: usize = 2;

/// An index into a history's subjects.
pub type Who = usize;

#[derive(Debug, Default)]
pub struct Truth {
    pub subscriptions: Vec<Subscription>,
    pub customers: [Customer; CUSTOMERS],
    pub sessions: Vec<Session>,
    pub rulings: Vec<Ruling>,
}

#[derive(Debug, Default)]
pub struct Subscription {
    pub customer: usize,
    /// Less the newest ones, if their events were lost for good and a fetch stands in for them.
    pub changes: Vec<Change>,
    pub link: Option<Who>,
}

#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub at: i64,
    pub state: State,
    pub fetched: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct State {
    pub status: &'static str,
    pub price: Price,
    /// The quantity of the add-on; at 0 the subscription has no such item.
    pub seats: u64,
    pub period: (i64, i64),
    pub cancel: Cancel,
    pub collection_paused: bool,
    pub subject: Option<Who>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Price {
    Basic,
    Pro,
    Enterprise,
    Unknown,
    ProByLookupKey,
    EnterpriseByProduct,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cancel {
    No,
    AtPeriodEnd,
    At(i64),
}

#[derive(Debug, Default)]
pub struct Customer {
    pub names: Vec<(i64, Option<Who>)>,
    pub link: Option<Who>,
}

#[derive(Debug)]
pub struct Session {
    pub opened_at: i64,
    pub completed_at: i64,
    pub customer: Option<usize>,
    pub subject: Option<Who>,
    pub reference: Option<Who>,
    pub subscription: Option<usize>,
    pub purchase: Option<Purchase>,
    pub link: Option<Who>,
}

#[derive(Debug)]
pub struct Purchase {
    /// `course` or `pass`.
    pub plan: &'static str,
    pub paid_at: Option<i64>,
    /// Each change in how much of the payment has been given back.
    pub refunded: Vec<(i64, u64)>,
    /// Each status of its dispute.
    pub dispute: Vec<(i64, &'static str)>,
}

/// A grant, a block or a pack of credits.
#[derive(Clone, Copy, Debug)]
pub struct Ruling {
    pub who: Who,
    pub terms: Terms,
    pub made_at: i64,
    pub starts_at: Option<i64>,
    pub ends_at: Option<i64>,
    pub ended_at: Option<i64>,
}

#[derive(Clone, Copy, Debug)]
pub enum Terms {
    Plan(&'static str),
    Seats(u64),
    /// One feature, or all.
    Block(Option<&'static str>),
    Credits(u64),
}

impl State {
    pub fn is_over(&self) -> bool {
        matches!(self.status, "canceled" | "incomplete_expired")
    }
}

/// The last of `changes` that had happened by `time`.
pub fn latest<T: Copy>(changes: &[(i64, T)], time: i64) -> Option<T> {
    changes.iter().rfind(|change| change.0 <= time).map(|change| change.1)
}
