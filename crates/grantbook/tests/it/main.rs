//! End-to-end tests: the real binary, against real servers on loopback.

mod chaos;
mod cli;
mod console;
mod deploy;
mod dev;
mod edge_vectors;
mod gateways;
mod guarantees;
mod support;
mod typescript;
