//! `bm teams`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::sync;
use crate::text::count;

/// Manage the teams on this machine
#[derive(clap::Subcommand)]
pub enum Command {
    /// Make the members' workspaces, and your clone if it is missing
    Sync {
        /// First push your commits to the team repo, and give the board any new statuses and labels
        #[arg(long, visible_short_alias = 'a', visible_alias = "all")]
        repos: bool,
        /// Name each workspace
        #[arg(short, long)]
        verbose: bool,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(Command::Sync { repos, verbose, team }: &Command) -> Result<()> {
    let office = team.office()?;
    sync::restore_clone(&office, &ui::note)?;
    let site = office.site()?;
    if *repos {
        sync::publish(&office, &site, &ui::note)?;
        let current = site.pull()?;
        current.broken.map_or(Ok(()), Err)?;
        sync::provide(&site, &current.team, &office)?;
        office.wake_members();
    }
    let team = office.rules(&site)?.team;
    let mut created = 0;
    for member in &team.members {
        let is_new = sync::make_workspace(&office, &site, &team, &member.name)?;
        created += usize::from(is_new);
        if *verbose {
            let verb = if is_new { "Created" } else { "Updated" };
            ui::note(&format!("{verb} {}", office.workspace(&member.name).dir.display()));
        }
    }
    let (all, updated) = (count(team.members.len(), "workspace", "workspaces"), team.members.len() - created);
    ui::print(&format!("Synced {all} ({created} created, {updated} updated)"))
}
