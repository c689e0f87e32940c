#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod access;
pub mod api;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
mod book;
mod catalog;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
mod decide;
mod digest;
pub mod event;
mod id;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
mod inspect;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
mod log;
#[allow(missing_docs, reason = "`engine` alone exports what is undocumented here")]
mod project;
pub mod stripe;
mod text;
mod time;
mod usage;
mod value;

pub use self::access::Lens;
pub use self::book::{ApplyError, Book, Mode, Projection};
pub use self::catalog::{Catalog, CatalogError};
pub use self::digest::Digest;
pub use self::event::{Action, Event};
pub use self::id::Id;
pub use self::log::{ExportError, ExportReader};
pub use self::time::{Interval, Period, Timestamp};
pub use self::value::Value;

/// What grantbook's other crates need of this one. It is no part of the public interface, and changes without notice.
#[doc(hidden)]
pub mod engine {
    pub use crate::book::rows::{Allowed, Pass, PassKind};
    pub use crate::book::snapshot::{
        Assembler, CHECKPOINT_VERSION, Part, RULES_VERSION, parts, replica_event, replica_parts,
    };
    pub use crate::book::{Changes, Touched, mirror, take_changes, track};
    pub use crate::id::{ID_BYTES_MAX, UNLINKED_PREFIX, is_valid_id};
    pub use crate::log::{ExportHeader, LOG_FORMAT, LogRow, next_row};
    pub use crate::stripe::prune::redact;
    pub use crate::stripe::read::{EVENT_TYPES, Reading};
    pub use crate::text::decode_text;
    pub use crate::time::parse_duration_seconds;

    pub mod decide {
        pub use crate::decide::*;
    }

    pub mod inspect {
        pub use crate::inspect::*;
    }

    pub mod project {
        pub use crate::project::*;
    }
}
