//! What waits for the writer.

use std::collections::VecDeque;

use tokio::sync::{mpsc, oneshot};

use super::chore::{Chore, ChoreDone};
use super::queue::FairQueue;
use super::write::Queued;
use crate::Result;

pub(crate) enum Command {
    Write(Box<Queued>),
    Chore(Chore, oneshot::Sender<Result<ChoreDone>>),
    Stop(oneshot::Sender<()>),
}

pub(super) struct Inbox {
    commands: mpsc::UnboundedReceiver<Command>,
    pub writes: FairQueue,
    pub chores: VecDeque<(Chore, oneshot::Sender<Result<ChoreDone>>)>,
    pub stopped: Option<oneshot::Sender<()>>,
}

impl Inbox {
    pub fn new(commands: mpsc::UnboundedReceiver<Command>) -> Self {
        Self { commands, writes: FairQueue::default(), chores: VecDeque::new(), stopped: None }
    }

    pub fn has_work(&self) -> bool {
        !self.writes.is_empty() || !self.chores.is_empty()
    }

    /// Takes in the commands that have been sent.
    pub fn receive(&mut self) {
        while let Ok(command) = self.commands.try_recv() {
            self.accept(command);
        }
    }

    /// Waits for a command, and takes it in. After `Stop`, it waits for ever.
    pub async fn receive_one(&mut self) {
        match self.commands.recv().await {
            Some(command) => self.accept(command),
            None => std::future::pending().await,
        }
    }

    fn accept(&mut self, command: Command) {
        match command {
            Command::Write(write) => self.writes.push(*write),
            Command::Chore(chore, reply) => self.chores.push_back((chore, reply)),
            Command::Stop(done) => {
                self.stopped = Some(done);
                self.commands.close();
            }
        }
    }
}
