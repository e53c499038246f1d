//! `-t TEAM`, and the team that this run of `bm` acts on.

use std::io::IsTerminal;
use std::sync::OnceLock;

use super::ui;
use super::ui::hints;
use crate::host::config::team_choice::{Caller, FolderTeams};
use crate::host::{Home, LocalTeam};
use crate::util::error::Result;

static CHOSEN: OnceLock<LocalTeam> = OnceLock::new();

#[derive(clap::Args)]
pub(super) struct TeamArg {
    /// The team to act on [default: the current folder's team, or else the default team]
    #[arg(short, long)]
    pub team: Option<String>,
}

impl TeamArg {
    pub fn local_team(&self) -> Result<LocalTeam> {
        let home = Home::find()?;
        let surroundings = FolderTeams::find(&home, caller())?;
        let local_team = match &self.team {
            Some(named) => home.local_team(Some(named))?,
            None => home.local_team(surroundings.implied_team()?)?,
        };
        if self.team.is_none()
            && CHOSEN.get().is_none()
            && let Some(notice) = surroundings.notice()
        {
            ui::eprint(&notice);
        }
        choose(&local_team, &surroundings);
        Ok(local_team)
    }
}

/// For a command that finds its team by other means than `-t`, so that its hints lead to that team too.
pub(super) fn act_on(local_team: &LocalTeam) -> Result<()> {
    choose(local_team, &FolderTeams::find(&local_team.home, caller())?);
    Ok(())
}

pub(super) fn warn_of_unpushed_commits() {
    if let Some(unpushed) = CHOSEN.get().and_then(LocalTeam::unpushed) {
        ui::eprint(&format!("warning: {}. {}", unpushed.summary, unpushed.next_step));
    }
}

fn choose(local_team: &LocalTeam, surroundings: &FolderTeams) {
    if surroundings.needs_flag(local_team.name()) {
        hints::set_team(local_team.name());
    }
    CHOSEN.get_or_init(|| local_team.reopen());
}

/// A person at a terminal may well pipe a body in or the result out, but seldom redirects both outputs.
fn caller() -> Caller {
    if std::io::stderr().is_terminal() || std::io::stdout().is_terminal() {
        Caller::Terminal
    } else {
        Caller::Script
    }
}
