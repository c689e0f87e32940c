//! Waits on a condition, with a deadline and a failure that says what never happened.

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Generous, since it is only ever reached by a failing test on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `check` is true: `wait::until("the role is granted", async || ...).await`.
pub async fn until(what: &str, check: impl AsyncFnMut() -> bool) {
    within(PATIENCE, what, check).await;
}

/// Like [`until`], for a test whose point is the deadline.
pub async fn within(limit: Duration, what: &str, mut check: impl AsyncFnMut() -> bool) {
    let mut deadline = Deadline::after(limit);
    while !check().await {
        assert!(deadline.pause().await, "waited {limit:?} in vain until {what}");
    }
}

/// Polls until `find` finds something, and returns that.
pub async fn for_some<T>(what: &str, mut find: impl AsyncFnMut() -> Option<T>) -> T {
    let mut deadline = Deadline::after(PATIENCE);
    loop {
        if let Some(found) = find().await {
            return found;
        }
        assert!(deadline.pause().await, "waited {PATIENCE:?} in vain for {what}");
    }
}

/// Polls until `read` gives `want`. The failure shows what it gave last.
pub async fn until_eq<T: PartialEq<W> + Debug, W: Debug>(
    what: &str,
    want: W,
    mut read: impl AsyncFnMut() -> T,
) {
    let mut deadline = Deadline::after(PATIENCE);
    loop {
        let got = read().await;
        if got == want {
            return;
        }
        assert!(deadline.pause().await, "{what}: still {got:?} after {PATIENCE:?}, want {want:?}");
    }
}

/// The pace of a polling loop: quick at first, then gentle on a small machine.
pub(crate) struct Deadline {
    end: Instant,
    step: Duration,
}

impl Deadline {
    pub(crate) fn after(limit: Duration) -> Self {
        Self { end: Instant::now() + limit, step: Duration::from_millis(2) }
    }

    /// Pauses before the next try; false once the time is up.
    pub(crate) async fn pause(&mut self) -> bool {
        let Some(left) = self.end.checked_duration_since(Instant::now()) else { return false };
        tokio::time::sleep(self.step.min(left)).await;
        self.step = (self.step * 2).min(Duration::from_millis(40));
        true
    }
}
