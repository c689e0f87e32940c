//! Proxies that put outages between grantbook and a real server.

mod tcp;

use std::ops::Deref;

pub use tcp::TcpProxy;

pub use crate::http::Fault;
use crate::http::{self, Server};

/// Forwards HTTP requests and records them. See [`Server`] for the faults.
pub struct HttpProxy(Server);

impl HttpProxy {
    /// Forwards to `base_url`, to which each request's path is appended.
    pub fn start(base_url: &str) -> Self {
        let (client, base_url) = (http::client(), base_url.trim_end_matches('/').to_owned());
        Self(Server::start(move |request| {
            let (client, base_url) = (client.clone(), base_url.clone());
            async move { request.forward(&client, &base_url).await }
        }))
    }
}

impl Deref for HttpProxy {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.0
    }
}
