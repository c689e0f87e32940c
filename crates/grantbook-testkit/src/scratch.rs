//! Temporary folders that go away even when the test process is killed, or never drops them.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::LazyLock;

use tempfile::TempDir;

/// An empty folder, removed on drop or when the test process ends.
#[derive(Debug)]
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new(name: &str) -> Self {
        Self(open_folder(&ROOT.0, name))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    /// Writes a file and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        fs::write(&path, content).unwrap_or_else(|error| panic!("writing {}: {error}", path.display()));
        path
    }
}

/// Servers may still be writing as they die, so the folder is removed again after they have.
const SWEEP: &str = r#"sleep 1; rm -rf "$1"; sleep 3; rm -rf "$1""#;

static ROOT: LazyLock<(PathBuf, Child)> = LazyLock::new(|| {
    let root = open_folder(&std::env::temp_dir(), "grantbook-test").keep();
    let watchdog = crate::process::watchdog(SWEEP, root.as_os_str());
    (root, watchdog)
});

/// Others may pass through it, since under root some servers run as another user.
fn open_folder(parent: &Path, name: &str) -> TempDir {
    let folder = TempDir::with_prefix_in(format!("{name}-"), parent).expect("a temporary folder");
    fs::set_permissions(folder.path(), Permissions::from_mode(0o711)).expect("setting its mode");
    folder
}
