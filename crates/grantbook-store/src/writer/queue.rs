//! The writes that wait for a batch. Customers take turns, so that none waits behind all of another's writes.

use std::collections::{HashMap, VecDeque};

use grantbook_core::Id;

use super::decide::Replies;
use super::write::Queued;
use crate::Result;

const BATCH_WEIGHT_MAX: usize = 512;
const BATCH_BYTES_MAX: usize = 8 << 20;

#[derive(Default)]
pub(super) struct FairQueue {
    /// Each customer's, oldest first. None is empty.
    lanes: HashMap<Id, VecDeque<Queued>>,
    turns: VecDeque<Id>,
}

impl FairQueue {
    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    pub fn push(&mut self, write: Queued) {
        self.lane(&write.needs.customer).push_back(write);
    }

    /// Takes back the end of a batch, which did not fit in its transaction.
    pub fn put_back(&mut self, Batch { writes, .. }: Batch) {
        writes.iter().for_each(|write| _ = self.lane(&write.needs.customer));
        writes.into_iter().rev().for_each(|write| self.lane(&write.needs.customer).push_front(write));
    }

    /// Adds one write of each customer, and goes round again until the batch is full.
    pub fn fill(&mut self, batch: &mut Batch) {
        while batch.weight < BATCH_WEIGHT_MAX
            && batch.bytes < BATCH_BYTES_MAX
            && let Some(write) = self.pop()
        {
            // Whoever has stopped waiting was told that the outcome is unknown, so either is right.
            if !write.reply.is_closed() {
                batch.push(write);
            }
        }
    }

    fn pop(&mut self) -> Option<Queued> {
        let customer = self.turns.pop_front()?;
        let lane = self.lanes.get_mut(&customer)?;
        let write = lane.pop_front();
        if lane.is_empty() {
            self.lanes.remove(&customer);
        } else {
            self.turns.push_back(customer);
        }
        write
    }

    fn lane(&mut self, customer: &Id) -> &mut VecDeque<Queued> {
        self.lanes.entry(customer.clone()).or_insert_with(|| {
            self.turns.push_back(customer.clone());
            VecDeque::new()
        })
    }
}

/// Writes that are to commit together.
#[derive(Default)]
pub(super) struct Batch {
    writes: Vec<Queued>,
    weight: usize,
    bytes: usize,
}

impl Batch {
    /// Keeps the first `count`, and gives the rest.
    pub fn split_off(&mut self, count: usize) -> Self {
        let rest: Self = self.writes.drain(count..).collect();
        self.weight -= rest.weight;
        self.bytes -= rest.bytes;
        rest
    }

    pub fn each_alone(self) -> impl Iterator<Item = Self> {
        self.writes.into_iter().map(|write| Self::from_iter([write]))
    }

    pub fn answer(self, replies: Result<Replies>) {
        let writes = self.writes.into_iter();
        match replies {
            Ok(replies) => writes.zip(replies).for_each(|(write, reply)| _ = write.reply.send(reply)),
            Err(error) => writes.for_each(|write| _ = write.reply.send(Err(error.clone()))),
        }
    }

    fn push(&mut self, write: Queued) {
        self.weight += write.needs.weight;
        self.bytes += write.needs.bytes;
        self.writes.push(write);
    }
}

impl FromIterator<Queued> for Batch {
    fn from_iter<I: IntoIterator<Item = Queued>>(writes: I) -> Self {
        let mut batch = Self::default();
        writes.into_iter().for_each(|write| batch.push(write));
        batch
    }
}

impl std::ops::Deref for Batch {
    type Target = [Queued];

    fn deref(&self) -> &[Queued] {
        &self.writes
    }
}
