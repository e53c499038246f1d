//! `bm roles`

use super::TeamArg;
use super::ui::{self, Format};
use crate::admin::listing::{self, RoleRow};
use crate::util::error::Result;

/// List the roles that you can hire
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the team's roles, and the members that have each role
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(Command::List { format, team }: &Command) -> Result<()> {
    format
        .verbatim()
        .report(&listing::roles(&team.local_team()?.team_in_clone()?), |roles| {
            if roles.is_empty() {
                return "No roles. List them under `roles` in botminter.yml.".to_owned();
            }
            let cells = |role: &RoleRow| [role.name.clone(), ui::list(&role.members), role.description.clone()];
            ui::table(["Role", "Members", "Description"], roles.iter().map(cells))
        })
}
