//! Reads a request's body within bounds of size, time and memory.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::app::App;
use crate::auth::Caller;
use crate::error::{ApiResult, ErrorCode};

/// Stripe's largest events are a few hundred kilobytes.
pub(crate) const BODY_BYTES_MAX: usize = 2 << 20;
/// Bodies that one listener holds at once for callers with no credential, such as webhooks not yet verified.
pub(crate) const ANONYMOUS_BYTES_MAX: usize = 64 << 20;
/// The start of each body counts against no budget, so ordinary calls and webhooks get through whatever others send.
/// The limit on connections bounds it.
const FREE_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(crate) struct RequestBody {
    pub bytes: Vec<u8>,
    /// One permit of each budget.
    room: Vec<OwnedSemaphorePermit>,
}

impl RequestBody {
    fn reserve(&mut self, budgets: Vec<Arc<Semaphore>>, bytes: usize) -> ApiResult<()> {
        for (index, budget) in budgets.into_iter().enumerate() {
            let room = budget.try_acquire_many_owned(bytes as u32);
            let room =
                room.map_err(|_| ErrorCode::Overloaded.with("too many large requests are under way"))?;
            match self.room.get_mut(index) {
                Some(held) => held.merge(room),
                None => self.room.push(room),
            }
        }
        Ok(())
    }
}

/// The budgets that a caller's bodies count against. `anonymous` is the listener's, for routes with no credential.
fn budgets(app: &App, caller: &Caller, anonymous: &Arc<Semaphore>) -> Vec<Arc<Semaphore>> {
    match &caller.confined_to {
        Some(organisation) => {
            vec![app.body_bytes_by_organisation.get(organisation), app.confined_body_bytes.clone()]
        }
        None if caller.actor.is_empty() => vec![anonymous.clone()],
        None => vec![app.body_bytes.clone()],
    }
}

pub(crate) async fn read(
    app: &App,
    caller: &Caller,
    anonymous: &Arc<Semaphore>,
    mut body: Body,
) -> ApiResult<RequestBody> {
    let mut received = RequestBody::default();
    if body.is_end_stream() {
        return Ok(received);
    }
    let too_large =
        || ErrorCode::TooLarge.with(format!("the body is larger than {} MiB", BODY_BYTES_MAX >> 20));
    if body.size_hint().lower() > BODY_BYTES_MAX as u64 {
        return Err(too_large());
    }
    // One buffer that doubled would take twice the memory, in bursts that hold up other requests.
    let mut later_parts: Vec<Vec<u8>> = Vec::new();
    let mut length = 0;
    let gather = async {
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| ErrorCode::BadRequest.with("the body was cut short"))?;
            let Some(data) = frame.data_ref() else { continue };
            length += data.len();
            if length > BODY_BYTES_MAX {
                return Err(too_large());
            }
            // Counted as it arrives, so that a client cannot reserve memory by promising a body.
            let counted = length.saturating_sub(FREE_BYTES).min(data.len());
            if counted > 0 {
                received.reserve(budgets(app, caller, anonymous), counted)?;
            }
            match later_parts.last_mut().unwrap_or(&mut received.bytes) {
                part if part.len() < FREE_BYTES => part.extend_from_slice(data),
                _ => later_parts.push(data.to_vec()),
            }
        }
        Ok(())
    };
    let late = |_| ErrorCode::BadRequest.with(format!("the body did not arrive within {BODY_TIMEOUT:?}"));
    tokio::time::timeout(BODY_TIMEOUT, gather).await.map_err(late)??;
    received.bytes.reserve_exact(length - received.bytes.len());
    later_parts.iter().for_each(|part| received.bytes.extend_from_slice(part));
    Ok(received)
}

/// 400 for what is not JSON, and 422, naming the field, for JSON with a wrong value.
pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> ApiResult<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let first = bytes.trim_ascii_start().first();
    let error = match serde_json::from_slice(bytes) {
        Ok(value) if first == Some(&b'{') => return Ok(value),
        parsed => parsed.err(),
    };
    if let Err(error) = serde_json::from_slice::<serde::de::IgnoredAny>(bytes) {
        return Err(ErrorCode::BadRequest.with(format!("the body is not JSON: {error}")));
    }
    // Tracking the path is slow, so it is done only to word an error.
    let located =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(bytes)).err();
    Err(ErrorCode::InvalidValue.with(match (first, located, error) {
        (Some(b'{'), Some(located), _) if located.path().iter().next().is_some() => {
            format!("`{}`: {}", located.path(), located.inner())
        }
        (Some(b'{'), _, Some(error)) => error.to_string(),
        _ => "the body must be a JSON object".to_owned(),
    }))
}
