use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::unistd::{Uid, User};

use super::{Options, PASSWORD, USER};
use crate::scratch::Scratch;
use crate::{process, tools};

/// A folder for PostgreSQL or PgBouncer, with the user who runs it there: neither will run as root.
pub(super) struct Home {
    scratch: Scratch,
    owner: Option<User>,
}

impl Home {
    pub(super) fn new(name: &str) -> Self {
        let owner = Uid::effective().is_root().then(|| {
            let user = ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok()?);
            user.expect("a user named postgres or nobody")
        });
        let home = Self { scratch: Scratch::new(name), owner };
        home.hand_over(home.scratch.path(), 0o700);
        home
    }

    pub(super) fn join(&self, name: &str) -> PathBuf {
        self.scratch.join(name)
    }

    pub(super) fn write(&self, name: &str, content: &str) {
        self.hand_over(&self.scratch.write(name, content), 0o600);
    }

    /// A command that runs in this folder as its owner.
    pub(super) fn command(&self, program: PathBuf) -> Command {
        let mut command = tools::bare(program);
        command.current_dir(self.scratch.path()).env("HOME", self.scratch.path()).env("LC_ALL", "C");
        if let Some(owner) = &self.owner {
            command.uid(owner.uid.as_raw()).gid(owner.gid.as_raw());
        }
        command
    }

    pub(super) async fn run(&self, program: PathBuf, arguments: &[&str]) {
        let mut command = self.command(program);
        command.args(arguments);
        process::run(command, b"").await.ok();
    }

    /// Makes a cluster in `data`.
    pub(super) async fn init_cluster(&self, tls: bool) {
        self.write("password", PASSWORD);
        let arguments =
            ["-D", "data", "-U", USER, "--pwfile=password", "-E", "UTF8", "--no-locale", "--no-sync"];
        self.run(tools::postgres("initdb"), &arguments).await;
        // SCRAM would cost an unoptimised client tens of milliseconds for each connection.
        let kind = if tls { "hostssl" } else { "host" };
        let rules =
            ["all", "replication"].map(|database| format!("{kind} {database} all 127.0.0.1/32 password\n"));
        self.write("data/pg_hba.conf", &rules.concat());
        if tls {
            self.make_certificates().await;
            self.write("data/postgresql.auto.conf", "ssl = on\n");
        }
    }

    pub(super) fn ca_file(&self, options: &Options) -> Option<PathBuf> {
        options.tls.then(|| self.join("data/ca.crt"))
    }

    /// They go in the data folder, so that a standby gets them with its copy.
    async fn make_certificates(&self) {
        let new = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
        let authority = "-subj /CN=test-ca -keyout ca.key -out data/ca.crt";
        let server = "-subj /CN=localhost -keyout data/server.key -out data/server.crt \
            -CA data/ca.crt -CAkey ca.key -addext basicConstraints=critical,CA:FALSE \
            -addext subjectAltName=DNS:localhost,IP:127.0.0.1";
        for certificate in [authority, server] {
            let arguments: Vec<&str> = new.split(' ').chain(certificate.split(' ')).collect();
            self.run(tools::program("openssl"), &arguments).await;
        }
    }

    fn hand_over(&self, path: &Path, mode: u32) {
        fs::set_permissions(path, Permissions::from_mode(mode)).expect("setting a mode");
        if let Some(owner) = &self.owner {
            chown(path, Some(owner.uid.as_raw()), Some(owner.gid.as_raw())).expect("changing an owner");
        }
    }
}
