//! A transaction that projects, though no request has changed anything: a wake-up, a repair or a step of a sweep.

use grantbook_core::Id;
use grantbook_core::engine::{Tx, sync};

use super::Writer;
use super::decide::{guarded, seed};
use super::follow::LogLock;
use super::write::ANSWER_TIMEOUT;
use crate::db::{Steps, second_of};
use crate::project::{Purpose, Repair, RepairedRow, StoredDigests};
use crate::{Result, sweeps};

pub(crate) enum Chore {
    /// Projects as many of these as fit in a transaction, from the first.
    Project(Vec<Item>, Purpose),
    /// Takes the queued sweeps a step further.
    Sweep,
}

/// Something that is projected as one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Item {
    Subject(Id),
    /// Only a subject with many keys has them projected apart. Any other key is passed over.
    Key(Id),
}

pub(crate) struct ChoreDone {
    /// How many of the items or sweeps were worked on.
    pub taken: usize,
    pub repaired: Vec<RepairedRow>,
}

impl Writer {
    pub(super) async fn chore(&mut self, chore: &Chore) -> Result<ChoreDone> {
        let LogLock { mut tx, clock_us } = self.lock().await?;
        let now = second_of(clock_us);
        let done = async {
            let mut decision = Tx::new(&mut self.state.book, now, self.state.hash, seed()?);
            let (taken, purpose) = match chore {
                Chore::Project(items, purpose) => (decision.take_some(items, touch), purpose.clone()),
                Chore::Sweep => {
                    let mut cursors = Vec::new();
                    decision.take_some(sweeps::due(&mut tx).await?, |decision, (subject, cursor)| {
                        let next = sync::sweep(decision, &subject, &cursor);
                        cursors.push((subject, next));
                    });
                    // Before the projection, which may find that one of them is owed again.
                    sweeps::advance(&mut tx, &cursors).await?;
                    (cursors.len(), Purpose::swept())
                }
            };
            let mut touched = decision.settle();
            let logged = decision.logged;
            let only_checks = purpose.repair == Some(Repair::Check);
            if let (Chore::Project(items, _), true) = (chore, only_checks) {
                touched.subjects.retain(|subject| items[..taken].contains(&Item::Subject(subject.clone())));
            }
            let stored = StoredDigests::load(&mut tx, &touched).await?;
            let mut steps = Steps::reporting(purpose.repair.is_some());
            let mut head = self.store(&mut steps, &logged, &touched, &stored, clock_us, purpose);
            let mut repaired = RepairedRow::reported(steps.run(&mut tx).await?)?;
            repaired.retain(|row| !stored.is_waking(&row.subject_id, now));
            if only_checks {
                self.undo();
                head = self.head_row();
            }
            tx.run(if only_checks { "ROLLBACK" } else { "COMMIT" }).await?;
            Ok((ChoreDone { taken, repaired }, head))
        };
        let (done, head) = guarded(ANSWER_TIMEOUT, done).await.inspect_err(|error| self.failed(error))?;
        self.conn = Some(tx);
        self.move_to(head, Default::default());
        Ok(done)
    }
}

fn touch(tx: &mut Tx<'_>, item: &Item) {
    match item {
        Item::Subject(subject) => tx.touch(subject),
        Item::Key(key) => tx.touch_key(key),
    }
}
