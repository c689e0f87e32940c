//! Tests of the helpers that have logic of their own.

mod postgres;
mod process;
mod proxy;
mod simulator;
mod stripe;
mod workerd;
