//! The task that reserves and settles for one subject, a request at a time, until the subject is idle.

use std::sync::Arc;
use std::time::Instant;

use grantbook_core::Id;
use grantbook_core::api::{Reserve, Reserved, Settlement};
use tokio::sync::Notify;

use super::Shared;
use super::account::{Account, Next, Request};
use crate::{Error, Result};

pub(super) struct Task {
    pub shared: Arc<Shared>,
    pub subject: Id,
    /// Whether it has removed its account. Another task may have the subject's next by now.
    pub is_done: bool,
}

impl Task {
    pub async fn run(mut self, wake: Arc<Notify>) {
        loop {
            match self.next() {
                Next::Send(request) => match self.send(&request).await {
                    Ok(reserved) => _ = self.with_account(|account| account.answered(reserved)),
                    Err(error) => {
                        self.report(&request, &error);
                        let lost = self.with_account(|account| account.failed(error, Instant::now()));
                        if let Some(error) = lost.flatten() {
                            self.shared.state.lock().unsettled.get_or_insert(error);
                        }
                    }
                },
                Next::Sleep(until) => _ = tokio::time::timeout_at(until.into(), wake.notified()).await,
                Next::End => return,
            }
        }
    }

    /// An account goes under the same lock under which it ends, so that no call can come between.
    fn next(&mut self) -> Next {
        let accounts = &mut self.shared.state.lock().accounts;
        let next = accounts.get_mut(&self.subject).map_or(Next::End, |account| account.next(Instant::now()));
        if matches!(next, Next::End) {
            accounts.remove(&self.subject);
            self.is_done = true;
        }
        next
    }

    fn with_account<T>(&self, change: impl FnOnce(&mut Account) -> T) -> Option<T> {
        self.shared.state.lock().accounts.get_mut(&self.subject).map(change)
    }

    async fn send(&self, request: &Request) -> Result<Option<Reserved>> {
        let Shared { client, feature, options, .. } = &*self.shared;
        match request {
            Request::Reserve { key, amount, up_to, .. } => {
                let mut block = Reserve::new(feature, *amount);
                block.up_to = Some(*up_to);
                // It has as long again to be settled in before it is charged.
                block.expires_in_seconds = Some(2 * options.block_seconds);
                Ok(Some(client.reserve(&self.subject, &block).idempotency_key(key).await?.value))
            }
            // The server counts a settlement once, under any key.
            Request::Settle { id, amount } => {
                client.settle(id, &Settlement::new(*amount)).await.map(|_| None)
            }
        }
    }

    fn report(&self, request: &Request, error: &Error) {
        let (subject, feature) = (&self.subject, &self.shared.feature);
        match request {
            Request::Reserve { .. } => tracing::warn!(%error, %subject, %feature, "a block was not reserved"),
            Request::Settle { id, amount } => {
                tracing::error!(%error, %subject, %feature, %id, amount, "a block was not settled");
            }
        }
    }
}

/// If its runtime shuts down, calls from another must not wait for it for ever.
impl Drop for Task {
    fn drop(&mut self) {
        if !self.is_done {
            self.shared.state.lock().accounts.remove(&self.subject);
        }
    }
}
