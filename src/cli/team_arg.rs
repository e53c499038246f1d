//! The `-t TEAM` flag, and the team that this process acts on.

use std::io::IsTerminal;
use std::sync::OnceLock;

use super::ui;
use super::ui::hints;
use crate::host::config::team_choice::{Caller, FolderTeams};
use crate::host::{Home, LocalTeam};
use crate::util::error::Result;

/// The first team that the command opened. It is kept for the warning that is printed after the command.
static CURRENT_TEAM: OnceLock<LocalTeam> = OnceLock::new();

#[derive(clap::Args)]
pub(super) struct TeamArg {
    /// The team to act on [default: the current folder's team, or else the default team]
    #[arg(short, long)]
    pub team: Option<String>,
}

impl TeamArg {
    /// Opens the team that `-t` names, or else the current folder's team, or else the default team.
    pub fn local_team(&self) -> Result<LocalTeam> {
        let home = Home::find()?;
        let folder_teams = FolderTeams::find(&home, caller())?;
        let local_team = match &self.team {
            Some(name) => home.local_team(Some(name))?,
            None => home.local_team(folder_teams.implied_team()?)?,
        };

        let is_first_call = CURRENT_TEAM.get().is_none();
        if self.team.is_none()
            && is_first_call
            && let Some(notice) = folder_teams.notice()
        {
            ui::eprint(&notice);
        }

        set_current_team(&local_team, &folder_teams);
        Ok(local_team)
    }
}

/// Records a team that a command found without `-t`, so that the commands it suggests act on that team too.
pub(super) fn act_on(local_team: &LocalTeam) -> Result<()> {
    let folder_teams = FolderTeams::find(&local_team.home, caller())?;
    set_current_team(local_team, &folder_teams);
    Ok(())
}

/// Prints a warning if the operator's clone of the current team has commits that members cannot see yet.
pub(super) fn warn_of_unpushed_commits() {
    if let Some(unpushed) = CURRENT_TEAM.get().and_then(LocalTeam::unpushed) {
        ui::warn(format!("{}. {}", unpushed.summary, unpushed.next_step));
    }
}

fn set_current_team(local_team: &LocalTeam, folder_teams: &FolderTeams) {
    if folder_teams.needs_flag(local_team.name()) {
        hints::set_team(local_team.name());
    }
    CURRENT_TEAM.get_or_init(|| local_team.reopen());
}

/// Guesses who runs `bm`. A person may pipe a body in or the result out, but seldom redirects both outputs.
fn caller() -> Caller {
    if std::io::stderr().is_terminal() || std::io::stdout().is_terminal() {
        Caller::Terminal
    } else {
        Caller::Script
    }
}
