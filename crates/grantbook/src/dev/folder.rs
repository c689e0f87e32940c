//! The folder of the private PostgreSQL: who holds it, who owns it, and what a crash left in it.
//!
//! It is `<data folder>/postgres`. Only `data` in there belongs to the user who runs the server.
//! Two file locks tell who is alive, which a pid file cannot after a crash or a reboot: `lock` is held
//! by grantbook alone, and `log` by every PostgreSQL process, as they all inherit it.

use std::fs::{self, File, Permissions, TryLockError};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use tokio::process::Command;
use tokio::time::sleep;

use super::programs::Programs;

pub const POLL: Duration = Duration::from_millis(20);
/// How long a clean shutdown may take before it is cut short, which costs a recovery but loses nothing.
pub const SHUTDOWN: Duration = Duration::from_secs(20);
const LOG_MAX_BYTES: u64 = 1 << 20;

pub struct Folder {
    pub path: PathBuf,
    /// The same folder, by a path that the server's user can follow.
    pub server_path: PathBuf,
    log: File,
    _inherited: Option<OwnedFd>,
    _lock: File,
}

impl Folder {
    pub async fn lock(data_dir: &Path) -> Result<Self> {
        let path = std::path::absolute(data_dir)?.join("postgres");
        let open = |name| File::options().create(true).append(true).mode(0o600).open(path.join(name));
        let lock = fs::create_dir_all(&path).and_then(|()| open("lock")).with_context(|| {
            format!("cannot write in {}: run as its owner, or choose another --data-dir", path.display())
        })?;
        // A grantbook that was killed a moment ago may not have let go yet.
        let asked = Instant::now();
        while !try_lock(&lock)? {
            ensure!(
                asked.elapsed() < Duration::from_secs(1),
                "another `grantbook dev` is using {}: stop it, or choose another --data-dir",
                data_dir.display(),
            );
            sleep(POLL).await;
        }
        fs::set_permissions(&path, Permissions::from_mode(0o711))?;
        // The server's user may have no way through the folders above, /root for one. A descriptor that
        // it inherits leads straight here, and opens nothing else to it.
        let descriptors = Path::new("/proc/self/fd");
        let (server_path, inherited) = if Uid::effective().is_root() && descriptors.is_dir() {
            let inherited = nix::unistd::dup(File::open(&path)?)?;
            (descriptors.join(inherited.as_raw_fd().to_string()), Some(inherited))
        } else {
            (path.clone(), None)
        };
        Ok(Self { log: open("log")?, path, server_path, _inherited: inherited, _lock: lock })
    }

    /// Ends whatever a killed grantbook left running, and clears away what that left.
    pub async fn end_orphans(&self) -> Result<()> {
        let asked = Instant::now();
        loop {
            let log_is_held = !try_lock(&self.log)?;
            match self.running_server(log_is_held) {
                Some(pid) => {
                    let _ =
                        kill(pid, if asked.elapsed() < SHUTDOWN { Signal::SIGINT } else { Signal::SIGQUIT });
                }
                // Without their server, its other processes end by themselves.
                None if log_is_held => {}
                None => break,
            }
            ensure!(
                asked.elapsed() < SHUTDOWN * 2,
                "an earlier PostgreSQL will not stop: end the processes that have {} open",
                self.path.join("log").display(),
            );
            sleep(POLL).await;
        }
        if self.log.metadata()?.len() > LOG_MAX_BYTES {
            self.log.set_len(0)?;
        }
        // PostgreSQL would not start if the pid in there had since been given to some other process.
        absent_is_fine(fs::remove_file(self.path.join("data/postmaster.pid")))
    }

    /// The process in the pid file, if it really is this folder's server.
    fn running_server(&self, log_is_held: bool) -> Option<Pid> {
        let pid: i32 = self.pid_file().lines().next()?.parse().ok().filter(|&pid| pid > 1)?;
        let identity = |path: PathBuf| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let is_ours = match identity(format!("/proc/{pid}/cwd").into()) {
            Some(working_folder) => Some(working_folder) == identity(self.path.join("data")),
            None => log_is_held,
        };
        is_ours.then(|| Pid::from_raw(pid))
    }

    /// PostgreSQL will not run as root, which therefore hands the data to someone else.
    pub fn server_user(&self) -> Result<Option<User>> {
        if !Uid::effective().is_root() {
            return Ok(None);
        }
        let data = self.path.join("data");
        let owner = fs::metadata(&data).ok().map(|data| Uid::from_raw(data.uid()));
        if let Some(owner) = owner.filter(|uid| !uid.is_root()).and_then(|uid| User::from_uid(uid).ok()?) {
            return Ok(Some(owner));
        }
        let user =
            ["postgres", "nobody", "daemon"].into_iter().find_map(|name| User::from_name(name).ok()?);
        let user =
            user.context("PostgreSQL cannot run as root: add a user named postgres, or run as another")?;
        if owner.is_some() {
            hand_over(&data, &user)?;
        }
        Ok(Some(user))
    }

    pub fn command(&self, programs: &Programs, name: &str, data: &str) -> Result<Command> {
        let mut command = programs.command(name);
        command
            .env("PGDATA", self.server_path.join(data))
            .stdout(Stdio::null())
            .stderr(self.log.try_clone()?);
        Ok(command)
    }

    pub fn pid_file(&self) -> String {
        fs::read_to_string(self.path.join("data/postmaster.pid")).unwrap_or_default()
    }

    pub fn failure(&self, what: &str) -> String {
        let path = self.path.join("log");
        let log = String::from_utf8_lossy(&fs::read(&path).unwrap_or_default()).into_owned();
        let lines: Vec<&str> = log.lines().collect();
        format!(
            "PostgreSQL {what}. {} ends:\n{}",
            path.display(),
            lines[lines.len().saturating_sub(6)..].join("\n")
        )
    }
}

fn try_lock(file: &File) -> Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error).context("cannot lock a file in the data folder"),
    }
}

pub fn absent_is_fine(removal: std::io::Result<()>) -> Result<()> {
    match removal {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(error.into()),
        _ => Ok(()),
    }
}

/// Gives a folder and all in it to `user`, the folder last, and follows no link.
pub fn hand_over(path: &Path, user: &User) -> Result<()> {
    if fs::symlink_metadata(path)?.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| hand_over(&entry?.path(), user))?;
    }
    lchown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw()))
        .with_context(|| format!("cannot give {} to the user {}", path.display(), user.name))
}
