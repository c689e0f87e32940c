//! A book being written to. Each subject's `decide.rs` checks a request against it, and appends what that comes to.

use std::collections::HashSet;

use super::work::{BATCH_STEPS, key_steps, member_steps, projection_steps};
use crate::billing::payload::Reading;
use crate::log::records::Note;
use crate::log::row::LogRow;
use crate::teams::seats::membership;
use crate::{Action, Book, Digest, Event, Id, Lens, Timestamp};

/// An event with its row, and for Stripe's its whole reading.
#[derive(Clone, Debug)]
pub struct Logged {
    pub row: LogRow,
    pub event: Event,
    pub reading: Option<Reading>,
}

/// A book being written to. Each event is applied as it is appended, so the next decision sees it.
pub struct Tx<'a> {
    pub(super) book: &'a mut Book,
    pub now: Timestamp,
    pub actor: Id,
    /// The person for whom the actor says that it acts.
    pub on_behalf_of: Option<Id>,
    /// The one organisation or subject that the actor's credential or view can see.
    pub confined_to: Option<Id>,
    /// The hash of the log's last row.
    pub hash: Digest,
    pub logged: Vec<Logged>,
    seed: [u8; 32],
    drawn: u64,
    /// The touched subjects whose projection is counted already, and how many of the touches have been looked at.
    counted: (HashSet<Id>, usize),
}

impl<'a> Tx<'a> {
    /// Ids and secrets are derived from `seed`, which must be random and never used again.
    pub fn new(book: &'a mut Book, now: Timestamp, hash: Digest, seed: [u8; 32]) -> Self {
        Self {
            book,
            now,
            actor: "system:writer".into(),
            on_behalf_of: None,
            confined_to: None,
            hash,
            logged: Vec::new(),
            seed,
            drawn: 0,
            counted: Default::default(),
        }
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

    /// The same for one key, if its subject has so many that they are projected apart.
    pub fn touch_key(&mut self, key: &Id) {
        if let Some(subject) = self.book.keys.get(key).map(|key| key.subject_id.clone()) {
            self.book.touch_key(&subject, key);
        }
    }

    /// The work done so far, with the projections that it calls for.
    fn steps(&mut self) -> u64 {
        let Some(touched) = &self.book.touched else { return 0 };
        let (counted, seen) = &mut self.counted;
        let new = touched.subjects.iter().skip(std::mem::replace(seen, touched.subjects.len()));
        let steps = |id: &Id| projection_steps(self.book, id) + member_steps(self.book, id).unwrap_or(0);
        let new_steps: u64 = new.filter(|&id| counted.insert(id.clone())).map(steps).sum();
        let so_far = touched.steps + touched.keys.len() as u64 * key_steps(self.book);
        self.book.count_steps(new_steps);
        so_far + new_steps
    }

    /// Whether the transaction has done a batch's work, and should take on no more.
    pub fn is_full(&mut self) -> bool {
        self.steps() >= BATCH_STEPS
    }

    /// Does `work` on the first of `items`, and on as many more as fit in half a batch; and says how many that was.
    /// The other half is left for the writes that wait behind it.
    pub fn take_some<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut work: impl FnMut(&mut Self, T),
    ) -> usize {
        let until = self.steps() + BATCH_STEPS / 2;
        let mut taken = 0;
        for item in items {
            work(self, item);
            taken += 1;
            if self.steps() >= until {
                break;
            }
        }
        taken
    }

    pub(crate) fn count_steps(&mut self, steps: u64) {
        self.book.count_steps(steps);
    }

    /// Logs something that only people read.
    pub fn note(&mut self, subject: Option<&Id>, action: fn(Note) -> Action, detail: serde_json::Value) {
        let detail = if let serde_json::Value::Object(detail) = detail { detail } else { Default::default() };
        self.log(subject, action(Note { detail }), None, None);
    }

    pub(crate) fn append(&mut self, subject: &Id, action: Action) {
        self.log(Some(subject), action, None, None);
    }

    pub(crate) fn log(
        &mut self,
        subject: Option<&Id>,
        action: Action,
        payload: Option<String>,
        reading: Option<Reading>,
    ) {
        let seq = self.book.seq + 1;
        let actor = self.actor.clone();
        // What follows from a use of a meter is the meter's doing.
        let is_the_actors = !matches!(action, Action::ThresholdCrossed(_) | Action::OverageStarted(_));
        let on_behalf_of = self.on_behalf_of.clone().filter(|_| is_the_actors);
        let customer = on_behalf_of.as_ref().and(subject).map(|subject| match &action {
            Action::MemberSet(member) => member.organisation.clone(),
            _ => membership(self.book, subject).map_or(subject, |member| &member.organisation).clone(),
        });
        let event = Event { seq, at: self.now, actor, on_behalf_of, subject_id: subject.cloned(), action };
        let row = LogRow::in_trail_of(customer, &event, payload, &self.hash);
        self.book
            .apply_at_any_position(&event)
            .expect("a decision makes only events that this version knows");
        self.hash = row.hash;
        self.logged.push(Logged { row, event, reading });
    }

    /// 256 fresh bits, as hex.
    pub(crate) fn random(&mut self) -> String {
        self.drawn += 1;
        Digest::of_fields(&[&self.seed, &self.drawn.to_be_bytes()]).to_string()
    }

    pub(crate) fn new_id(&mut self, prefix: &str) -> Id {
        format!("{prefix}{}", &self.random()[..20]).into()
    }
}
