//! The state that the log folds into.

pub(crate) mod billing;
mod chain;
pub(crate) mod history;
pub(crate) mod ownership;
mod reduce;
mod reduce_stripe;
mod reduce_usage;
pub(crate) mod rows;
pub(crate) mod snapshot;
pub(crate) mod standing;
pub(crate) mod table;
mod timeline;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::billing::{Customer, Invoice, Link, Payment, Session, Subscription};
use self::rows::{
    Allowed, KeyByDigest, Meters, Pass, PendingReport, RulingOwner, Settings, Spent, Subject, Team,
};
use self::snapshot::ItemLists;
use self::table::{Row, Table};
use crate::event::Key;
use crate::log::{ExportError, ExportReader};
use crate::stripe::{NotJson, read_event};
use crate::{Catalog, Event, Id, Timestamp};

/// Which of Stripe's events count: those of one mode, and of one Connect account or of none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mode {
    /// Live mode, or test mode and sandboxes.
    pub livemode: bool,
    /// The Connect account.
    pub account: Option<Id>,
}

/// Why an event was not applied. The book is unchanged, and still right up to the event before.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ApplyError {
    /// The event is from a newer grantbook.
    #[error("event {seq} is a `{kind}` that this version of grantbook cannot read; upgrade it")]
    #[non_exhaustive]
    UnknownEvent {
        /// Its position.
        seq: u64,
        /// Its kind.
        kind: Id,
    },
    /// An event was skipped.
    #[error("event {seq} came where event {expected} should")]
    #[non_exhaustive]
    Gap {
        /// Its position.
        seq: u64,
        /// The next position that the book can take.
        expected: u64,
    },
}

/// State that is folded from the log. Implement it to keep a view of your own beside [`Book`].
///
/// ```
/// use std::convert::Infallible;
///
/// use grantbook_core::{Action, Event, Projection};
///
/// #[derive(Default)]
/// struct Lapses(u64);
///
/// impl Projection for Lapses {
///     type Error = Infallible;
///
///     fn apply(&mut self, event: &Event) -> Result<(), Infallible> {
///         if matches!(&event.action, Action::AccessChanged(access) if access.change == "lapsed") {
///             self.0 += 1;
///         }
///         Ok(())
///     }
/// }
///
/// let event = r#"{"seq":9,"at":"2027-01-31T09:00:00Z","kind":"access_changed","actor":"system:projector",
///     "subject_id":"ada","data":{"change":"lapsed","beyond_default":false,"plans":[],"entitlements":{}}}"#;
/// let mut lapses = Lapses::default();
/// lapses.apply(&serde_json::from_str(event)?)?;
/// assert_eq!(lapses.0, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Projection {
    /// Why it can refuse an event.
    type Error;

    /// Takes the log's next event.
    fn apply(&mut self, event: &Event) -> Result<(), Self::Error>;
}

/// What reducers have altered, for whoever writes the tables.
#[derive(Clone, Default)]
pub struct Touched {
    pub subjects: Vec<Id>,
    /// By subject, meter and the period's start.
    pub buckets: Vec<(Id, Id, Timestamp)>,
}

macro_rules! tables {
    ($($name:ident: $row:ident by $($key:ident).+,)+) => {
        /// Everything that the log says of every subject, held in memory. Cloning it shares the rows.
        #[derive(Clone, Default)]
        pub struct Book {
            pub(crate) seq: u64,
            pub(crate) settings: Arc<Settings>,
            $(pub(crate) $name: Table<$row>,)+
            pub(crate) touched: Option<Touched>,
            item_lists: ItemLists,
        }

        /// The keys of the rows that were written.
        pub struct Changes {
            $($name: Vec<table::Key>,)+
        }

        /// Some rows of one table, in a snapshot.
        #[derive(Serialize, Deserialize)]
        #[allow(non_camel_case_types)]
        pub enum Rows {
            $($name(Vec<Arc<$row>>),)+
        }

        $(impl Row for $row {
            fn key(&self) -> &[u8] {
                self.$($key).+.as_ref()
            }
        })+

        /// Starts or stops recording which rows are written and which subjects are touched.
        pub fn track(book: &mut Book, on: bool) {
            $(book.$name.track(on);)+
            book.touched = on.then(Touched::default);
        }

        pub fn take_changes(book: &mut Book) -> Changes {
            Changes { $($name: book.$name.take_changed(),)+ }
        }

        /// Makes `book` equal to `other`, given that they differ only by `changes`. That is both how
        /// a writer's work is published and how it is undone.
        pub fn mirror(book: &mut Book, other: &Book, changes: &Changes) {
            (book.seq, book.settings) = (other.seq, other.settings.clone());
            $(book.$name.mirror(&other.$name, &changes.$name);)+
        }

        impl Book {
            fn sizes(&self) -> Vec<usize> {
                vec![$(self.$name.len()),+]
            }

            fn reserve(&mut self, sizes: &[usize]) {
                let mut sizes = sizes.iter();
                $(self.$name.reserve(sizes.next().map_or(0, |&size| size.min(1 << 26)));)+
            }

            fn into_rows(self) -> impl Iterator<Item = Rows> + Send {
                std::iter::empty()$(.chain(snapshot::chunks(self.$name).map(Rows::$name)))+
            }

            fn add_rows(&mut self, rows: Rows) {
                match rows {
                    $(Rows::$name(rows) => rows.into_iter().for_each(|row| self.$name.put(row)),)+
                }
            }
        }
    };
}

// Subjects come after Stripe's tables, since a snapshot's reader works out their holdings from those.
tables! {
    subscriptions: Subscription by id,
    customers: Customer by id,
    sessions: Session by id,
    payments: Payment by id,
    invoices: Invoice by id,
    links: Link by id,
    subjects: Subject by id,
    rulings: RulingOwner by id,
    teams: Team by id,
    keys: Key by id,
    keys_by_digest: KeyByDigest by sha256,
    meters: Meters by id,
    spent: Spent by id,
    reports: PendingReport by report.id,
    passes: Pass by credential.sha256,
    allowlist: Allowed by id,
}

impl Mode {
    /// Live mode, with no Connect account.
    pub fn live() -> Self {
        Self { livemode: true, account: None }
    }

    /// Test mode, with no Connect account.
    pub fn test() -> Self {
        Self { livemode: false, account: None }
    }

    /// Counts the events of this Connect account, and no others.
    #[must_use]
    pub fn with_account(self, account: &str) -> Self {
        Self { account: Some(account.into()), ..self }
    }
}

impl Book {
    /// An empty book, for folding raw Stripe events. To fold a log, which has its own catalog and mode,
    /// start from [`Book::default`].
    pub fn new(catalog: Catalog, mode: Mode) -> Self {
        let mut book = Self::default();
        book.set_catalog(Arc::new(catalog), 0);
        Arc::make_mut(&mut book.settings).mode = Some(mode);
        book
    }

    /// Folds the lines that `grantbook export` writes.
    pub fn from_export(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, ExportError> {
        let (mut book, mut reader) = (Self::default(), ExportReader::new());
        for line in lines {
            if let Some(event) = reader.event(line.as_ref())? {
                book.apply(&event).map_err(|error| reader.error(error.to_string()))?;
            }
        }
        reader.finish().map(|()| book)
    }

    /// Folds in the body of one Stripe webhook, in any order and any number of times, and gives what was
    /// read from it. It does not check the signature: `grantbook-stripe` does.
    pub fn apply_stripe(&mut self, body: &str) -> Result<crate::stripe::StripeEvent, NotJson> {
        let event = read_event(body, self.catalog().subject_key())?.event;
        self.reduce_stripe(&event);
        Ok(event)
    }

    /// The position of the last event applied.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// The catalog in force.
    pub fn catalog(&self) -> &Catalog {
        &self.settings.catalog
    }

    /// Every subject that any event has named, in no order.
    pub fn subjects(&self) -> impl Iterator<Item = &Id> {
        self.subjects.iter().map(|subject| &subject.id)
    }

    /// The subject's row, to be changed.
    fn subject(&mut self, id: &Id) -> &mut Subject {
        self.touch(id);
        self.subjects.edit(id, || new_subject(id))
    }

    pub(crate) fn touch(&mut self, id: &Id) {
        if let Some(touched) = self.touched.as_mut().filter(|touched| touched.subjects.last() != Some(id)) {
            touched.subjects.push(id.clone());
        }
    }
}

fn new_subject(id: &Id) -> Subject {
    Subject { id: id.clone(), ..Subject::default() }
}

impl Projection for Book {
    type Error = ApplyError;

    /// An event that was already applied is passed over.
    fn apply(&mut self, event: &Event) -> Result<(), ApplyError> {
        match event.seq.saturating_sub(self.seq) {
            0 => Ok(()),
            1 => self.reduce(event),
            _ => Err(ApplyError::Gap { seq: event.seq, expected: self.seq + 1 }),
        }
    }
}

impl std::fmt::Debug for Book {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Book")
            .field("seq", &self.seq)
            .field("subjects", &self.subjects.len())
            .finish_non_exhaustive()
    }
}
