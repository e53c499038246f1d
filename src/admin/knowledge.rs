//! The team's knowledge as the operator's clone has it, with the runs that each file came from.

use super::staffing;
use crate::host::Office;
use crate::legacy::{Generation, View};
use crate::team::files::Folder;
use crate::team::library::{self, Entry, Origin, Page};
use crate::util::error::Result;
use crate::workflow::render::handoff_files::trailer;

pub fn list(office: &Office) -> Result<Vec<Entry>> {
    let mut entries = with_files(office, |view| library::list(view))?;
    trace(office, &mut entries)?;
    Ok(entries)
}

pub fn read(office: &Office, path: &str) -> Result<Page> {
    let mut page = with_files(office, |view| library::read(view, &view.generation().modern(path)))?;
    trace(office, std::slice::from_mut(&mut page.entry))?;
    Ok(page)
}

/// Those of one member or project. This needs no network.
pub fn below(office: &Office, folder: &str) -> Result<Vec<Entry>> {
    let dir = office.clone_dir();
    let (files, generation) = (Folder(&dir), Generation::of(&Folder(&dir))?);
    let entries = library::below(&View::of(&files, &[])?, folder)?;
    Ok(entries.into_iter().map(|entry| Entry { path: generation.stored(&entry.path), ..entry }).collect())
}

/// The files can be read even while the manifest is broken, but a lost clone is no empty one.
fn with_files<T>(office: &Office, read: impl FnOnce(&View) -> Result<T>) -> Result<T> {
    office.working_clone().origin()?;
    // What agents have learnt reaches the remote, and not this clone.
    let roles = office.lock_clone().and_then(|_held| staffing::caught_up(office)).map(|team| team.manifest.roles);
    read(&View::of(&Folder(&office.clone_dir()), &roles.unwrap_or_default())?)
}

fn trace(office: &Office, entries: &mut [Entry]) -> Result<()> {
    let generation = Generation::of(&Folder(&office.clone_dir()))?;
    let touches = office.working_clone().knowledge_commits("BM-Hat: ")?;
    for entry in entries {
        entry.path = generation.stored(&entry.path);
        let own = touches.iter().rev().filter(|touch| touch.paths.contains(&entry.path));
        let origins = own.filter_map(|touch| {
            let value = |name| trailer(&touch.message, name).map(str::to_owned);
            let (issue, date, commit) = (value("Issue")?.parse().ok()?, touch.date.clone(), touch.commit.clone());
            Some(Origin { issue, member: value("Member")?, hat: value("Hat")?, date, commit })
        });
        entry.origins = origins.collect();
    }
    Ok(())
}
