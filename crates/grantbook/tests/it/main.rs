//! End-to-end tests: the real binary, against real servers on loopback.

mod console;
mod support;
