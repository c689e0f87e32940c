use std::pin::Pin;

use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use super::{ADMIN_TOKEN, SERVICE_TOKEN, WEBHOOK_SECRET};
use crate::http::{self, Reply, escape};
use crate::stripe;

/// Calls to a node: `api.post("/v1/...", json!({...})).service().await.ok()`.
#[derive(Clone)]
pub struct Api {
    base_url: String,
    client: reqwest::Client,
}

/// A request, sent by awaiting it. It carries the administrator's token unless told otherwise.
#[must_use = "a call is sent when it is awaited"]
pub struct Call {
    request: RequestBuilder,
    token: Option<String>,
}

impl Api {
    /// For a server with the test credentials at any address, such as a node's public listener.
    pub fn new(base_url: &str) -> Self {
        Self { base_url: base_url.into(), client: http::client() }
    }

    pub fn url(&self) -> String {
        self.base_url.clone()
    }

    pub fn get(&self, path: &str) -> Call {
        self.call(Method::GET, path)
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.call(Method::POST, path).json(&body)
    }

    pub fn put(&self, path: &str, body: Value) -> Call {
        self.call(Method::PUT, path).json(&body)
    }

    pub fn patch(&self, path: &str, body: Value) -> Call {
        self.call(Method::PATCH, path).json(&body)
    }

    pub fn delete(&self, path: &str) -> Call {
        self.call(Method::DELETE, path)
    }

    pub fn call(&self, method: Method, path: &str) -> Call {
        let request = self.client.request(method, format!("{}{path}", self.base_url));
        Call { request, token: Some(ADMIN_TOKEN.into()) }
    }

    /// Sends an event as Stripe would, expects it to be acknowledged, and returns the answer.
    pub async fn deliver(&self, event: &Value) -> Value {
        self.webhook(stripe::body(event)).await.ok()
    }

    pub async fn deliver_all(&self, events: impl IntoIterator<Item = &Value>) {
        for event in events {
            self.deliver(event).await;
        }
    }

    /// Any bytes for the webhook route, correctly signed.
    pub fn webhook(&self, body: impl Into<Vec<u8>>) -> Call {
        let body = body.into();
        let signature = stripe::sign(&body, WEBHOOK_SECRET, stripe::now());
        self.call(Method::POST, "/webhooks/stripe")
            .anonymous()
            .header("stripe-signature", &signature)
            .body(body)
    }

    /// The subject's active features, now or at a Unix time, as an object: `{"seats": 5, ...}`.
    pub async fn access(&self, subject: &str, at: impl Into<Option<i64>>) -> Value {
        let query = at.into().map(|at| format!("?at={}", stripe::rfc3339(at))).unwrap_or_default();
        let path = format!("/v1/subjects/{}/entitlements{query}", escape(subject));
        let answer = self.get(&path).service().await.ok();
        let rows = answer["entitlements"].as_array().expect("a list of entitlements");
        let active = rows.iter().filter(|row| row["status"] == "active");
        active.map(|row| (row["key"].as_str().expect("a key"), row["value"].clone())).collect()
    }
}

impl Call {
    pub fn service(self) -> Self {
        self.token(SERVICE_TOKEN)
    }

    /// Any bearer token, an end user's API key for instance.
    pub fn token(self, token: &str) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    pub fn anonymous(self) -> Self {
        Self { token: None, ..self }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        self.with(|request| request.header(name, value))
    }

    pub fn json(self, body: &Value) -> Self {
        self.body(body.to_string())
    }

    /// Any bytes, labelled as JSON.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        self.header("content-type", "application/json").with(|request| request.body(body.into()))
    }

    /// Anything else that reqwest can do, such as a time-out or another type of body.
    pub fn with(self, change: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Self {
        Self { request: change(self.request), token: self.token }
    }

    /// For a node that may be away; plain `.await` panics then.
    pub async fn try_send(self) -> reqwest::Result<Reply> {
        http::try_send(self.into_request()).await
    }

    /// For an answer that is not to be held in memory.
    pub fn into_request(self) -> RequestBuilder {
        match self.token {
            Some(token) => self.request.bearer_auth(token),
            None => self.request,
        }
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(http::send(self.into_request()))
    }
}
