use std::fmt;
use std::time::Instant;

use axum::http::header::{CONNECTION, CONTENT_LENGTH, HOST, TRANSFER_ENCODING};
use axum::http::{HeaderMap, HeaderName, Method};
use serde_json::Value;

/// A request that a test server received.
#[derive(Clone)]
pub struct Request {
    pub method: Method,
    /// The path with its query, as sent.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub received_at: Instant,
}

/// A reply, either received or to be sent.
#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    /// The body, parsed; null when it is not JSON.
    pub json: Value,
}

impl Request {
    /// Method and path, as in `POST /hook?n=1`.
    pub fn line(&self) -> String {
        format!("{} {}", self.method, self.path)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body, parsed; null when it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    /// Sends this request on to `base_url`. A server that is away gives 502.
    pub async fn forward(self, client: &reqwest::Client, base_url: &str) -> Reply {
        let request = client.request(self.method, format!("{base_url}{}", self.path));
        let sent = super::try_send(request.headers(end_to_end(self.headers)).body(self.body)).await;
        sent.unwrap_or_else(|error| Reply::new(502).with_body(error.to_string()))
    }
}

impl Reply {
    pub fn new(status: u16) -> Self {
        Self { status, headers: HeaderMap::new(), body: Vec::new(), json: Value::Null }
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        let name: HeaderName = name.parse().expect("a header name");
        self.headers.insert(name, value.parse().expect("a header value"));
        self
    }

    pub fn with_body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.json = serde_json::from_slice(&self.body).unwrap_or_default();
        self
    }

    pub fn with_json(self, json: Value) -> Self {
        self.with_header("content-type", "application/json").with_body(json.to_string())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The JSON of a 2xx reply; panics on any other.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert!((200..300).contains(&self.status), "want 2xx, got {self:?}");
        self.json
    }

    /// The JSON of a reply with this status; panics on any other.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert!(self.status == status, "want {status}, got {self:?}");
        self.json
    }

    pub(super) fn into_response(self) -> axum::response::Response {
        let mut response = axum::response::Response::new(self.body.into());
        *response.status_mut() = self.status.try_into().expect("an HTTP status");
        *response.headers_mut() = end_to_end(self.headers);
        response
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.line(), self.text())
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.status, self.text())
    }
}

/// Drops the headers that describe one connection rather than the message.
fn end_to_end(mut headers: HeaderMap) -> HeaderMap {
    for name in [HOST, CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING] {
        headers.remove(name);
    }
    headers
}
