#[macro_use]
mod conformance;

mod cloudflare;
mod edge;
mod keycloak;
mod redis;
mod stripe_meter;
mod support;
mod webhook;
