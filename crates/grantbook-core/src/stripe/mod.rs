//! Stripe's payloads, of any API version since 2014, read by their shape into facts.

mod facts;
mod objects;
pub(crate) mod prune;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
pub(crate) mod read;
mod subscription;

pub use self::facts::*;
pub use self::read::NotJson;
pub(crate) use self::read::{Reading, read_event, read_fetched};
