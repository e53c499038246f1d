//! `bm roles`: lists the team's roles.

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

pub fn run(command: &Command) -> Result<()> {
    let Command::List { format, team } = command;
    let team = team.local_team()?.team_in_clone()?;
    let roles = listing::roles(&team);
    format.verbatim().report(&roles, |roles| table(roles))
}

fn table(roles: &[RoleRow]) -> String {
    if roles.is_empty() {
        return "No roles. List them under `roles` in botminter.yml.".to_owned();
    }
    let rows = roles
        .iter()
        .map(|role| [role.name.clone(), ui::list(&role.members), role.description.clone()]);
    ui::table(["Role", "Members", "Description"], rows)
}
