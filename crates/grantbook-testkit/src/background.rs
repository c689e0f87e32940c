//! A runtime that outlives every test's own, for servers that must keep answering while a test blocks.

use std::sync::{LazyLock, OnceLock};

use tokio::runtime::{Builder, Runtime};

pub(crate) static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).enable_all().build().expect("a runtime"));

/// A server that the first test to ask for starts, and the whole process then shares.
pub(crate) struct Shared<T>(OnceLock<Result<T, String>>);

impl<T: Send + 'static> Shared<T> {
    pub(crate) const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Blocks until it is up. A failed start is remembered, so that each later test fails at once.
    pub(crate) fn get(&self, start: impl Future<Output = T> + Send + 'static) -> &T {
        let started = self.0.get_or_init(|| {
            // The caller is inside its own runtime, where `block_on` is not allowed.
            let task = RUNTIME.spawn(start);
            let joined = std::thread::spawn(|| RUNTIME.block_on(task)).join().expect("a waiting thread");
            joined.map_err(|error| error.to_string())
        });
        started.as_ref().unwrap_or_else(|error| panic!("the shared server did not start: {error}"))
    }
}
