//! One object's snapshots, second by second, each with what follows from all before it.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use thin_vec::ThinVec;

use super::table::add;
use super::timeline::Timeline;
use crate::stripe::{Snapshot, Step};
use crate::{Id, Timestamp};

/// What is true of an object at the end of a second.
pub(crate) trait Outcome: Clone {
    type State: Clone + Ord;

    /// `seen` is never empty.
    fn settle(before: Option<&Self>, at: Timestamp, seen: &[Seen<Self::State>]) -> Self;

    fn state(&self) -> &Arc<Self::State>;
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Seen<S> {
    pub snapshot: Snapshot<S>,
    pub event_id: Id,
}

#[derive(Clone)]
pub(crate) struct Second<O: Outcome> {
    pub outcome: O,
    pub at: Timestamp,
    /// Sorted by content.
    pub seen: ThinVec<Seen<O::State>>,
}

#[derive(Clone)]
pub(crate) struct History<O: Outcome>(Timeline<Second<O>>);

impl<O: Outcome> History<O> {
    /// Merges a snapshot in. Only its own second and the later ones are worked out again.
    pub fn add(&mut self, at: Timestamp, seen: Seen<O::State>) {
        let mut seconds: Vec<_> =
            self.0.lift(|second| second.at >= at).into_iter().map(|s| (s.at, s.seen)).collect();
        if seconds.last().is_none_or(|second| second.0 != at) {
            seconds.push((at, ThinVec::new()));
        }
        if let Some((_, set)) = seconds.last_mut() {
            add(set, seen);
        }
        self.settle(seconds);
    }

    fn settle(&mut self, newest_first: Vec<(Timestamp, ThinVec<Seen<O::State>>)>) {
        for (at, mut seen) in newest_first.into_iter().rev().filter(|(_, seen)| !seen.is_empty()) {
            let before = self.outcome();
            if let Some(known) = before.map(O::state) {
                seen.iter_mut().for_each(|seen| share(&mut seen.snapshot, known));
            }
            let outcome = O::settle(before, at, &seen);
            self.0.push(Second { outcome, at, seen });
        }
    }

    /// Replaces each snapshot by an equal one.
    pub fn rewrite(&mut self, mut rewrite: impl FnMut(&mut Snapshot<O::State>)) {
        let mut seconds: Vec<_> =
            self.0.lift(|_| true).into_iter().map(|second| (second.at, second.seen)).collect();
        seconds.iter_mut().flat_map(|(_, seen)| seen).for_each(|seen| rewrite(&mut seen.snapshot));
        self.settle(seconds);
    }

    pub fn outcome(&self) -> Option<&O> {
        self.0.newest().map(|second| &second.outcome)
    }

    /// The history of events created up to `cut`.
    pub fn up_to(&self, cut: Option<Timestamp>) -> Self {
        Self(self.0.skipping(|second| cut.is_some_and(|cut| second.at > cut)).clone())
    }

    pub fn outcome_at(&self, cut: Option<Timestamp>) -> Option<&O> {
        self.0
            .skipping(|second| cut.is_some_and(|cut| second.at > cut))
            .newest()
            .map(|second| &second.outcome)
    }

    /// Each event's time and id, newest first.
    pub fn events(&self) -> impl Iterator<Item = (Timestamp, &Id)> {
        self.seconds().flat_map(|second| second.seen.iter().map(|seen| (second.at, &seen.event_id)))
    }

    /// Newest first.
    pub fn seconds(&self) -> impl Iterator<Item = &Second<O>> {
        self.0.iter()
    }
}

/// Keeps one copy of a state that an update starts from, or leaves as it was.
fn share<S: Eq>(snapshot: &mut Snapshot<S>, known: &Arc<S>) {
    if snapshot.state == *known {
        snapshot.state = known.clone();
    }
    if let Step::Updated(from) = &mut snapshot.step
        && from == known
    {
        *from = known.clone();
    }
}

impl<O: Outcome> Default for History<O> {
    fn default() -> Self {
        Self(Timeline::default())
    }
}

impl<O: Outcome<State: Serialize>> Serialize for History<O> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.seconds().map(|second| (second.at, &second.seen)).collect::<Vec<_>>().serialize(serializer)
    }
}

impl<'de, O: Outcome<State: Deserialize<'de>>> Deserialize<'de> for History<O> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut history = Self::default();
        history.settle(Vec::deserialize(deserializer)?);
        Ok(history)
    }
}
