//! The plumbing between a socket and a route's handler.

pub(crate) mod body;
pub(crate) mod call;
pub(crate) mod listen;
pub(crate) mod reply;
pub(crate) mod route;
mod socket;
pub(crate) mod stream;
