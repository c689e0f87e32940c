//! The projections against each target.

use std::collections::{BTreeSet, HashMap, HashSet};

use grantbook_core::engine::{inspect, project};
use grantbook_core::event::TargetKind;
use grantbook_core::{Book, Id, Timestamp};
use grantbook_store::{Repair, outbox};
use grantbook_sync::{Delivery, Destination, DriftKind, Outcome};

use super::report::{Difference, Differences};
use crate::App;
use crate::error::{ApiResult, ErrorCode};

/// What is wrong in the targets.
#[derive(Default)]
pub(super) struct Audit {
    pub differences: Differences,
    pub notes: Vec<String>,
    /// Whose state must be sent again.
    adrift: BTreeSet<Id>,
    /// Those of them who would lose what a target now gives them.
    pub losing: BTreeSet<Id>,
    strangers: Vec<(Destination, Vec<Delivery>)>,
}

impl Audit {
    /// `book` is as it was at `taken`, with Stripe's news applied. With `everything`, `subjects` are all that there are.
    pub async fn run(
        app: &App,
        book: &Book,
        taken: Timestamp,
        subjects: &[Id],
        everything: bool,
    ) -> ApiResult<Self> {
        let mut audit = Self::default();
        for target in inspect::targets(book).filter(|target| target.kind != TargetKind::Webhook) {
            let Some(destination) =
                app.destinations.iter().find(|destination| destination.name == target.name)
            else {
                audit
                    .notes
                    .push(format!("{} was not compared: this node does not have its settings", target.name));
                continue;
            };
            let (mut deliveries, mut owners) = (Vec::new(), HashMap::new());
            for (index, subject) in subjects.iter().enumerate() {
                let desired = project::subject(book.now(app.store.now()), subject)
                    .into_iter()
                    .flat_map(|projected| projected.desired);
                for desired in desired.filter(|desired| desired.target == target.name) {
                    owners.insert(desired.item.to_string(), (subject, desired.revokes));
                    deliveries.push(Delivery {
                        item: desired.item.to_string(),
                        payload: desired.payload,
                        first_attempt_unix: 0,
                    });
                }
                if index % 64 == 0 {
                    tokio::task::yield_now().await;
                }
            }
            let found = destination.target.audit(&deliveries, &destination.roles(book), everything).await;
            let found = found.map_err(|error| {
                ErrorCode::Unavailable.with(format!("{} could not be compared: {error}", target.name))
            })?;
            let on_their_way: HashSet<String> =
                outbox::in_flight(app.store.db(), &target.name, taken).await?.into_iter().collect();
            let (skipped, found): (Vec<_>, Vec<_>) =
                found.into_iter().partition(|drift| on_their_way.contains(&drift.item));
            if !skipped.is_empty() {
                audit.notes.push(format!(
                    "{} changes are on their way to {} through the outbox",
                    skipped.len(),
                    target.name
                ));
            }

            let mut removals = Vec::new();
            for drift in found {
                let owner = owners.get(&drift.item);
                let kind = match drift.kind {
                    DriftKind::Indirect => {
                        audit.notes.push(format!("{}: {}: {}", target.name, drift.item, drift.detail));
                        continue;
                    }
                    DriftKind::Stranger => "stranger",
                    DriftKind::Missing => "missing_in_target",
                    DriftKind::Different => "differs_in_target",
                };
                if let Some(&(subject, revokes)) = owner {
                    audit.adrift.insert(subject.clone());
                    audit
                        .losing
                        .extend((revokes && drift.kind == DriftKind::Different).then(|| subject.clone()));
                }
                let detail = format!("{}: {}", drift.item, drift.detail);
                audit.differences.add(Difference {
                    kind,
                    subject_id: owner.map(|owner| owner.0.clone()),
                    place: target.name.clone(),
                    detail,
                });
                removals.extend(drift.removal.map(|payload| Delivery {
                    item: drift.item,
                    payload,
                    first_attempt_unix: 0,
                }));
            }
            audit.strangers.push((destination.clone(), removals));
        }
        Ok(audit)
    }

    pub fn strangers(&self) -> u64 {
        self.strangers.iter().map(|(_, removals)| removals.len() as u64).sum()
    }

    /// Queues the state of those adrift again; and takes from strangers what they hold, if asked. Gives those strangers.
    pub async fn mend(&self, app: &App, remove_strangers: bool) -> ApiResult<Vec<String>> {
        let (mut again, mut removed) = (self.adrift.clone(), Vec::new());
        let mut failure = None;
        for (destination, removals) in self.strangers.iter().filter(|_| remove_strangers) {
            let pace = destination.target.pace();
            for batch in removals.chunks(pace.batch_max) {
                for (removal, outcome) in batch.iter().zip(destination.target.deliver(batch).await) {
                    match outcome {
                        Outcome::Done | Outcome::DoneWithWarning(_) => {
                            removed.push(format!("{}/{}", destination.name, removal.item))
                        }
                        Outcome::Retry { error, .. } | Outcome::Failed(error) => {
                            failure = Some(format!("{}: {error}", destination.name))
                        }
                    }
                    // A stranger may have become a customer since the comparison.
                    again.extend(app.store.read(|book, now| owner(book, now, destination, &removal.item))?);
                }
                tokio::time::sleep(pace.pause_between_batches).await;
            }
        }
        app.store.repair(&again.into_iter().collect::<Vec<_>>(), Repair::Resync).await?;
        failure.map_or(Ok(removed), |error| {
            Err(ErrorCode::Unavailable.with(format!("a stranger could not be removed from {error}")))
        })
    }
}

fn owner(book: &Book, now: Timestamp, destination: &Destination, item: &str) -> Option<Id> {
    match destination.kind.as_ref()? {
        TargetKind::Roles { prefix, .. } => {
            Some(Id::from(format!("{prefix}{item}"))).filter(|subject| inspect::has_subject(book, subject))
        }
        _ => {
            let sha256 = item.parse().ok()?;
            grantbook_core::engine::decide::metering::screen(book.now(now), &sha256, &Default::default())
                .ok()?
                .verdict
                .subject_id
        }
    }
}
