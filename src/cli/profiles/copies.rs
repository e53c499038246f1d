//! `bm profiles init`, and the upkeep of the operator's editable copies of the built-in profiles.
//!
//! A copy has drifted when its files differ from the built-in profile: the operator edited it, or `bm` was upgraded.

use crate::admin::minty::{self, Edits};
use crate::admin::profiles::{Drift, ProfileStore};
use crate::cli::ui::{self, ask};
use crate::team::profile;
use crate::util::error::Result;

/// Whether the user may be asked before a copy is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompting {
    IfTerminal,
    Never,
}

/// When `bm profiles init` replaces a copy that has drifted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    Always,
    /// If the user agrees. Without a terminal, if the copy is older than the built-in profile.
    IfWanted,
}

/// Copies every built-in profile, and Minty's files, to the operator's configuration folder.
pub fn init(store: &ProfileStore, overwrite: Overwrite) -> Result<()> {
    for name in profile::built_in_names() {
        let message = init_profile(store, &name, overwrite)?;
        ui::print(&message)?;
    }

    let edits = match overwrite {
        Overwrite::Always => Edits::Overwrite,
        Overwrite::IfWanted => Edits::Keep,
    };
    let minty_dir = minty::extract(edits)?;
    ui::print(&format!("Minty's files are in {}.", minty_dir.display()))
}

/// Offers to replace a copy whose version differs from the built-in profile's, before a team is made from the copy.
pub fn offer_update(name: &str, prompting: Prompting) -> Result<()> {
    let store = ProfileStore::find();
    if let Some(drift) = store.drift(name)?
        && drift.order.is_ne()
        && wants_update(name, &drift, prompting)?
    {
        let message = extract(&store, name)?;
        ui::eprint(&message);
        return Ok(());
    }
    warn_of_drift(&store, name)
}

/// Prints a warning if the copy cannot be used, or has another version than the built-in profile.
pub fn warn_of_drift(store: &ProfileStore, name: &str) -> Result<()> {
    let Some(drift) = store.drift(name)? else {
        return Ok(());
    };

    let is_copy_ignored = store.get(name)?.path.is_none();
    let problem = if is_copy_ignored {
        "declares no steps that bm can run, so the built-in one is used".to_owned()
    } else if drift.order.is_ne() {
        format!(
            "is v{}, and the built-in one is v{}",
            drift.copy_version, drift.built_in_version
        )
    } else {
        return Ok(());
    };
    ui::warn(format!(
        "Your copy of `{name}` {problem}. `bm profiles init` offers to replace it."
    ));
    Ok(())
}

/// Creates, replaces or keeps the copy of one profile. Returns a sentence that says which happened.
fn init_profile(store: &ProfileStore, name: &str, overwrite: Overwrite) -> Result<String> {
    let Some(copy_dir) = store.copy_dir(name) else {
        return extract(store, name);
    };
    let Some(drift) = store.drift(name)? else {
        return Ok(format!("{} is up to date.", copy_dir.display()));
    };

    if overwrite == Overwrite::Always || wants_update(name, &drift, Prompting::IfTerminal)? {
        return extract(store, name);
    }
    Ok(format!(
        "Kept {}, which differs from the built-in profile. `--force` replaces it.",
        copy_dir.display()
    ))
}

/// Asks whether to replace a copy. With nobody to ask, only an older copy is replaced.
fn wants_update(name: &str, drift: &Drift, prompting: Prompting) -> Result<bool> {
    let is_copy_older = drift.order.is_lt();
    let is_copy_newer = drift.order.is_gt();
    if prompting == Prompting::Never || !ask::is_possible() {
        return Ok(is_copy_older);
    }

    if is_copy_older || is_copy_newer {
        let downgrade = if is_copy_newer { ", which is a downgrade" } else { "" };
        ui::eprint(&format!(
            "Profile `{name}`: found v{}, installing v{}{downgrade}.",
            drift.copy_version, drift.built_in_version
        ));
    }
    ask::confirm(&format!("Overwrite {name}?"))
}

/// Writes a fresh copy of a built-in profile. Returns a message that says where it is, and where an earlier copy went.
fn extract(store: &ProfileStore, name: &str) -> Result<String> {
    let backup_dir = store.extract(name)?;
    let copy_dir = store.dir()?.join(name);

    let mut message = format!("Extracted {name} to {}.", copy_dir.display());
    if let Some(backup_dir) = backup_dir {
        message.push_str(&format!(" The earlier copy is in {}.", backup_dir.display()));
    }
    Ok(message)
}
