//! Detects a likely project for a team: the checkout that `bm` was started in, and the commands that would test it.

mod native;
mod node;
mod proposal;
mod python;

use std::path::{Path, PathBuf};

use proposal::BuildFiles;
pub use proposal::Proposal;

use crate::git::{self, Credentials, LocalRepository, Mirror, Repo, WorkingClone};
use crate::host::LocalTeam;
use crate::util::error::{Context, Result};

/// A git checkout on this machine.
pub struct Checkout {
    pub dir: PathBuf,
    /// The address of its `origin` remote, if it has a usable address.
    pub origin: Option<String>,
}

/// Returns the checkout that holds the current folder.
pub fn current_checkout() -> Option<Checkout> {
    let dir = git::enclosing_checkout(Path::new("."))?;
    // `resolve_url` refuses an address that holds a token, so the token is never shown. For that reason the error is
    // not logged either.
    let origin = WorkingClone::at(&dir)
        .origin()
        .and_then(|url| git::resolve_url(&url))
        .ok();
    Some(Checkout { dir, origin })
}

/// Proposes `setup` and `verify` commands for the repository at `url`.
///
/// It reads the default branch, because that is what members get. Nothing stays on this machine.
pub fn propose_commands(url: &str, credentials: Option<Credentials>) -> Result<Proposal> {
    let scratch_dir = tempfile::tempdir().context(|| "Could not make a temporary folder")?;
    let mirror = Mirror::open(scratch_dir.path(), url, credentials)?;
    mirror.fetch()?;

    let files = read_build_files(&mirror)?;
    Ok(proposal::propose(&files, &is_installed))
}

/// Reads everything at the top of the default branch, and the `CMakeLists.txt` files of the tests.
fn read_build_files(repo: &dyn Repo) -> Result<BuildFiles> {
    let (_, tip) = repo.base()?;
    let mut paths = repo.list_folder(&tip, "")?;
    for folder in ["test", "tests"] {
        for file in repo.files(&tip, folder)? {
            if file.path.ends_with("/CMakeLists.txt") {
                paths.push(file.path);
            }
        }
    }

    let mut files = BuildFiles::default();
    for path in paths {
        let text = repo.read_text(&tip, &path)?;
        files.insert(path, text.unwrap_or_default());
    }
    Ok(files)
}

/// Returns whether the program is on `PATH`.
pub fn is_installed(program: &str) -> bool {
    which::which(program).is_ok()
}

/// If this process runs in a checkout of the mirror's remote, saves that checkout as the operator's own.
pub fn save_operator_checkout(mirror: &Mirror, local_team: &LocalTeam) -> Result<()> {
    // A current folder that has been deleted is in no checkout.
    let Ok(current_dir) = std::env::current_dir() else {
        return Ok(());
    };
    let is_checkout_of_remote =
        |repository: &LocalRepository| repository.is_checkout() && repository.is_or_tracks(mirror.url());
    let Some(checkout) = LocalRepository::enclosing(&current_dir).find(is_checkout_of_remote) else {
        return Ok(());
    };

    // A member's workspace has the same origin, but an agent can write its settings.
    if is_in_private_folder(local_team, checkout.dir()) {
        return Ok(());
    }
    mirror.set_operator_checkout(checkout.dir())
}

/// Returns whether `dir` is in a folder that `bm` manages, such as a member's workspace.
fn is_in_private_folder(local_team: &LocalTeam, dir: &Path) -> bool {
    local_team
        .private_folders()
        .iter()
        .any(|folder| folder.canonicalize().is_ok_and(|folder| dir.starts_with(folder)))
}
