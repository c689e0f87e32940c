//! Child processes that cannot outlive the test process.
//!
//! Each one joins the process group of a watchdog: a shell that reads a pipe from the test process and,
//! when that closes for whatever reason, kills its whole group.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

pub use nix::sys::signal::Signal;
use nix::sys::signal::{kill, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use crate::scratch::Scratch;
use crate::wait::{Deadline, PATIENCE};

/// A running program whose output goes to a log file. Dropping it kills it and its children.
#[derive(Debug)]
pub struct Process {
    name: String,
    child: Child,
    watchdog: Child,
    farewell: Signal,
    log: PathBuf,
}

/// What a finished program left.
#[derive(Clone, Debug)]
pub struct Output {
    /// The exit code, or -1 after a signal.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a program to its end, with `input` on its standard input.
pub async fn run(mut command: Command, input: &[u8]) -> Output {
    let scratch = Scratch::new("run");
    let stdout = scratch.join("stdout");
    command.stdin(File::open(scratch.write("stdin", input)).expect("the input")).stdout(append(&stdout));
    let mut process = Process::launch(command, &scratch.join("stderr"), Signal::SIGKILL);
    let status = process.exit_within(PATIENCE * 6).await.code().unwrap_or(-1);
    Output { status, stdout: read(&stdout), stderr: process.logs() }
}

impl Output {
    /// Panics unless the program succeeded.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 0, "the program failed:\n{}{}", self.stdout, self.stderr);
        self
    }

    /// Standard output, parsed.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("not JSON ({error}): {self:?}"))
    }
}

impl Process {
    /// Starts `command`, appending both of its output streams to `log`.
    pub fn spawn(command: Command, log: &Path) -> Self {
        Self::spawn_with_farewell(command, log, Signal::SIGKILL)
    }

    /// For a program that must be sent `farewell` before it is killed, to free what the kernel would not.
    pub fn spawn_with_farewell(mut command: Command, log: &Path, farewell: Signal) -> Self {
        command.stdin(Stdio::null()).stdout(append(log));
        Self::launch(command, log, farewell)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn logs(&self) -> String {
        read(&self.log)
    }

    /// Signals the program alone, not its children. Does nothing once it has exited.
    pub fn signal(&mut self, signal: Signal) {
        if self.exited().is_none() {
            kill(pid(&self.child), signal).expect("signalling a child");
        }
    }

    /// Sends `signal` and waits for the exit.
    pub async fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.exit_within(PATIENCE * 2).await
    }

    pub fn exited(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("asking after a child")
    }

    pub async fn exit_within(&mut self, limit: Duration) -> ExitStatus {
        let mut deadline = Deadline::after(limit);
        loop {
            if let Some(status) = self.exited() {
                return status;
            }
            assert!(deadline.pause().await, "{} did not exit in {limit:?}:\n{}", self.name, self.logs());
        }
    }

    /// Polls `ready` until it is true, or gives the exit status if the program ends first.
    pub async fn ready_or_exit<F: Future<Output = bool>>(
        &mut self,
        limit: Duration,
        mut ready: impl FnMut() -> F,
    ) -> Result<(), ExitStatus> {
        let mut deadline = Deadline::after(limit);
        while !tokio::time::timeout(PATIENCE, ready()).await.unwrap_or(false) {
            if let Some(status) = self.exited() {
                return Err(status);
            }
            assert!(deadline.pause().await, "{} was not ready in {limit:?}:\n{}", self.name, self.logs());
        }
        Ok(())
    }

    /// Polls `ready` until it is true; panics with the log if the program ends first.
    pub async fn ready<F: Future<Output = bool>>(&mut self, limit: Duration, ready: impl FnMut() -> F) {
        if let Err(status) = self.ready_or_exit(limit, ready).await {
            panic!("{} ended while starting ({status}):\n{}", self.name, self.logs());
        }
    }

    /// Waits until the program accepts connections.
    pub async fn listening(&mut self, address: SocketAddr) {
        self.ready(PATIENCE * 2, || async move { tokio::net::TcpStream::connect(address).await.is_ok() })
            .await;
    }

    fn launch(mut command: Command, log: &Path, farewell: Signal) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let signal_name = farewell.as_str().trim_start_matches("SIG");
        let watchdog = watchdog(r#"kill -s "$1" 0; sleep 2; kill -s KILL 0"#, signal_name.as_ref());
        command.stderr(append(log)).process_group(pid(&watchdog).as_raw());
        let child = command.spawn().unwrap_or_else(|error| panic!("starting {name}: {error}"));
        Self { name, child, watchdog, farewell, log: log.to_owned() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.farewell);
        let end = Instant::now() + Duration::from_secs(2);
        while self.farewell != Signal::SIGKILL && self.exited().is_none() && Instant::now() < end {
            std::thread::sleep(Duration::from_millis(5));
        }
        // The watchdog has not been reaped, so its group id cannot have been given to anyone else.
        let _ = killpg(pid(&self.watchdog), Signal::SIGKILL);
        let _ = self.child.wait();
        let _ = self.watchdog.wait();
    }
}

/// Starts a shell that runs `script` once this process has gone. Its own group keeps Ctrl-C from it.
pub(crate) fn watchdog(script: &str, argument: &OsStr) -> Child {
    Command::new("sh")
        .args(["-c", &format!("trap '' HUP INT QUIT TERM; read -r line; {script}"), "watchdog"])
        .arg(argument)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
        .expect("starting a watchdog")
}

fn pid(child: &Child) -> Pid {
    Pid::from_raw(child.id().cast_signed())
}

fn append(path: &Path) -> File {
    File::options().create(true).append(true).open(path).expect("a log file")
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
