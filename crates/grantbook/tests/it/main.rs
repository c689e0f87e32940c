//! End-to-end tests: the real binary, against real servers on loopback.

mod console;
mod deploy;
mod edge_vectors;
mod gateways;
mod support;
mod typescript;
