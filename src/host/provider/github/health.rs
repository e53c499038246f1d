//! The checks of `bm doctor` for a GitHub token and a Projects board. They change nothing.

use super::run_token::owner_of;
use super::{GitHubProvider, layout};
use crate::board::github::GitHubBoard;
use crate::host::LocalTeam;
use crate::host::health::{Checks, Level, advice_to_run};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::code_list;

pub fn check(provider: &GitHubProvider, local_team: &LocalTeam, team: Option<&Team>, checks: &mut Checks) {
    match checks.record("token", check_token(provider, local_team)) {
        Level::Ok => check_board(provider, local_team, team, checks),
        _ => checks.skip("board", "the token works"),
    }
}

fn check_token(provider: &GitHubProvider, local_team: &LocalTeam) -> Result<String> {
    let github = provider.client(local_team)?;
    let reports_scopes = github.check_access(owner_of(provider.repo()))?;
    let login = github.viewer()?.login;
    if reports_scopes {
        Ok(format!("It is {login}'s, with the scopes `repo` and `project`"))
    } else {
        Ok(format!(
            "It is {login}'s, and of a kind that does not report its permissions"
        ))
    }
}

fn check_board(provider: &GitHubProvider, local_team: &LocalTeam, team: Option<&Team>, checks: &mut Checks) {
    let read = provider.operators_board(local_team).and_then(|board| {
        let settings = board.project_settings()?;
        Ok((board, settings))
    });
    let Some((board, settings)) = checks.require("board", read) else {
        checks.skip("statuses, automations", "the board can be read");
        return;
    };

    let url = &settings.url;
    let access = if settings.closed {
        Err(Error::new(format!("{url} is closed")).hint(format!("Reopen it at {url}/settings.")))
    } else if !settings.viewer_can_update {
        Err(Error::new(format!("This token cannot change {url}")).hint(format!(
            "Have an admin of the board give its account the Write role at {url}/settings/access."
        )))
    } else {
        Ok(format!("{url} is open, and this token can change it"))
    };
    checks.record("board", access);

    if let Some(team) = team {
        checks.record("statuses", check_statuses(&board, local_team, team));
    } else {
        checks.skip("statuses", "the team's files are sound");
    }

    let interfering = settings.interfering_automations();
    if interfering.is_empty() {
        checks.pass("automations", "None that is switched on moves the team's cards");
    }
    for (name, harm) in interfering {
        checks.warn(
            "automations",
            format!("\"{name}\" is on, and {harm}"),
            Some(&format!("Switch it off at {url}/workflows.")),
        );
    }
}

fn check_statuses(board: &GitHubBoard, local_team: &LocalTeam, team: &Team) -> Result<String> {
    let missing = layout::missing_statuses(board, team)?;
    if missing.is_empty() {
        return Ok("The board has every status of the manifest".to_owned());
    }
    let error = Error::new(format!("The board lacks {}", code_list(missing)));
    Err(error.hint(advice_to_run(local_team, "bm projects sync")))
}
