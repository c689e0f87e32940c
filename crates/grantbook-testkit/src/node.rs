//! One `grantbook` server as a child process, and the ways to talk to it.

mod api;
mod builder;

use std::net::SocketAddr;
use std::ops::Deref;
use std::process::ExitStatus;
use std::time::Duration;

pub use api::{Api, Call};
pub use builder::Builder;

use crate::process::{self, Output, Process, Signal};
use crate::wait::{self, PATIENCE};

pub const ADMIN_TOKEN: &str = "admin-token-for-tests-7c1f09e2b4a85d36";
pub const SERVICE_TOKEN: &str = "service-token-for-tests-52d8a6f1c03e97b4";
pub const WEBHOOK_SECRET: &str = "whsec_for_tests";

/// A running `grantbook serve`. Its HTTP helpers are those of [`Api`]. If the test fails, the end of
/// the node's log is printed.
pub struct Node {
    process: Process,
    api: Api,
    setup: Builder,
}

impl Node {
    /// Starts a node with the usual settings, and waits until it is healthy. In the binary's own tests,
    /// `binary` is `env!("CARGO_BIN_EXE_grantbook")`.
    pub async fn start(binary: &str, database_url: &str, catalog: &str) -> Self {
        Self::builder(binary, database_url).catalog(catalog).start().await
    }

    /// For a node with other settings.
    pub fn builder(binary: &str, database_url: &str) -> Builder {
        Builder::new(binary, database_url)
    }

    /// The helpers alone, to move into a task while this handle kills and restarts the node.
    pub fn api(&self) -> Api {
        self.api.clone()
    }

    pub fn address(&self) -> SocketAddr {
        self.setup.port.address()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Both output streams, of this run and the earlier ones.
    pub fn logs(&self) -> String {
        self.process.logs()
    }

    pub async fn wait_for_log(&self, text: &str) {
        wait::until(&format!("the log says {text:?}"), async || self.logs().contains(text)).await;
    }

    /// Runs the CLI against this node, as the administrator.
    pub async fn cli(&self, arguments: &[&str]) -> Output {
        self.cli_with(arguments, &[], "").await
    }

    /// Like [`Self::cli`], with more (or other) variables and a standard input.
    pub async fn cli_with(&self, arguments: &[&str], env: &[(&str, &str)], input: &str) -> Output {
        let mut command = self.setup.command();
        command.args(arguments).env("GRANTBOOK_URL", self.url()).env("GRANTBOOK_TOKEN", ADMIN_TOKEN);
        command.envs(env.iter().copied());
        process::run(command, input.as_bytes()).await
    }

    /// Writes a file into the folder in which the node and the CLI run, and returns its full path.
    pub fn write_file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        self.setup.scratch.write(name, content).to_string_lossy().into_owned()
    }

    /// `kill -9`.
    pub async fn kill(&mut self) {
        self.process.end(Signal::SIGKILL).await;
    }

    /// Sends SIGTERM and waits for the exit.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.process.end(Signal::SIGTERM).await
    }

    /// SIGSTOP: the node keeps its connections and locks, and does nothing.
    pub fn freeze(&mut self) {
        self.signal(Signal::SIGSTOP);
    }

    /// SIGCONT.
    pub fn thaw(&mut self) {
        self.signal(Signal::SIGCONT);
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.signal(signal);
    }

    pub async fn exit_within(&mut self, limit: Duration) -> ExitStatus {
        self.process.exit_within(limit).await
    }

    /// Kills the node if it still runs, and starts it again on the same port.
    pub async fn restart(&mut self) {
        self.kill().await;
        self.free_faketime_memory();
        self.process = self.setup.launch();
        self.api = Api::new(&self.url());
        self.wait_until_healthy().await;
    }

    /// Like [`Self::restart`], with another catalog file.
    pub async fn restart_with_catalog(&mut self, catalog: &str) {
        self.setup.set_catalog(catalog);
        self.restart().await;
    }

    pub async fn wait_until_healthy(&mut self) {
        if let Err(status) = self.healthy_or_exit().await {
            panic!("the node ended while starting ({status})");
        }
    }

    /// libfaketime names its shared memory after the process, and frees it only at a clean exit.
    fn free_faketime_memory(&self) {
        if self.setup.env.contains_key("FAKETIME") {
            for name in ["faketime_shm", "sem.faketime_sem"] {
                let _ = std::fs::remove_file(format!("/dev/shm/{name}_{}", self.pid()));
            }
        }
    }

    async fn healthy_or_exit(&mut self) -> Result<(), ExitStatus> {
        let api = &self.api;
        let healthy =
            || async { api.get("/healthz").try_send().await.is_ok_and(|reply| reply.status == 200) };
        self.process.ready_or_exit(PATIENCE * 2, healthy).await
    }
}

impl Deref for Node {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.free_faketime_memory();
        if std::thread::panicking() {
            let logs = self.logs();
            let lines: Vec<&str> = logs.lines().collect();
            let tail = lines[lines.len().saturating_sub(40)..].join("\n");
            eprintln!("---- the log of the node at {} ends:\n{tail}", self.address());
        }
    }
}
