//! Loads any team. If it has a board scanner, the scanner's rules become delegated statuses and routes.

use super::generation::{Generation, ModernLayout};
use super::scanner::source::ScannerSource;
use super::{delegation, quirks};
use crate::team::files::Files;
use crate::team::{self, LoadResult, Member, Team};
use crate::util::error::Result;

/// Loads a team, whether it was written for `bm` or for BotMinter.
pub fn load(files: &dyn Files) -> Result<LoadResult> {
    let loaded = team::load(files)?;
    let Some(team) = &loaded.team else { return Ok(loaded) };
    let view = ModernLayout::of(files, &team.manifest.roles)?;
    if view.generation() != Generation::First && !has_board_scanner(files, team)? {
        return Ok(loaded);
    }

    team::load_with(&view, |team, problems| {
        quirks::relax_checks(&view, team, problems)?;
        delegation::apply_scanners(&view, team, problems)?;
        for problem in problems.iter_mut() {
            problem.file = view.generation().stored(&problem.file);
        }
        Ok(())
    })
}

/// Returns the members and then the roles, each with its folder.
pub fn members_and_roles(team: &Team) -> impl Iterator<Item = (String, &Member)> {
    let members = team
        .members
        .iter()
        .map(|member| (format!("members/{}", member.name), member));
    let roles = team
        .role_templates
        .iter()
        .map(|role| (format!("roles/{}", role.name), role));
    members.chain(roles)
}

fn has_board_scanner(files: &dyn Files, team: &Team) -> Result<bool> {
    if ScannerSource::shared(files, team)?.is_some() {
        return Ok(true);
    }
    for (folder, member) in members_and_roles(team) {
        if ScannerSource::of_member(files, &folder, member)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}
