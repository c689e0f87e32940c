//! Sends one request through async-stripe: paced, counted and retried.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use stripe::StripeError;
use stripe_client_core::{
    CustomizedStripeRequest, RequestBuilder, StripeClient, StripeClientErr, StripeMethod,
};
use tokio::time::Instant;

use super::error::printable;
use super::{ApiConfig, ApiError};

#[derive(Clone)]
pub(super) struct Request {
    /// What the request is about, for errors.
    pub resource: &'static str,
    method: StripeMethod,
    /// Below `/v1`, already escaped.
    path: String,
    parameters: Vec<(&'static str, String)>,
}

pub(super) struct Transport {
    client: stripe::Client,
    pub config: ApiConfig,
    next_turn: Mutex<Instant>,
    reads: AtomicU64,
}

impl Request {
    pub fn get(resource: &'static str, path: impl Into<String>) -> Self {
        Self { resource, method: StripeMethod::Get, path: path.into(), parameters: Vec::new() }
    }

    pub fn post(resource: &'static str, path: &str) -> Self {
        Self { method: StripeMethod::Post, ..Self::get(resource, path) }
    }

    pub fn with(self, name: &'static str, value: impl ToString) -> Self {
        self.with_each(name, [value])
    }

    pub fn with_each(mut self, name: &'static str, values: impl IntoIterator<Item: ToString>) -> Self {
        self.parameters.extend(values.into_iter().map(|value| (name, value.to_string())));
        self
    }

    fn is_read(&self) -> bool {
        matches!(self.method, StripeMethod::Get)
    }

    fn build(&self) -> RequestBuilder {
        let encoded =
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.parameters).finish();
        let mut builder = RequestBuilder::new(self.method, self.path.as_str());
        if !self.is_read() {
            builder.body = Some(encoded);
        } else if !encoded.is_empty() {
            builder.query = Some(encoded);
        }
        builder
    }
}

/// An id as one path segment. `None` for text that a server could read as a move along the path.
pub(super) fn segment(id: &str) -> Option<String> {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
    (!matches!(id, "" | "." | "..")).then(|| utf8_percent_encode(id, ESCAPED).to_string())
}

impl Transport {
    pub fn new(config: ApiConfig) -> Result<Self, ApiError> {
        let client = config.client()?;
        Ok(Self { client, config, next_turn: Mutex::new(Instant::now()), reads: AtomicU64::new(0) })
    }

    pub fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }

    /// async-stripe's own retries have no jitter, and would escape the pace and the count.
    pub async fn send(&self, request: &Request, attempts: u32) -> Result<Bytes, ApiError> {
        let resource = request.resource;
        let mut failed_alone = 0;
        let mut attempt = 0;
        loop {
            attempt += 1;
            let failure = match self.attempt(request).await {
                Ok(body) => return Ok(body),
                Err(failure) => failure,
            };
            // async-stripe drops the status of an error whose body is not Stripe's, so a stand-in's
            // plain 404 looks like a gateway's 502. A route that keeps failing so while another
            // answers is taken to be absent. Stripe itself has every route.
            let foreign = matches!(failure, StripeError::JSONDeserialize(_));
            if foreign && request.is_read() && self.config.api_base.is_some() && self.is_up().await {
                failed_alone += 1;
            } else {
                failed_alone = 0;
            }
            if failed_alone == 2 {
                let message = "it answers other requests, and this one with an error page".to_owned();
                return Err(ApiError::Unsupported { resource, message });
            }
            let error = self.explain(resource, failure);
            if !error.is_transient() || attempt >= attempts {
                return Err(error);
            }
            let longest = self.config.backoff.saturating_mul(1 << (attempt - 1).min(4));
            tokio::time::sleep(longest.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn attempt(&self, request: &Request) -> Result<Bytes, StripeError> {
        self.wait_for_turn().await;
        self.reads.fetch_add(u64::from(request.is_read()), Ordering::Relaxed);
        match request.build().customize::<()>().send(&Untyped(&self.client)).await {
            Err(Reply(reply)) => reply,
            Ok(()) => unreachable!("`Untyped` hands every reply back as its error"),
        }
    }

    async fn is_up(&self) -> bool {
        let reply = self.attempt(&Request::get("customers", "/customers").with("limit", 1)).await;
        matches!(reply, Ok(_) | Err(StripeError::Stripe(_, 403)))
    }

    async fn wait_for_turn(&self) {
        let turn = {
            let mut next = self.next_turn.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            let turn = Instant::now().max(*next);
            *next = turn + Duration::from_secs(1) / self.config.requests_per_second;
            turn
        };
        tokio::time::sleep_until(turn).await;
    }

    fn explain(&self, resource: &'static str, failure: StripeError) -> ApiError {
        let key = &self.config.secret_key;
        let message = match failure {
            StripeError::Stripe(error, status) => return ApiError::from_reply(resource, status, &error, key),
            StripeError::ConfigError(message) => return ApiError::Config(printable(&message, key)),
            StripeError::Timeout => format!("no answer within {:?}", self.config.timeout),
            StripeError::JSONDeserialize(_) => {
                "an error page came from something other than Stripe".to_owned()
            }
            StripeError::ClientError(cause) => format!("the connection failed: {}", printable(&cause, key)),
        };
        ApiError::Transient { resource, status: None, message }
    }
}

/// async-stripe's `send` parses a successful reply into a generated type, but passes a client's
/// error through untouched. This client takes that way out for the reply's bytes.
struct Untyped<'a>(&'a stripe::Client);

struct Reply(Result<Bytes, StripeError>);

impl StripeClient for Untyped<'_> {
    type Err = Reply;

    async fn execute(&self, request: CustomizedStripeRequest) -> Result<Bytes, Reply> {
        Err(Reply(self.0.execute(request).await))
    }
}

impl StripeClientErr for Reply {
    fn deserialize_err(message: impl std::fmt::Display) -> Self {
        Self(Err(StripeError::deserialize_err(message)))
    }
}
