//! HTTP as tests use it: whole messages in memory, a client, and a server that misbehaves on request.

mod message;
mod server;

pub use message::{Reply, Request};
pub use server::{Fault, Server};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// A client for loopback: no proxy, no redirects, no certificates to load. Its connections belong to
/// the runtime that made them, so do not keep one in a static.
pub fn client() -> reqwest::Client {
    // Fails only when a provider is already installed.
    #[allow(deprecated, reason = "no test needs post-quantum key exchange")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_certs_only([])
        .timeout(crate::wait::PATIENCE * 3)
        .build()
        .expect("an HTTP client")
}

/// Sends a request and reads the whole reply; panics if none comes.
pub async fn send(request: reqwest::RequestBuilder) -> Reply {
    try_send(request).await.unwrap_or_else(|error| panic!("no reply: {error:?}"))
}

/// Like [`send`], for a server that may be away.
pub async fn try_send(request: reqwest::RequestBuilder) -> reqwest::Result<Reply> {
    let response = request.send().await?;
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    Ok(Reply { headers, ..Reply::new(status).with_body(response.bytes().await?) })
}

/// Escapes text for use as one path segment or query value.
pub fn escape(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}
