//! `-t TEAM`, and the team that this run of `bm` acts on.

use std::io::IsTerminal;
use std::sync::OnceLock;

use super::ui;
use super::ui::hints;
use crate::host::config::team_choice::{Caller, Surroundings};
use crate::host::{Home, Office};
use crate::util::error::Result;

static CHOSEN: OnceLock<Office> = OnceLock::new();

#[derive(clap::Args)]
pub(super) struct TeamArg {
    /// The team, if not the default one
    #[arg(short, long)]
    pub team: Option<String>,
}

impl TeamArg {
    pub fn office(&self) -> Result<Office> {
        let home = Home::find()?;
        let surroundings = Surroundings::find(&home, caller())?;
        let office = match &self.team {
            Some(named) => home.office(Some(named))?,
            None => home.office(surroundings.implied_team()?)?,
        };
        if self.team.is_none()
            && CHOSEN.get().is_none()
            && let Some(notice) = surroundings.notice()
        {
            ui::note(&notice);
        }
        choose(&office, &surroundings);
        Ok(office)
    }
}

/// For a command that finds its team by other means than `-t`, so that its hints lead to that team too.
pub(super) fn act_on(office: &Office) -> Result<()> {
    choose(office, &Surroundings::find(&office.home, caller())?);
    Ok(())
}

pub(super) fn warn_of_unpushed_commits() {
    if let Some(unpushed) = CHOSEN.get().and_then(Office::unpushed) {
        ui::note(&format!("warning: {}. {}", unpushed.summary, unpushed.next_step));
    }
}

fn choose(office: &Office, surroundings: &Surroundings) {
    if surroundings.needs_flag(office.name()) {
        hints::name_team(office.name());
    }
    CHOSEN.get_or_init(|| office.again());
}

/// A person at a terminal may well pipe a body in or the result out, but seldom redirects both outputs.
fn caller() -> Caller {
    if std::io::stderr().is_terminal() || std::io::stdout().is_terminal() { Caller::Terminal } else { Caller::Script }
}
