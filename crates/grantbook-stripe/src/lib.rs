#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

#[cfg(feature = "api")]
mod api;
pub mod signature;

#[cfg(feature = "api")]
pub use api::{Api, ApiConfig, ApiError, Listing, MeterReceipt, Page, livemode_of_key};
