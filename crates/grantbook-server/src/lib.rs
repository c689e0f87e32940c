#![doc = include_str!("../README.md")]

mod app;
mod auth;
mod console;
mod doctor;
mod error;
mod heal;
mod http;
mod openapi;
mod reconcile;
mod routes;
mod telemetry;

pub use self::app::{App, Settings};
pub use self::http::listen::serve;
pub use self::openapi::openapi;
pub use self::routes::{public_router, router};
pub use self::telemetry::install_metrics;
