//! A candidate for a team's project: the checkout that a person is standing in, and the commands that would test it.

mod native;
mod node;
mod proposal;
mod python;

use std::path::{Path, PathBuf};

pub use proposal::Proposal;
use proposal::Sources;

use crate::git::{self, Credentials, LocalRepository, Mirror, Repo, WorkingClone};
use crate::host::LocalTeam;
use crate::util::error::{Context, Result};

pub struct Checkout {
    pub dir: PathBuf,
    pub origin: Option<String>,
}

pub fn here() -> Option<Checkout> {
    let dir = git::enclosing_checkout(Path::new("."))?;
    // An address with a token in it is refused, and so is never shown.
    let origin = WorkingClone::at(&dir)
        .origin()
        .and_then(|url| git::resolve_url(&url))
        .ok();
    Some(Checkout { dir, origin })
}

/// Reads the default branch, since that is what members get. Nothing stays on this machine.
pub fn propose_commands(url: &str, credentials: Option<Credentials>) -> Result<Proposal> {
    let scratch = tempfile::tempdir().context(|| "Could not make a temporary folder")?;
    let mirror = Mirror::open(scratch.path(), url, credentials)?;
    let repo: &dyn Repo = &mirror;
    repo.fetch()?;
    let (_, tip) = repo.base()?;
    let mut paths = repo.names(&tip, "")?;
    for folder in ["test", "tests"] {
        let files = repo.files(&tip, folder)?.into_iter().map(|file| file.path);
        paths.extend(files.filter(|path| path.ends_with("/CMakeLists.txt")));
    }
    let mut sources = Sources::default();
    for path in paths {
        let text = repo.read_text(&tip, &path)?;
        sources.0.insert(path, text.unwrap_or_default());
    }
    Ok(proposal::propose(&sources, &is_installed))
}

pub fn is_installed(program: &str) -> bool {
    which::which(program).is_ok()
}

/// If this process runs in a checkout of the mirror's remote, notes that as the operator's own.
pub fn note_checkout(mirror: &Mirror, local_team: &LocalTeam) -> Result<()> {
    let Ok(here) = std::env::current_dir() else {
        return Ok(());
    };
    let own_folders = local_team.private_folders();
    let is_a_workspace = |dir: &Path| {
        own_folders
            .iter()
            .any(|own| own.canonicalize().is_ok_and(|own| dir.starts_with(own)))
    };
    let is_of_remote = |found: &LocalRepository| found.is_checkout() && found.is_or_tracks(mirror.url());
    match LocalRepository::enclosing(&here).find(is_of_remote) {
        // A member's workspace has the same origin, but its settings are an agent's.
        Some(checkout) if !is_a_workspace(checkout.dir()) => mirror.set_operator_checkout(checkout.dir()),
        _ => Ok(()),
    }
}
