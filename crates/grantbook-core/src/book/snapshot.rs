//! A book as a stream of parts: a node's checkpoint, and what a replica starts from.

use std::collections::HashSet;
use std::sync::Arc;

use foldhash::fast::FixedState;
use serde::{Deserialize, Serialize};

use super::rows::Settings;
use super::table::{Row, Table};
use super::{Book, Rows};
use crate::event::{Note, Profile};
use crate::stripe::{Item, Snapshot, Step, SubscriptionState};
use crate::{Action, Event};

/// Raise it when a replica built before would give wrong answers from today's rows or events.
/// Such a replica then refuses the snapshot, and says why.
pub const RULES_VERSION: u32 = 1;

/// Raise it when a row's fields or the reading of a payload change. Checkpoints are not
/// self-describing, so one of another version is passed over and the log is replayed.
pub const CHECKPOINT_VERSION: i32 = 1;

const CHUNK_ROWS: usize = 2000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Start { rules: u32, seq: u64, sizes: Vec<usize>, settings: Arc<Settings> },
    Rows(Rows),
    End,
}

/// Puts a book together from its parts, in their order.
#[derive(Default)]
pub struct Assembler {
    book: Book,
    sizes: Vec<usize>,
    ended: bool,
}

/// Most subscriptions have one of a few lists of items, so each list is kept once.
#[derive(Clone, Default)]
pub(crate) struct ItemLists(HashSet<Arc<[Item]>, FixedState>);

pub fn parts(book: Book) -> impl Iterator<Item = Part> + Send {
    let start = Part::Start {
        rules: RULES_VERSION,
        seq: book.seq,
        sizes: book.sizes(),
        settings: book.settings.clone(),
    };
    [start].into_iter().chain(book.into_rows().map(Part::Rows)).chain([Part::End])
}

/// The parts of `book` without credentials, the allowlist, reasons, actors or attributes.
pub fn replica_parts(mut book: Book) -> impl Iterator<Item = Part> + Send {
    (book.passes, book.allowlist, book.reports) = Default::default();
    parts(book).map(|mut part| {
        match &mut part {
            Part::Rows(Rows::subjects(subjects)) => {
                let subjects = subjects.iter_mut().filter(|subject| subject.extra.is_some());
                for extra in subjects.filter_map(|subject| Arc::make_mut(subject).extra.as_deref_mut()) {
                    extra.profile = Profile::default();
                    for ruling in
                        [&mut extra.grants, &mut extra.blocks, &mut extra.credits].into_iter().flatten()
                    {
                        (ruling.terms.reason, ruling.actor) = Default::default();
                    }
                }
            }
            Part::Rows(Rows::keys(keys)) => {
                keys.iter_mut().for_each(|key| Arc::make_mut(key).name = Default::default())
            }
            _ => {}
        }
        part
    })
}

/// The event as a replica gets it: the same effect on answers, and nothing else.
pub fn replica_event(mut event: Event) -> Event {
    event.actor = Default::default();
    match &mut event.action {
        Action::GrantAdded(terms) | Action::BlockAdded(terms) | Action::CreditsGranted(terms) => {
            terms.reason.clear()
        }
        Action::GrantEnded(it)
        | Action::BlockEnded(it)
        | Action::LinkSet(it)
        | Action::LinkRemoved(it)
        | Action::MemberRemoved(it)
        | Action::TargetRemoved(it)
        | Action::OverageAcknowledged(it) => it.reason.clear(),
        Action::KeyIssued(key)
        | Action::KeyProvisioned(key)
        | Action::KeyClaimed(key)
        | Action::KeyUpdated(key)
        | Action::KeyRevoked(key) => key.name = Default::default(),
        Action::UsageRecorded(usage) | Action::UsageCorrected(usage) => usage.reason = None,
        Action::Rebuilt(note) => *note = Note::default(),
        Action::ProfileSet(profile) => *profile = Profile::default(),
        Action::AllowlistAdded(_)
        | Action::AllowlistRemoved(_)
        | Action::AllowlistRefused(_)
        | Action::CredentialCreated(_)
        | Action::CredentialRevoked(_)
        | Action::SessionOpened(_)
        | Action::SessionClosed(_)
        | Action::ViewEntered(_)
        | Action::ViewUsed(_)
        | Action::ViewExited(_)
        | Action::SyncFailed(_)
        | Action::SyncRetried(_)
        | Action::Reconciled(_) => {
            (event.action, event.subject_id) = (Action::Withheld(Note::default()), None)
        }
        _ => {}
    }
    event
}

impl Assembler {
    pub fn add(&mut self, part: Part) -> Result<(), String> {
        let book = &mut self.book;
        match part {
            Part::Start { rules, .. } if rules > RULES_VERSION => {
                return Err(format!(
                    "the server's rules are version {rules}, and this library's {RULES_VERSION}; upgrade it"
                ));
            }
            Part::Start { seq, sizes, settings, .. } => {
                book.reserve(&sizes);
                (book.seq, book.settings, self.sizes) = (seq, settings, sizes);
            }
            Part::Rows(mut rows) => {
                match &mut rows {
                    Rows::subscriptions(rows) => {
                        for row in rows {
                            Arc::make_mut(row).history.rewrite(|snapshot| book.item_lists.share(snapshot));
                        }
                    }
                    Rows::subjects(rows) => {
                        for row in rows.iter_mut().map(Arc::make_mut) {
                            row.holdings = book.holdings_of(&row.id, &row.claims, None).into();
                        }
                    }
                    _ => {}
                }
                book.add_rows(rows);
            }
            Part::End => self.ended = true,
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Book, String> {
        let whole = self.ended && self.sizes.starts_with(&self.book.sizes());
        whole.then_some(self.book).ok_or_else(|| "the snapshot was cut short".to_owned())
    }
}

impl ItemLists {
    pub(super) fn share(&mut self, snapshot: &mut Snapshot<SubscriptionState>) {
        let before = if let Step::Updated(before) = &mut snapshot.step { Some(before) } else { None };
        for state in before.into_iter().chain([&mut snapshot.state]) {
            match self.0.get(&state.items) {
                Some(known) => Arc::make_mut(state).items = known.clone(),
                None => _ = self.0.insert(state.items.clone()),
            }
        }
    }
}

pub(super) fn chunks<R: Row>(table: Table<R>) -> impl Iterator<Item = Vec<Arc<R>>> {
    let mut rows = table.into_rows();
    std::iter::from_fn(move || {
        Some(rows.by_ref().take(CHUNK_ROWS).collect::<Vec<_>>()).filter(|chunk| !chunk.is_empty())
    })
}
