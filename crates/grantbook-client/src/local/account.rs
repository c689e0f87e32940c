//! One subject's calls and blocks, and what to ask the server next. It does no I/O.
//!
//! A call is judged as of the time when it began, as one that goes to the server is. A block or a refusal therefore
//! answers the calls that waited for it, however slow it was to come.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use grantbook_core::Id;
use grantbook_core::api::{Code, Consumed, Reserved};
use tokio::sync::{Notify, oneshot};

use super::LocalMeterOptions;
use super::blocks::{Block, Blocks, Demand};
use crate::{Error, Result};

/// How long a refusal or an error is given again without asking.
const REPEAT: Duration = Duration::from_millis(250);
const RETRY_PAUSE_MAX: Duration = Duration::from_secs(30);

pub(super) struct Account {
    /// Tells its task to call [`Self::next`].
    pub wake: Arc<Notify>,
    options: LocalMeterOptions,
    demand: Demand,
    blocks: Blocks,
    waiting: VecDeque<Waiter>,
    /// The first is repeated until it is answered.
    requests: VecDeque<Request>,
    /// The answer that came with the newest block.
    allowed: Option<Consumed>,
    refusal: Option<Refusal>,
    failure: Option<Failure>,
    renews: bool,
    is_closed: bool,
    awaiting_settlement: Vec<oneshot::Sender<Result<()>>>,
}

pub(super) enum Route {
    Answered(Result<Consumed>),
    Waits(oneshot::Receiver<Result<Consumed>>),
    /// A refusal may be for what this process holds, if it `holds_some`.
    Server {
        holds_some: bool,
    },
}

#[derive(Clone)]
pub(super) enum Request {
    Reserve { key: String, amount: u64, up_to: u64, asked: Instant },
    Settle { id: Id, amount: u64 },
}

pub(super) enum Next {
    Send(Request),
    Sleep(Instant),
    End,
}

struct Waiter {
    amount: u64,
    began: Instant,
    reply: oneshot::Sender<Result<Consumed>>,
}

struct Refusal {
    answer: Consumed,
    /// It holds for a call that needs at least this much more than the blocks have.
    amount: u64,
    until: Instant,
}

struct Failure {
    error: Error,
    until: Instant,
    /// Before the request is repeated with nobody waiting for it.
    pause: Duration,
    retry_at: Instant,
}

impl Account {
    pub fn new(options: LocalMeterOptions, now: Instant) -> Self {
        Self {
            wake: Arc::default(),
            options,
            demand: Demand::new(options.lifetime(), now),
            blocks: Blocks::default(),
            waiting: VecDeque::new(),
            requests: VecDeque::new(),
            allowed: None,
            refusal: None,
            failure: None,
            renews: false,
            is_closed: false,
            awaiting_settlement: Vec::new(),
        }
    }

    pub fn take(&mut self, amount: u64, now: Instant) -> Route {
        self.demand.add(amount, now);
        // Small calls must not keep taking what a larger one waits for.
        if let Some(answer) = self.answer(amount, now).filter(|_| self.waiting.is_empty()) {
            if answer.as_ref().is_ok_and(|answer| answer.allowed) {
                let used_one_up = self.blocks.spend(amount, now);
                let renews = !self.renews && self.should_renew(now);
                self.renews |= renews;
                if used_one_up || renews {
                    self.wake.notify_one();
                }
            }
            return Route::Answered(answer);
        }
        let holds_some = self.blocks.next_end().is_some() || !self.requests.is_empty();
        if amount > self.options.max_block || (!holds_some && !self.demand.is_busy()) {
            return Route::Server { holds_some };
        }
        let (reply, answer) = oneshot::channel();
        self.waiting.push_back(Waiter { amount, began: now, reply });
        self.wake.notify_one();
        Route::Waits(answer)
    }

    /// Settles every block, and says when that is done.
    pub fn give_back(&mut self) -> oneshot::Receiver<Result<()>> {
        let (reply, settled) = oneshot::channel();
        self.awaiting_settlement.push(reply);
        self.wake.notify_one();
        settled
    }

    pub fn close(&mut self) -> oneshot::Receiver<Result<()>> {
        self.is_closed = true;
        self.give_back()
    }

    pub fn next(&mut self, now: Instant) -> Next {
        self.answer_waiters();
        let first = self.waiting.front().map(|waiter| (waiter.amount, waiter.began));
        let is_over = first.is_none() && (self.is_closed || now >= self.demand.idle_at());
        // A close waits for the calls too, whose blocks must then be settled.
        let gives_back = is_over || (!self.is_closed && !self.awaiting_settlement.is_empty());
        let ended = match gives_back {
            true => self.blocks.take_all(),
            false => self.blocks.take_ended(first.map_or(now, |(_, began)| began)).collect(),
        };
        self.settle(ended);
        // Settlements go first, so that a call is never refused for what this process has yet to give back.
        if self.requests.is_empty() {
            if gives_back {
                self.awaiting_settlement.drain(..).for_each(|reply| _ = reply.send(Ok(())));
            }
            let renews = std::mem::take(&mut self.renews) && self.should_renew(now);
            let needed = first.map(|(amount, began)| amount - self.blocks.left(began));
            if let Some(amount) = needed.or(renews.then_some(1)) {
                let up_to = self.demand.amount().min(self.options.max_block).max(amount);
                let key = uuid::Uuid::new_v4().to_string();
                self.requests.push_back(Request::Reserve { key, amount, up_to, asked: now });
            }
        }
        let is_awaited = first.is_some() || !self.awaiting_settlement.is_empty();
        let retry_at = self.failure.as_ref().map(|it| it.retry_at).filter(|&at| at > now && !is_awaited);
        match (self.requests.front(), retry_at) {
            (Some(request), None) => Next::Send(request.clone()),
            (Some(_), Some(at)) => Next::Sleep(at),
            (None, _) if is_over => Next::End,
            (None, _) => {
                Next::Sleep(self.blocks.next_end().into_iter().fold(self.demand.idle_at(), Ord::min))
            }
        }
    }

    /// Takes the answer to the first request; a settlement's is None.
    pub fn answered(&mut self, reserved: Option<Reserved>) {
        self.failure = None;
        match (self.requests.pop_front(), reserved) {
            (Some(Request::Reserve { amount, asked, .. }), Some(reserved)) => {
                self.refusal = None;
                if let Some((id, terms)) = reserved.id.clone().zip(reserved.block) {
                    self.blocks.add(Block::new(id, terms, asked, self.options.lifetime()));
                    self.allowed = Some(reserved.into());
                    return;
                }
                let has_access = reserved.code == Code::QuotaExceeded;
                if !has_access {
                    let ended = self.blocks.take_all();
                    self.settle(ended);
                }
                let amount = if has_access { amount } else { 1 };
                self.refusal = Some(Refusal { answer: reserved.into(), amount, until: asked + REPEAT });
            }
            // What it gave back may be enough.
            _ => _ = self.refusal.take_if(|it| it.answer.code == Code::QuotaExceeded),
        }
    }

    /// The first request has failed. If it may have been applied it stays, to be sent again under the same key.
    /// Gives the error back if it means that a block will never be settled.
    pub fn failed(&mut self, error: Error, now: Instant) -> Option<Error> {
        if matches!(error, Error::Unavailable { .. }) {
            self.awaiting_settlement.drain(..).for_each(|reply| _ = reply.send(Err(error.clone())));
        } else if let Some(Request::Settle { .. }) = self.requests.pop_front() {
            return Some(error);
        }
        let pause = self.failure.as_ref().map_or(REPEAT, |last| (2 * last.pause).min(RETRY_PAUSE_MAX));
        let retry_at = now + pause.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.failure = Some(Failure { error, until: now + REPEAT, pause, retry_at });
        None
    }

    /// What a call would be told without asking the server. It takes nothing.
    fn answer(&self, amount: u64, began: Instant) -> Option<Result<Consumed>> {
        let with_held = |mut answer: Consumed, taken: u64| {
            let held = self.blocks.prepaid(began).saturating_sub(taken);
            answer.remaining = answer.remaining.map(|left| left.saturating_add(held));
            Ok(answer)
        };
        let needed = amount.saturating_sub(self.blocks.left(began));
        if needed == 0 {
            return Some(with_held(self.allowed.clone()?, amount));
        }
        if let Some(refusal) = self.refusal.as_ref().filter(|it| began <= it.until && needed >= it.amount) {
            return Some(with_held(refusal.answer.clone(), 0));
        }
        self.failure.as_ref().filter(|it| began <= it.until).map(|it| Err(it.error.clone()))
    }

    fn answer_waiters(&mut self) {
        while let Some(waiter) = self.waiting.pop_front() {
            match self.answer(waiter.amount, waiter.began) {
                Some(answer) => {
                    let is_allowed = answer.as_ref().is_ok_and(|answer| answer.allowed);
                    if waiter.reply.send(answer).is_ok() && is_allowed {
                        self.blocks.spend(waiter.amount, waiter.began);
                    }
                }
                None if waiter.reply.is_closed() => {}
                None => return self.waiting.push_front(waiter),
            }
        }
    }

    /// One unit more than is held would have to be asked for.
    fn should_renew(&self, now: Instant) -> bool {
        self.blocks.is_low(now) && self.answer(self.blocks.left(now) + 1, now).is_none()
    }

    fn settle(&mut self, blocks: Vec<Block>) {
        self.requests.extend(blocks.into_iter().map(|it| Request::Settle { id: it.id, amount: it.spent }));
    }
}
