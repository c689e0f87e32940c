//! The private PostgreSQL of `grantbook dev`.

use std::fs::{self, File, Permissions};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, User};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::{ExposeSecret, SecretString};
use tokio::io::AsyncWriteExt;
use tokio::process::Child;
use tokio::time::{sleep, timeout};

use super::folder::{Folder, POLL, SHUTDOWN, absent_is_fine, hand_over};
use super::programs::{Programs, Search};

/// A running server: loopback only, behind a password, with fsync on. Dropping it asks it to stop.
pub struct PrivatePostgres {
    server: Server,
    url: SecretString,
    _folder: Folder,
}

const ROLE: &str = "grantbook";

impl PrivatePostgres {
    /// Starts the server in `data_dir`, making its database first if need be. `password` replaces any
    /// earlier one.
    pub async fn start(data_dir: &Path, password: &str) -> Result<Self> {
        Self::start_with(&Search::from_env(), data_dir, password).await
    }

    /// The connection URL, password included.
    pub fn url(&self) -> String {
        self.url.expose_secret().to_owned()
    }

    /// Ends open sessions, and returns once the server has shut down.
    pub async fn stop(mut self) {
        for signal in [Signal::SIGINT, Signal::SIGQUIT] {
            self.server.signal(signal);
            if timeout(SHUTDOWN, self.server.0.wait()).await.is_ok() {
                return;
            }
        }
    }

    async fn start_with(search: &Search, data_dir: &Path, password: &str) -> Result<Self> {
        let folder = Folder::lock(data_dir).await?;
        folder.end_orphans().await?;
        let user = folder.server_user()?;
        let version = fs::read_to_string(folder.path.join("data/PG_VERSION")).ok();
        let major = version.map(|text| text.trim().parse()).transpose().context("PG_VERSION is damaged")?;
        let programs = search.find(major, user.as_ref()).await?;
        if major.is_none() {
            create_database(&folder, &programs, user.as_ref()).await?;
        }
        set_password(&folder, &programs, password).await?;
        let (server, port) = serve(&folder, &programs).await?;
        let password = utf8_percent_encode(password, NON_ALPHANUMERIC);
        let url = format!("postgres://{ROLE}:{password}@127.0.0.1:{port}/postgres?sslmode=disable");
        Ok(Self { server, url: url.into(), _folder: folder })
    }
}

/// The server process, which is asked to stop when this is dropped, even half-way through a start.
struct Server(Child);

impl Server {
    fn signal(&self, signal: Signal) {
        if let Some(id) = self.0.id() {
            // Fails only if it has exited already.
            let _ = kill(Pid::from_raw(id.cast_signed()), signal);
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.signal(Signal::SIGINT);
    }
}

/// Works under another name, so that an interrupted run is never taken for a database.
async fn create_database(folder: &Folder, programs: &Programs, user: Option<&User>) -> Result<()> {
    let draft = folder.path.join("data.new");
    absent_is_fine(fs::remove_dir_all(&draft))?;
    fs::create_dir(&draft)?;
    if let Some(user) = user {
        hand_over(&draft, user)?;
    }
    let mut initdb = folder.command(programs, "initdb", "data.new")?;
    initdb.args(["--username", ROLE, "--auth=reject", "--encoding=UTF8", "--no-locale", "--no-instructions"]);
    ensure!(initdb.status().await?.success(), folder.failure("could not make its database"));
    let data = folder.path.join("data");
    fs::rename(draft, &data)
        .with_context(|| format!("{} is in the way, and is no database", data.display()))?;
    Ok(File::open(&folder.path)?.sync_all()?)
}

/// Single-user mode asks for no password, so losing the old one never locks the data away. The new
/// one goes through a pipe: it is in no file and on no command line.
async fn set_password(folder: &Folder, programs: &Programs, password: &str) -> Result<()> {
    let mut command = folder.command(programs, "postgres", "data")?;
    command.args(["--single", "--exit_on_error=on", "--log_min_error_statement=panic", "postgres"]);
    let mut session = command.stdin(Stdio::piped()).spawn()?;
    let escaped: String = password.chars().map(|c| format!("\\U{:08x}", u32::from(c))).collect();
    if let Some(mut input) = session.stdin.take() {
        // If it has died, its status and log say more than a broken pipe would.
        let _ = input.write_all(format!("ALTER ROLE {ROLE} PASSWORD E'{escaped}'\n").as_bytes()).await;
    }
    ensure!(session.wait().await?.success(), folder.failure("could not open its database"));
    Ok(())
}

async fn serve(folder: &Folder, programs: &Programs) -> Result<(Server, u16)> {
    let rules = folder.path.join("pg_hba.conf");
    fs::write(&rules, "host all all 127.0.0.1/32 scram-sha-256\n")?;
    fs::set_permissions(&rules, Permissions::from_mode(0o644))?;
    let mut hba_file = std::ffi::OsString::from("--hba_file=");
    hba_file.push(folder.server_path.join("pg_hba.conf"));

    // Last time's port if it is free, so that a connection saved in a SQL tool keeps working.
    let mut wanted = fs::read_to_string(folder.path.join("port")).ok().and_then(|text| text.parse().ok());
    // A port that was free can be taken before the server binds it.
    for _ in 0..3 {
        let free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.local_addr();
        let port = free(wanted.take().unwrap_or(0)).or_else(|_| free(0))?.port();
        let mut command = folder.command(programs, "postgres", "data")?;
        // No Unix socket, whose path would be limited to about 100 bytes. A process group of its
        // own, so that after Ctrl-C it is still there while grantbook finishes its writes.
        command.args(["-h", "127.0.0.1", "-k", "", "-p", &port.to_string()]).arg(&hba_file).process_group(0);
        let mut server = Server(command.spawn()?);
        while server.0.try_wait()?.is_none() {
            if folder.pid_file().lines().nth(7).is_some_and(|status| status.trim() == "ready") {
                fs::write(folder.path.join("port"), port.to_string())?;
                return Ok((server, port));
            }
            sleep(POLL).await;
        }
    }
    bail!(folder.failure("did not start"))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::MetadataExt;

    use grantbook_testkit::process::{self, Output, Process};
    use grantbook_testkit::{Scratch, tools, wait};
    use tokio::process::Command;

    use super::*;

    async fn psql(url: &str, sql: &str) -> Output {
        let mut command = tools::bare(tools::postgres("psql"));
        command.args(["-XAtqw", "--dbname", url, "--command", sql]);
        process::run(command, b"").await
    }

    async fn start(data_dir: &Path, password: &str) -> Result<PrivatePostgres> {
        let search = Search::only(tools::postgres("initdb").parent().unwrap());
        PrivatePostgres::start_with(&search, data_dir, password).await
    }

    async fn start_with_a_row(data_dir: &Path, password: &str) -> PrivatePostgres {
        let postgres = start(data_dir, password).await.unwrap();
        psql(&postgres.url(), "CREATE TABLE notes AS SELECT 'kept' AS text").await.ok();
        postgres
    }

    async fn assert_reopens(data_dir: &Path, password: &str) {
        let postgres = start(data_dir, password).await.unwrap();
        assert_eq!(psql(&postgres.url(), "SELECT text FROM notes").await.ok().stdout, "kept\n");
        postgres.stop().await;
    }

    /// What `kill -9` does to grantbook: its files close, and nothing is told to stop.
    fn abandon(mut postgres: PrivatePostgres) -> Child {
        let mut stand_in = Command::new("true").spawn().unwrap();
        std::mem::swap(&mut postgres.server.0, &mut stand_in);
        stand_in
    }

    #[tokio::test]
    async fn keeps_its_data_behind_a_password_in_a_closed_folder_with_an_awkward_path() {
        let scratch = Scratch::new("dev");
        let home = scratch.join("home");
        fs::create_dir(&home).unwrap();
        fs::set_permissions(&home, Permissions::from_mode(0o700)).unwrap();
        let data_dir = home.join("it's my \"data\" $HOME").join("long".repeat(50));
        let postgres = start_with_a_row(&data_dir, "p@ss' \\wörd/").await;

        let settings = "SELECT current_setting('fsync'), current_setting('listen_addresses')";
        assert_eq!(psql(&postgres.url(), settings).await.ok().stdout, "on|127.0.0.1\n");
        let refused = psql(&postgres.url().replace(":p%40", ":x"), "SELECT 1").await;
        assert!(refused.stderr.contains("password authentication failed"), "{refused:?}");
        let second = start(&data_dir, "other").await.err().unwrap();
        assert!(second.to_string().starts_with("another `grantbook dev` is using"), "{second}");

        postgres.stop().await;
        assert!(!data_dir.join("postgres/data/postmaster.pid").exists());
        assert_reopens(&data_dir, "a new password").await;
        assert_eq!(fs::metadata(&home).unwrap().mode() & 0o777, 0o700);
    }

    #[tokio::test]
    async fn replaces_a_server_that_outlived_grantbook() {
        let scratch = Scratch::new("dev");
        let mut orphan = abandon(start_with_a_row(scratch.path(), "secret").await);
        assert!(orphan.try_wait().unwrap().is_none());
        assert_reopens(scratch.path(), "secret").await;
        assert!(orphan.wait().await.unwrap().success());
    }

    #[tokio::test]
    async fn recovers_from_a_crash_and_spares_the_process_that_now_has_the_pid() {
        let scratch = Scratch::new("dev");
        let mut server = abandon(start_with_a_row(scratch.path(), "secret").await);
        let pid = server.id().unwrap().to_string();
        server.kill().await.unwrap();

        let mut sleeper = tools::bare("sleep");
        sleeper.arg("600");
        let mut bystander = Process::spawn(sleeper, &scratch.join("bystander"));
        let pid_file = scratch.join("postgres/data/postmaster.pid");
        let stale = fs::read_to_string(&pid_file).unwrap().replacen(&pid, &bystander.id().to_string(), 1);
        fs::write(pid_file, stale).unwrap();

        assert_reopens(scratch.path(), "secret").await;
        assert!(bystander.exited().is_none());
    }

    #[tokio::test]
    async fn an_interrupted_first_run_starts_over_and_a_drop_stops_the_server() {
        let scratch = Scratch::new("dev");
        fs::create_dir_all(scratch.join("postgres/data.new")).unwrap();
        scratch.write("postgres/data.new/PG_VERSION", "15\n");
        drop(start_with_a_row(scratch.path(), "secret").await);
        wait::until("the server has stopped", async || {
            !scratch.join("postgres/data/postmaster.pid").exists()
        })
        .await;
    }
}
