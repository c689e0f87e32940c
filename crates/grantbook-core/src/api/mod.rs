//! The requests and answers of the HTTP API, which are also the library's answers.
//!
//! Every type here can gain fields. Build a request from `Default` or its constructor, and set the rest.

macro_rules! answers {
    ($($(#[$meta:meta])+ pub struct $name:ident $fields:tt)+) => {$(
        $(#[$meta])+
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[non_exhaustive]
        pub struct $name $fields
    )+};
}

// A misspelt field must not be passed over: `end_at` for `ends_at` would give access for ever.
macro_rules! requests {
    ($($(#[$meta:meta])+ pub struct $name:ident $fields:tt)+) => {$(
        $(#[$meta])+
        #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name $fields
    )+};
}

macro_rules! choices {
    ($($(#[$meta:meta])+ pub enum $name:ident { $($(#[$doc:meta])+ $variant:ident = $text:literal,)+ })+) => {$(
        $(#[$meta])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$doc])+ #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            /// Its name in JSON.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }
    )+};
}

mod access;
mod keys;
mod teams;
mod usage;

pub use self::access::*;
pub use self::keys::*;
pub use self::teams::*;
pub use self::usage::*;

/// The answer to a write.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "Written{T}"))]
#[non_exhaustive]
pub struct Written<T> {
    /// The write's position in the log. A read that carries it as `min_seq` sees the write.
    pub seq: u64,
    /// The rest of the answer.
    #[serde(flatten)]
    pub value: T,
}

/// One page of a list.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "{T}Page"))]
#[non_exhaustive]
pub struct Page<T> {
    /// The rows.
    pub data: Vec<T>,
    /// What gives the next page. None on the last.
    pub next_cursor: Option<String>,
}

impl<T> Page<T> {
    /// A page of these rows.
    pub fn new(data: Vec<T>, next_cursor: Option<String>) -> Self {
        Self { data, next_cursor }
    }
}

answers! {
    /// Names what a write made or changed.
    pub struct Named {
        /// Its id.
        pub id: crate::Id,
    }
}
