//! Counts the work of a transaction, so that none holds the log's lock for long however large a customer is.
//!
//! The unit is a step: looking at one grant, pack or subscription, which takes about a quarter of a microsecond. The
//! counts are estimates from sizes, and so the same on every machine.

use crate::Book;
use crate::subjects::state::Subject;
use crate::sync::events::TargetKind;

/// Working out one row of a table or of the outbox, and writing it.
pub(crate) const ROW_STEPS: u64 = 100;
/// A batch takes no more writes once it has done this much. It is also the most that one subject's members may come
/// to, and still be projected in the transaction of their cause.
pub(crate) const BATCH_STEPS: u64 = 2000 * ROW_STEPS;
/// Subjects past this are left to the sweep. Only one request that names very many can come to it.
pub(crate) const TRANSACTION_STEPS_MAX: u64 = 12_500 * ROW_STEPS;
/// A subject with more keys than this has them projected apart from it.
pub(crate) const INLINE_KEYS_MAX: usize = 100;

/// How many things an answer about the subject looks at: its own, and its organisation's.
pub fn size(book: &Book, subject: &str) -> u64 {
    book.subjects.get(subject).map_or(0, |row| size_of(book, row))
}

/// Projecting the subject, without any members.
pub(crate) fn projection_steps(book: &Book, subject: &str) -> u64 {
    let Some(row) = book.subjects.get(subject) else { return ROW_STEPS };
    let features = book.catalog().features.len() as u64;
    let keys = row.keys.len() as u64;
    let key_steps = if has_many_keys(row) { keys } else { keys * key_steps(book) };
    let key_steps = key_steps + if book.catalog().edge.subjects { self::key_steps(book) } else { 0 };
    // Its own row, its entry in the log, and a message or two.
    (features + 4) * ROW_STEPS + key_steps + size_of(book, row) * (8 + features / 4)
}

/// Projecting one key: its row, and a record for each edge target.
pub(crate) fn key_steps(book: &Book) -> u64 {
    let targets = book.settings.targets.iter();
    (1 + targets.filter(|(target, _)| matches!(target.kind, TargetKind::Edge { .. })).count() as u64)
        * ROW_STEPS
}

pub(crate) fn has_many_keys(subject: &Subject) -> bool {
    subject.keys.len() > INLINE_KEYS_MAX
}

/// Projecting all of an organisation's members. None if that is too much for the transaction of its cause.
pub(crate) fn member_steps(book: &Book, organisation: &str) -> Option<u64> {
    let mut members = book.teams.get(organisation).into_iter().flat_map(|team| team.member_ids());
    members.try_fold(0, |steps, member| {
        Some(steps + projection_steps(book, member)).filter(|&steps| steps <= BATCH_STEPS)
    })
}

fn size_of(book: &Book, row: &Subject) -> u64 {
    let own = |row: &Subject| {
        let admin = row.admin();
        (row.holdings.len() + admin.grants.len() + admin.blocks.len() + admin.credits.len()) as u64
    };
    let organisation =
        row.membership(None).and_then(|membership| book.subjects.get(membership.organisation()));
    own(row) + organisation.map_or(0, |row| own(row))
}
