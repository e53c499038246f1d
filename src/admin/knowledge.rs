//! Reads the team's knowledge from the operator's clone, and finds the runs that wrote each file.

use super::operator_clone;
use crate::host::LocalTeam;
use crate::legacy::{Generation, ModernLayout};
use crate::team::files::Folder;
use crate::team::library::{self, Entry, Origin, Page};
use crate::util::error::Result;
use crate::workflow::render::handoff_files::trailer;

/// Only a commit that a run handed off has this trailer.
const HAT_TRAILER: &str = "BM-Hat: ";

/// Returns every knowledge and invariant file of the team.
pub fn list(local_team: &LocalTeam) -> Result<Vec<Entry>> {
    let mut entries = with_updated_files(local_team, |files| library::list(files))?;
    add_origins(local_team, &mut entries)?;
    Ok(entries)
}

/// Returns one of the files that [`list`] gives, with its text.
pub fn read(local_team: &LocalTeam, path: &str) -> Result<Page> {
    let mut page = with_updated_files(local_team, |files| {
        let modern_path = files.generation().modern(path);
        library::read(files, &modern_path)
    })?;
    add_origins(local_team, std::slice::from_mut(&mut page.entry))?;
    Ok(page)
}

/// Returns the files in the folder of one member or project, without their origins. It needs no network.
pub fn list_under(local_team: &LocalTeam, folder: &str) -> Result<Vec<Entry>> {
    let clone_dir = local_team.clone_dir();
    let files = Folder(&clone_dir);
    let generation = Generation::of(&files)?;

    let mut entries = library::list_below(&ModernLayout::of(&files, &[])?, folder)?;
    for entry in &mut entries {
        entry.path = generation.stored(&entry.path);
    }
    Ok(entries)
}

/// Pulls the clone, and gives `read` its files in today's layout.
fn with_updated_files<T>(local_team: &LocalTeam, read: impl FnOnce(&ModernLayout) -> Result<T>) -> Result<T> {
    // Without this check, a missing clone would look like a team that has no knowledge.
    local_team.working_clone().origin()?;

    // Agents push their knowledge to the remote, so the clone lacks it until it is pulled.
    let roles = match operator_clone::lock_and_load(local_team) {
        Ok(team) => team.manifest.roles,
        // Knowledge can be read even while the manifest is broken.
        Err(error) => {
            tracing::debug!(%error, "the team does not load, so its knowledge is read without its roles");
            Vec::new()
        }
    };
    read(&ModernLayout::of(&Folder(&local_team.clone_dir()), &roles)?)
}

/// Gives each entry its path in this team's layout, and the runs that changed it, oldest first.
fn add_origins(local_team: &LocalTeam, entries: &mut [Entry]) -> Result<()> {
    let generation = Generation::of(&Folder(&local_team.clone_dir()))?;
    let commits = local_team.working_clone().knowledge_commits(HAT_TRAILER)?;
    for entry in entries {
        entry.path = generation.stored(&entry.path);
        entry.origins = commits
            .iter()
            .rev()
            .filter(|commit| commit.paths.contains(&entry.path))
            .filter_map(|commit| parse_origin(&commit.commit, &commit.date, &commit.message))
            .collect();
    }
    Ok(())
}

/// Returns `None` unless the message has the trailers of a hand-off.
fn parse_origin(commit: &str, date: &str, message: &str) -> Option<Origin> {
    Some(Origin {
        issue: trailer(message, "Issue")?.parse().ok()?,
        member: trailer(message, "Member")?.to_owned(),
        hat: trailer(message, "Hat")?.to_owned(),
        date: date.to_owned(),
        commit: commit.to_owned(),
    })
}
