//! The far end of an outbound webhook, or the upstream behind a gateway.

use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::http::{Reply, Server};

/// Records requests and answers 200 until told otherwise. See [`Server`] for one-off faults.
pub struct Receiver {
    server: Server,
    reply: Arc<Mutex<Reply>>,
}

impl Receiver {
    pub fn start() -> Self {
        let reply = Arc::new(Mutex::new(Reply::new(200)));
        let current = reply.clone();
        Self { server: Server::start(move |_| std::future::ready(current.lock().clone())), reply }
    }

    /// Sets the reply to every request from now on.
    pub fn answer(&self, reply: Reply) {
        *self.reply.lock() = reply;
    }
}

impl Deref for Receiver {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}
