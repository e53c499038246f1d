//! The team's knowledge as the operator's clone has it, with the runs that each file came from.

use super::staffing;
use crate::host::LocalTeam;
use crate::legacy::{Generation, View};
use crate::team::files::Folder;
use crate::team::library::{self, Entry, Origin, Page};
use crate::util::error::Result;
use crate::workflow::render::handoff_files::trailer;

pub fn list(local_team: &LocalTeam) -> Result<Vec<Entry>> {
    let mut entries = with_files(local_team, |view| library::list(view))?;
    trace(local_team, &mut entries)?;
    Ok(entries)
}

pub fn read(local_team: &LocalTeam, path: &str) -> Result<Page> {
    let mut page = with_files(local_team, |view| library::read(view, &view.generation().modern(path)))?;
    trace(local_team, std::slice::from_mut(&mut page.entry))?;
    Ok(page)
}

/// Those of one member or project. This needs no network.
pub fn below(local_team: &LocalTeam, folder: &str) -> Result<Vec<Entry>> {
    let dir = local_team.clone_dir();
    let (files, generation) = (Folder(&dir), Generation::of(&Folder(&dir))?);
    let entries = library::below(&View::of(&files, &[])?, folder)?;
    Ok(entries
        .into_iter()
        .map(|entry| Entry {
            path: generation.stored(&entry.path),
            ..entry
        })
        .collect())
}

/// The files can be read even while the manifest is broken, but a lost clone is no empty one.
fn with_files<T>(local_team: &LocalTeam, read: impl FnOnce(&View) -> Result<T>) -> Result<T> {
    local_team.working_clone().origin()?;
    // What agents have learnt reaches the remote, and not this clone.
    let roles = local_team
        .lock_clone()
        .and_then(|_held| staffing::caught_up(local_team))
        .map(|team| team.manifest.roles);
    read(&View::of(&Folder(&local_team.clone_dir()), &roles.unwrap_or_default())?)
}

fn trace(local_team: &LocalTeam, entries: &mut [Entry]) -> Result<()> {
    let generation = Generation::of(&Folder(&local_team.clone_dir()))?;
    let touches = local_team.working_clone().knowledge_commits("BM-Hat: ")?;
    for entry in entries {
        entry.path = generation.stored(&entry.path);
        let own = touches.iter().rev().filter(|touch| touch.paths.contains(&entry.path));
        let origins = own.filter_map(|touch| {
            let value = |name| trailer(&touch.message, name).map(str::to_owned);
            let (issue, date, commit) = (value("Issue")?.parse().ok()?, touch.date.clone(), touch.commit.clone());
            Some(Origin {
                issue,
                member: value("Member")?,
                hat: value("Hat")?,
                date,
                commit,
            })
        });
        entry.origins = origins.collect();
    }
    Ok(())
}
