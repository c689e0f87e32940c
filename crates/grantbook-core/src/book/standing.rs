//! Where a subscription stands after each second. Nothing here depends on the catalog or on the time asked about.

use std::sync::Arc;

use super::chain;
use super::history::{Outcome, Seen};
use crate::Timestamp;
use crate::stripe::{Item, Step, SubscriptionState};

#[derive(Clone)]
pub(crate) struct Standing {
    pub phase: Phase,
    /// The listed items, and under a truncated list also those last seen.
    pub items: Arc<[Item]>,
    pub cancel_at: Option<Timestamp>,
    /// When the unbroken pause of collection began, and when the period then running ends.
    pub pause: Option<(Timestamp, Timestamp)>,
    /// If collection was paused when the grace began: the end of the period in which that pause began.
    pub pause_before_grace: Option<Timestamp>,
    /// When the phase began.
    pub since: Timestamp,
    /// When the grace began, if it was in grace when its status last stopped giving access.
    pub lapsed_from_grace: Option<Timestamp>,
    /// When it last came into good standing.
    pub access_since: Option<Timestamp>,
    pub state: Arc<SubscriptionState>,
    /// Items that it once gave access to, and when each was dropped.
    pub former: Option<Arc<Vec<(Item, Timestamp)>>>,
    pub ambiguous: bool,
    /// Which of the second's snapshots is current.
    pub current: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Good,
    Grace,
    /// `past_due`, after a status that gave no access.
    Graceless,
    Withheld,
    Ended,
}

impl Outcome for Standing {
    type State = SubscriptionState;

    fn settle(before: Option<&Self>, at: Timestamp, seen: &[Seen<SubscriptionState>]) -> Self {
        let (terminal, live): (Vec<_>, Vec<_>) = seen
            .iter()
            .map(|seen| &seen.snapshot)
            .enumerate()
            .partition(|(_, snapshot)| snapshot.state.is_terminal());
        let prefer = SubscriptionState::is_in_good_standing;
        let live = chain::order(before.map(|before| &*before.state), &live, prefer);
        let terminal = chain::order(None, &terminal, prefer);

        let mut standing = before.cloned();
        for &index in live.steps.iter().chain(&terminal.steps) {
            let snapshot = &seen[index].snapshot;
            // An update shows the state before it, even where the event for that state is lost.
            if let Step::Updated(from) = &snapshot.step
                && standing.as_ref().is_none_or(|standing| standing.state != *from)
            {
                standing = Some(Self::next(standing, from, at, false));
            }
            let next = Self::next(standing, &snapshot.state, at, snapshot.step == Step::Fetched);
            standing = Some(Self { current: index as u32, ..next });
        }
        let standing = standing.expect("a second holds a snapshot");
        Self { ambiguous: live.ambiguous && standing.phase != Phase::Ended, ..standing }
    }

    fn state(&self) -> &Arc<SubscriptionState> {
        &self.state
    }
}

impl Standing {
    fn next(before: Option<Self>, state: &Arc<SubscriptionState>, at: Timestamp, fetched: bool) -> Self {
        let before = match before {
            Some(ended) if ended.phase == Phase::Ended => return ended.after_the_end(state),
            before => before,
        };
        let was = before.as_ref().map(|before| before.phase);
        let phase = match (state.status.as_str(), was) {
            _ if state.is_terminal() => Phase::Ended,
            _ if state.is_in_good_standing() => Phase::Good,
            ("past_due", Some(Phase::Withheld | Phase::Graceless)) => Phase::Graceless,
            ("past_due", Some(Phase::Good))
                if before.as_ref().and_then(|before| before.cancel_at).is_some_and(|end| end <= at) =>
            {
                Phase::Graceless
            }
            ("past_due", _) => Phase::Grace,
            _ => Phase::Withheld,
        };
        let gives = |phase: Phase| matches!(phase, Phase::Good | Phase::Grace);
        let since = match &before {
            Some(before) if before.phase == phase || !(gives(before.phase) || gives(phase)) => before.since,
            _ if phase == Phase::Ended => state.ended_at.map_or(at, |ended_at| ended_at.min(at)),
            _ if phase == Phase::Grace && fetched => state.period.map_or(at, |period| period.start.min(at)),
            _ => at,
        };
        let access_since = before.as_ref().and_then(|before| before.access_since);
        let items = match &before {
            Some(before) if state.truncated => {
                let unlisted = before.items.iter().filter(|item| !has_price(&state.items, item));
                state.items.iter().chain(unlisted).cloned().collect()
            }
            _ => state.items.clone(),
        };
        let pause_begun = before.as_ref().and_then(|before| before.pause);
        let pause_before_grace = match (&before, phase) {
            (Some(before), Phase::Grace) if before.phase == Phase::Grace => before.pause_before_grace,
            (_, Phase::Grace) => pause_begun.map(|(_, period_end)| period_end),
            _ => None,
        };
        Self {
            phase,
            cancel_at: state.cancel_at,
            pause: (state.collection_paused)
                .then(|| pause_begun.unwrap_or((at, state.period.map_or(at, |period| period.end)))),
            pause_before_grace,
            since,
            lapsed_from_grace: before.as_ref().filter(|_| !gives(phase)).and_then(|before| {
                if before.phase == Phase::Grace { Some(before.since) } else { before.lapsed_from_grace }
            }),
            access_since: if gives(phase) && !was.is_some_and(gives) { Some(since) } else { access_since },
            state: state.clone(),
            former: before.and_then(|before| before.former_beside(&items, at)),
            items,
            ambiguous: false,
            current: 0,
        }
    }

    /// Nothing revives it, but its metadata can still change whose it was.
    fn after_the_end(mut self, state: &SubscriptionState) -> Self {
        if self.state.subject != state.subject {
            Arc::make_mut(&mut self.state).subject = state.subject.clone();
        }
        self
    }

    fn former_beside(self, items: &[Item], at: Timestamp) -> Option<Arc<Vec<(Item, Timestamp)>>> {
        if self.access_since.is_none() || *self.items == *items {
            return self.former;
        }
        let dropped = self.items.iter().map(|item| (item.clone(), at));
        let known = self.former.iter().flat_map(|former| former.iter().cloned());
        let former: Vec<_> = known.chain(dropped).filter(|(item, _)| !has_price(items, item)).collect();
        (!former.is_empty()).then(|| Arc::new(former))
    }
}

fn has_price(items: &[Item], item: &Item) -> bool {
    items.iter().any(|other| other.price == item.price)
}
