//! Following the log, with a projection of your own.

use std::time::Duration;

use grantbook_core::{Digest, Event, Projection};
use serde::{Deserialize, Serialize};

use crate::client::transport::Request;
use crate::{Call, Client, Error, Result};

const WAIT_SECONDS_MAX: u64 = 60;
/// Short enough for the usual idle time-outs of proxies.
const FOLLOW_WAIT: Duration = Duration::from_secs(20);

/// A place in one particular log; the default is its start. Store it, with serde, together with what you
/// folded up to it, and go on from there after a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    seq: u64,
    /// The last position whose hash is known. It is short of `seq` after a projection refused part of a page.
    hash_seq: u64,
    hash: Digest,
}

/// A stretch of the log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Events {
    /// At most 1,000 events, in order and without gaps.
    pub data: Vec<Event>,
    /// Where to go on from.
    pub position: Position,
    /// The log's last position, as the server knew it.
    pub head: u64,
}

#[derive(Deserialize)]
struct Page {
    data: Vec<Event>,
    seq: u64,
    hash: Digest,
    head: u64,
}

impl Position {
    /// The last event before this place; 0 at the start.
    pub fn seq(&self) -> u64 {
        self.seq
    }
}

/// The log. It needs the `read` scope, and a credential that is not confined.
impl Client {
    /// The events after a position, or [`Error::Diverged`] if the log no longer holds it.
    pub fn events(&self, after: Position) -> Call<Events> {
        Call::new(self, Ok(request(after.hash_seq, &after.hash)), async move |client, request| {
            let Page { mut data, seq, hash, head } = client.json(&request).await.map_err(diverged)?;
            data.retain(|event| event.seq > after.seq);
            Ok(Events { data, position: Position { seq: seq.max(after.seq), hash_seq: seq, hash }, head })
        })
    }

    /// Gives `projection` the next events, moves `position` past them, and says how many more there are.
    /// With none, it waits up to 20 s for one. Call it in a loop.
    ///
    /// Whatever happens, cancellation too, `position` stands just after the last event that was applied.
    pub async fn follow(
        &self,
        projection: &mut (impl Projection<Error: Into<Box<dyn std::error::Error + Send + Sync>>> + ?Sized),
        position: &mut Position,
    ) -> Result<u64> {
        let events = self.events(*position).wait(FOLLOW_WAIT).await?;
        for event in &events.data {
            projection.apply(event).map_err(|error| Error::Projection(error.into().into()))?;
            position.seq = event.seq;
        }
        *position = events.position;
        Ok(events.head.saturating_sub(position.seq))
    }
}

impl Call<Events> {
    /// With nothing new, waits this long for an event: whole seconds, up to 60.
    pub fn wait(self, wait: Duration) -> Self {
        self.with(|request| hold(request, wait))
    }
}

pub(crate) fn request(after: u64, hash: &Digest) -> Request {
    let query = vec![("after", after.to_string()), ("hash", hash.to_string())];
    Request { query, ..Request::get("/v1/events") }
}

pub(crate) fn hold(request: &mut Request, wait: Duration) {
    request.held = Duration::from_secs(wait.as_secs().min(WAIT_SECONDS_MAX));
    request.set("wait", request.held.as_secs());
}

fn diverged(error: Error) -> Error {
    if matches!(error, Error::Refused { status: 409, .. }) { Error::Diverged } else { error }
}
