//! A real Redis for one test.

use std::net::SocketAddr;

use redis::FromRedisValue;
use serde_json::Value;

use crate::port::Port;
use crate::process::{Process, Signal};
use crate::scratch::Scratch;
use crate::tools;

/// Keeps nothing on disk, so it comes back empty from [`Redis::kill`].
pub struct Redis {
    process: Process,
    port: Port,
    scratch: Scratch,
}

impl Redis {
    pub async fn start() -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("redis"));
        Self { process: launch(&port, &scratch).await, port, scratch }
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address())
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub async fn get(&self, key: &str) -> Option<String> {
        self.command(&["GET", key]).await
    }

    /// The key's value, parsed; panics if it is there but is not JSON.
    pub async fn get_json(&self, key: &str) -> Option<Value> {
        Some(serde_json::from_str(&self.get(key).await?).expect("a JSON value"))
    }

    pub async fn set(&self, key: &str, value: &str) {
        self.command(&["SET", key, value]).await
    }

    pub async fn delete(&self, key: &str) {
        self.command(&["DEL", key]).await
    }

    /// Every key, sorted.
    pub async fn keys(&self) -> Vec<String> {
        let mut keys: Vec<String> = self.command(&["KEYS", "*"]).await;
        keys.sort();
        keys
    }

    /// Runs any command; panics if Redis refuses it.
    pub async fn command<T: FromRedisValue>(&self, words: &[&str]) -> T {
        let client = redis::Client::open(self.url()).expect("a Redis URL");
        let patient =
            redis::AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut connection =
            client.get_multiplexed_async_connection_with_config(&patient).await.expect("connecting to Redis");
        let reply = redis::Cmd::new().arg(words).query_async(&mut connection).await;
        reply.unwrap_or_else(|error| panic!("{words:?}: {error}"))
    }

    pub async fn kill(&mut self) {
        self.process.end(Signal::SIGKILL).await;
    }

    /// Starts a killed server on the same port.
    pub async fn start_again(&mut self) {
        assert!(self.process.exited().is_some(), "Redis is still running");
        self.process = launch(&self.port, &self.scratch).await;
    }
}

async fn launch(port: &Port, scratch: &Scratch) -> Process {
    let mut command = tools::bare(tools::program("redis-server"));
    command.args(["--bind", "127.0.0.1", "--port", &port.number().to_string(), "--save", ""]);
    command.current_dir(scratch.path());
    let mut process = Process::spawn(command, &scratch.join("log"));
    process.listening(port.address()).await;
    process
}
