//! Decisions: each checks a request against the book, and appends the events that it comes to.

pub mod admin;
pub mod credentials;
pub mod keys;
pub mod metering;
pub mod stripe;
pub mod teams;

use crate::access::Lens;
use crate::book::Touched;
use crate::event::{Mention, Note};
use crate::id::{ID_BYTES_MAX, is_valid_id};
use crate::log::LogRow;
use crate::stripe::Reading;
use crate::text::suggest;
use crate::{Action, Book, Digest, Event, Id, Timestamp};

const REASON_BYTES_MAX: usize = 2000;
pub const BATCH_MAX: usize = 1000;

/// Why a request was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Forbidden(String),
}

pub type Decided<T> = Result<T, Refusal>;

/// An event with its row, and for Stripe's its whole reading.
#[derive(Clone, Debug)]
pub struct Logged {
    pub row: LogRow,
    pub event: Event,
    pub reading: Option<Reading>,
}

/// A book being written to. Each event is applied as it is appended, so the next decision sees it.
pub struct Tx<'a> {
    book: &'a mut Book,
    pub now: Timestamp,
    pub actor: Id,
    /// The hash of the log's last row.
    pub hash: Digest,
    pub logged: Vec<Logged>,
    seed: [u8; 32],
    drawn: u64,
}

impl<'a> Tx<'a> {
    /// Ids and secrets are derived from `seed`, which must be random and never used again.
    pub fn new(book: &'a mut Book, now: Timestamp, hash: Digest, seed: [u8; 32]) -> Self {
        Self { book, now, actor: "system:writer".into(), hash, logged: Vec::new(), seed, drawn: 0 }
    }

    pub fn book(&self) -> &Book {
        self.book
    }

    pub fn lens(&self) -> Lens<'_> {
        self.book.now(self.now)
    }

    /// Has the subject projected again, though no event has changed it.
    pub fn touch(&mut self, subject: &Id) {
        self.book.touch(subject);
    }

    /// Logs something that only people read.
    pub fn note(&mut self, subject: Option<&Id>, action: fn(Note) -> Action, detail: serde_json::Value) {
        let detail = if let serde_json::Value::Object(detail) = detail { detail } else { Default::default() };
        self.log(subject, action(Note { detail }), None, None);
    }

    /// Logs what follows from the changes so far, and gives all that must be projected.
    pub fn settle(&mut self) -> Touched {
        let mut subjects = self
            .book
            .touched
            .as_mut()
            .map(|touched| std::mem::take(&mut touched.subjects))
            .unwrap_or_default();
        let members = subjects
            .iter()
            .filter_map(|id| self.book.teams.get(id))
            .flat_map(|team| team.members.iter().cloned());
        subjects.extend(members.collect::<Vec<_>>());
        subjects.sort();
        subjects.dedup();
        self.actor = "system:projector".into();
        for subject in &subjects {
            admin::announce(self, subject);
            keys::provision(self, subject);
        }
        let mut buckets = self.book.touched.as_mut().map(std::mem::take).unwrap_or_default().buckets;
        buckets.sort();
        buckets.dedup();
        Touched { subjects, buckets }
    }

    fn append(&mut self, subject: &Id, action: Action) {
        self.log(Some(subject), action, None, None);
    }

    fn log(
        &mut self,
        subject: Option<&Id>,
        action: Action,
        payload: Option<String>,
        reading: Option<Reading>,
    ) {
        let (seq, actor) = (self.book.seq + 1, self.actor.clone());
        let event = Event { seq, at: self.now, actor, subject_id: subject.cloned(), action };
        let row = LogRow::new(&event, payload, &self.hash);
        self.book.reduce(&event).expect("a decision makes only events that this version knows");
        self.hash = row.hash;
        self.logged.push(Logged { row, event, reading });
    }

    /// 256 fresh bits, as hex.
    fn random(&mut self) -> String {
        self.drawn += 1;
        Digest::of_fields(&[&self.seed, &self.drawn.to_be_bytes()]).to_string()
    }

    fn new_id(&mut self, prefix: &str) -> Id {
        format!("{prefix}{}", &self.random()[..20]).into()
    }
}

fn invalid<T>(message: impl Into<String>) -> Decided<T> {
    Err(Refusal::Invalid(message.into()))
}

pub fn check_id(field: &str, text: &str) -> Decided<()> {
    if is_valid_id(text) {
        return Ok(());
    }
    invalid(format!("`{field}` must be 1 to {ID_BYTES_MAX} bytes long, with no control characters"))
}

fn check_ids<'a>(field: &str, ids: impl IntoIterator<Item = &'a Id>) -> Decided<()> {
    ids.into_iter().try_for_each(|id| check_id(field, id))
}

fn check_count(field: &str, count: usize, max: usize) -> Decided<()> {
    if count > max { invalid(format!("`{field}` holds {count} entries; the most is {max}")) } else { Ok(()) }
}

fn optional_reason(reason: &str) -> Decided<String> {
    if reason.len() > REASON_BYTES_MAX || reason.chars().any(|c| c.is_control() && !c.is_ascii_whitespace()) {
        return invalid(format!(
            "`reason` must be at most {REASON_BYTES_MAX} bytes long, with no control characters"
        ));
    }
    Ok(reason.trim().to_owned())
}

fn reason(reason: &str) -> Decided<String> {
    if reason.trim().is_empty() { invalid("`reason` must say why") } else { optional_reason(reason) }
}

fn mention(id: &Id, reason: &str) -> Decided<Mention> {
    Ok(Mention { id: id.clone(), reason: optional_reason(reason)? })
}

/// The feature's index, or a refusal that offers the likeliest name.
pub fn feature(book: &Book, name: &str) -> Decided<usize> {
    let catalog = book.catalog();
    catalog
        .feature(name)
        .ok_or_else(|| unknown("feature", name, catalog.features.iter().map(|f| f.name.as_str())))
}

fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Refusal {
    let shown: String = name.chars().take(64).flat_map(char::escape_debug).collect();
    Refusal::Invalid(format!("the catalog has no {kind} `{shown}` ({})", suggest(name, known)))
}

/// Says which entry of a batch is at fault.
fn in_entry(field: &str, index: usize) -> impl Fn(Refusal) -> Refusal {
    move |refusal| match refusal {
        Refusal::Conflict(message) => Refusal::Conflict(format!("{field}[{index}]: {message}")),
        refusal => Refusal::Invalid(format!("{field}[{index}]: {refusal}")),
    }
}
