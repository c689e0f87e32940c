//! Real nginx and Envoy, started from the text of a configuration.

use std::net::SocketAddr;
use std::process::Command;

use crate::port::Port;
use crate::process::Process;
use crate::scratch::Scratch;
use crate::tools;

/// A running gateway. Its configuration is made by a function of the address that it must listen on.
pub struct Gateway {
    process: Process,
    port: Port,
    _scratch: Scratch,
}

impl Gateway {
    /// `config` gives what goes inside `http { }`, as a file in `conf.d` does.
    pub async fn nginx(config: impl FnOnce(SocketAddr) -> String) -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("nginx"));
        // The built-in paths belong to the system's nginx.
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let folders = folders.map(|kind| format!("{kind}_temp_path {kind};\n")).concat();
        let whole = format!(
            "daemon off;\nmaster_process off;\npid nginx.pid;\nerror_log stderr;\nevents {{}}\n\
             http {{\naccess_log off;\n{folders}{}\n}}\n",
            config(port.address()),
        );
        let mut command = tools::bare(tools::program("nginx"));
        command
            .args(["-e", "stderr", "-p"])
            .arg(scratch.path())
            .arg("-c")
            .arg(scratch.write("nginx.conf", whole));
        Self::start(command, port, scratch).await
    }

    /// `config` gives a whole bootstrap file, in YAML.
    pub async fn envoy(config: impl FnOnce(SocketAddr) -> String) -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("envoy"));
        let mut command = tools::bare(tools::installed("python/bin/envoy"));
        // Hot restart uses shared memory by a fixed name, which would allow one Envoy on the machine.
        command.args(["--disable-hot-restart", "--concurrency", "1", "--log-level", "warn", "--config-path"]);
        command.arg(scratch.write("envoy.yaml", config(port.address())));
        Self::start(command, port, scratch).await
    }

    pub fn url(&self) -> String {
        self.port.url()
    }

    pub fn logs(&self) -> String {
        self.process.logs()
    }

    async fn start(mut command: Command, port: Port, scratch: Scratch) -> Self {
        command.current_dir(scratch.path());
        let mut process = Process::spawn(command, &scratch.join("log"));
        process.listening(port.address()).await;
        Self { process, port, _scratch: scratch }
    }
}
