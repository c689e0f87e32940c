//! Spends a meter in this process, from blocks that are reserved ahead of need.

mod account;
mod blocks;
mod renew;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use grantbook_core::Id;
use grantbook_core::api::{Code, Consume, Consumed};
use parking_lot::Mutex;

use self::account::{Account, Route};
use crate::{Client, Error, Result};

const BLOCK_SECONDS_MAX: u32 = 3600;
/// The API's highest amount.
const AMOUNT_MAX: u64 = (1 << 53) - 1;

/// [`Client::consume`] for a busy service: most calls are answered from memory, and the quota is never oversold.
///
/// For each busy subject it reserves a block of the quota, spends that, and settles and renews in the background. A
/// block is at most what the subject has lately spent here, and a sixteenth of what is left. Other subjects' calls go
/// to the server one by one. It needs tokio and the `meter` scope. Clones share their blocks.
///
/// - A change made elsewhere, such as a cancellation or a lower cap, takes hold within
///   [`block_seconds`](LocalMeterOptions::block_seconds). An end that is known beforehand, such as a period's, is kept to.
/// - If the process dies, its blocks are not sold again. On a plan with overage they stay reserved until the period
///   ends, and are never billed. On any other, or if the meter never resets, they count as used.
/// - While grantbook is away, what is held is spent. After that a call is an [`Error::Unavailable`].
/// - The log has one use for each block, with no key or endpoint, so caps on keys do not count these calls.
///
/// ```no_run
/// use grantbook_client::{Client, LocalMeter, LocalMeterOptions};
///
/// # async fn run() -> Result<(), grantbook_client::Error> {
/// let calls = LocalMeter::new(&Client::from_env()?, "api_calls", LocalMeterOptions::default())?;
/// if calls.consume("ada", 1).await?.allowed {
///     // Do the work.
/// }
/// calls.close().await
/// # }
/// ```
#[derive(Clone)]
pub struct LocalMeter(Arc<Owner>);

/// The settings of a [`LocalMeter`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LocalMeterOptions {
    /// The largest block. A process holds at most two for a subject, so this bounds what its death can cost.
    /// Default: 10,000.
    pub max_block: u64,
    /// How long a block may be spent, from 1 to 3,600. It is sized for a fifth of that, and given back after a fifth
    /// of that with no call. Default: 10.
    pub block_seconds: u32,
    /// How many subjects are kept in memory. The calls of any more go to the server. Default: 10,000.
    pub max_subjects: usize,
}

/// The background tasks have only what is inside, so that they learn when the last clone is dropped.
struct Owner(Arc<Shared>);

struct Shared {
    client: Client,
    feature: Id,
    options: LocalMeterOptions,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each has a task, which alone removes it.
    accounts: HashMap<Id, Account>,
    is_closed: bool,
    /// Why a block was never settled, until `close` has said so.
    unsettled: Option<Error>,
}

impl LocalMeter {
    /// For one meter of the catalog. It calls nothing yet.
    pub fn new(client: &Client, feature: &str, options: LocalMeterOptions) -> Result<Self> {
        if !(1..=AMOUNT_MAX).contains(&options.max_block) {
            return Err(Error::invalid(format!("`max_block` must be from 1 to {AMOUNT_MAX}")));
        }
        if !(1..=BLOCK_SECONDS_MAX).contains(&options.block_seconds) {
            return Err(Error::invalid(format!("`block_seconds` must be from 1 to {BLOCK_SECONDS_MAX}")));
        }
        let shared =
            Shared { client: client.clone(), feature: feature.into(), options, state: Mutex::default() };
        Ok(Self(Arc::new(Owner(Arc::new(shared)))))
    }

    /// Takes all of `amount` or none, with the codes of [`Client::consume`].
    ///
    /// `remaining` is an estimate, which leaves out what other services hold. A busy subject's refusal or error is
    /// repeated for a quarter of a second. A call that is dropped while it waits for a block takes nothing.
    pub async fn consume(&self, subject: &str, amount: u64) -> Result<Consumed> {
        // A caller that never has to wait would keep the renewals off its thread.
        tokio::task::coop::consume_budget().await;
        let shared = &self.0.0;
        let holds_some = match shared.route(subject, amount)? {
            Route::Answered(answer) => return answer,
            Route::Waits(answer) => return answer.await.unwrap_or_else(|_| Err(task_ended())),
            Route::Server { holds_some } => holds_some,
        };
        let request = Consume::new(&shared.feature, amount);
        let answer = shared.client.consume(subject, &request).await?.value;
        if answer.code != Code::QuotaExceeded || !holds_some {
            return Ok(answer);
        }
        let settled = shared.state.lock().accounts.get_mut(subject).map(Account::give_back);
        if let Some(settled) = settled {
            settled.await.unwrap_or_else(|_| Err(task_ended()))?;
        }
        Ok(shared.client.consume(subject, &request).await?.value)
    }

    /// Answers the calls that wait, settles every block, and refuses later calls. Await it before the process ends.
    ///
    /// After an [`Error::Unavailable`], what is unsettled is still tried in the background, and `close` can be called
    /// again. It also fails, once, if the server has ever refused a settlement. Dropping the last clone settles too, if
    /// the runtime lives long enough.
    pub async fn close(&self) -> Result<()> {
        let closing: Vec<_> = {
            let mut state = self.0.0.state.lock();
            state.is_closed = true;
            state.accounts.values_mut().map(Account::close).collect()
        };
        let mut outcome = Ok(());
        for closed in closing {
            outcome = outcome.and(closed.await.unwrap_or_else(|_| Err(task_ended())));
        }
        outcome?;
        self.0.0.state.lock().unsettled.take().map_or(Ok(()), Err)
    }
}

impl Shared {
    fn route(self: &Arc<Self>, subject: &str, amount: u64) -> Result<Route> {
        if !(1..=AMOUNT_MAX).contains(&amount) {
            return Err(Error::invalid(format!("`amount` must be from 1 to {AMOUNT_MAX}")));
        }
        let mut state = self.state.lock();
        if state.is_closed {
            return Err(Error::invalid("this LocalMeter is closed"));
        }
        let now = Instant::now();
        if let Some(account) = state.accounts.get_mut(subject) {
            return Ok(account.take(amount, now));
        }
        if state.accounts.len() >= self.options.max_subjects {
            return Ok(Route::Server { holds_some: false });
        }
        let mut account = Account::new(self.options, now);
        let (route, wake) = (account.take(amount, now), account.wake.clone());
        state.accounts.insert(subject.into(), account);
        // A task that cannot be started is dropped at once, and takes the lock to remove its account.
        drop(state);
        tokio::spawn(renew::Task { shared: self.clone(), subject: subject.into(), is_done: false }.run(wake));
        Ok(route)
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.state.lock().accounts.values_mut().for_each(|account| drop(account.close()));
    }
}

impl Default for LocalMeterOptions {
    fn default() -> Self {
        Self { max_block: 10_000, block_seconds: 10, max_subjects: 10_000 }
    }
}

impl LocalMeterOptions {
    fn lifetime(self) -> Duration {
        Duration::from_secs(self.block_seconds.into())
    }
}

impl fmt::Debug for LocalMeter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalMeter").field("feature", &self.0.0.feature).finish_non_exhaustive()
    }
}

fn task_ended() -> Error {
    Error::unavailable("the runtime on which this subject's blocks were renewed has shut down")
}
