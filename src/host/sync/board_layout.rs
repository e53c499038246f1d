//! `bm projects sync`: gives a board the statuses and the views that the manifest lists.

use crate::board::github::{GitHubBoard, View, status_filter};
use crate::host::{LocalTeam, Progress, sync};
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::same_name;
use crate::workflow::model::problem::{Level, Problem};

pub struct Synced {
    pub url: String,
    pub added_statuses: Vec<String>,
    pub views: Vec<SyncedView>,
}

pub struct SyncedView {
    pub name: String,
    pub filter: String,
    pub outcome: Outcome,
}

pub enum Outcome {
    Created,
    InPlace,
    /// A view of this name has another filter. It may be a person's own, and the API cannot change it.
    Differs,
    Refused(String),
}

/// `None` for a local board, which needs neither.
pub fn sync(local_team: &LocalTeam, say: Progress) -> Result<Option<Synced>> {
    // Or a mistake in the operator's edit would pass for nothing to do.
    local_team.team_in_clone()?;
    let backend = local_team.backend()?;
    let rules = local_team.load_team(&backend)?;
    if let Some(broken) = rules.broken {
        return Err(broken);
    }
    let team = &*rules.team;
    sync::warn(team, say);
    if local_team.working_clone().has_edits(&[&team.manifest.file])? {
        say(&format!(
            "{} has edits that are not committed, so they are left out.",
            team.manifest.file
        ));
    }
    let Some(board) = local_team.github_board()? else {
        return sync::ensure_schema(&backend, team, local_team).map(|()| None);
    };

    let added_statuses = missing_statuses(&board, team)?.into_iter().map(str::to_owned).collect();
    sync::ensure_schema(&backend, team, local_team)?;
    let (fittings, mut views) = (board.project_settings()?, Vec::new());
    for view in &team.manifest.views {
        let filter = status_filter(&view.statuses);
        let outcome = match fittings.views().find(|existing| same_name(&existing.name, &view.name)) {
            Some(View {
                filter: Some(existing), ..
            }) if same_name(existing, &filter) => Outcome::InPlace,
            Some(_) => Outcome::Differs,
            None => board
                .create_view(&view.name, &filter)?
                .map_or_else(Outcome::Refused, |()| Outcome::Created),
        };
        views.push(SyncedView {
            name: view.name.clone(),
            filter,
            outcome,
        });
    }
    Ok(Some(Synced {
        url: fittings.url,
        added_statuses,
        views,
    }))
}

/// Between a GitHub board's Status options and the manifest.
pub fn differences(local_team: &LocalTeam, team: &Team) -> Result<Vec<Problem>> {
    let Some(board) = local_team.github_board()? else {
        return Ok(Vec::new());
    };
    let (options, statuses) = (board.status_options()?, &team.workflow().statuses);
    let warning = |line, message: String| Problem::new(Level::Warning, &team.manifest.file, line, message);
    let missing = statuses
        .iter()
        .filter(|status| !options.iter().any(|option| same_name(option, &status.name)));
    let missing = missing
        .map(|it| warning(it.line, format!("the board has no option `{}`", it.name)).fix("run `bm projects sync`"));
    // GitHub gives these to every new board.
    let is_stock = |option: &str| ["Todo", "In Progress", "Done"].contains(&option);
    let surplus = options
        .iter()
        .filter(|option| team.workflow().status(option).is_none() && !is_stock(option))
        .map(|option| {
            let message = format!("the board has the option `{option}`, where nobody would work on a card");
            warning(statuses.first().map_or(1, |first| first.line), message)
                .fix("list it in `statuses`, or delete it on the board")
        });
    Ok(missing.chain(surplus).collect())
}

pub fn missing_statuses<'a>(board: &GitHubBoard, team: &'a Team) -> Result<Vec<&'a str>> {
    board.missing_statuses(team.workflow().statuses.iter().map(|status| status.name.as_str()))
}

impl LocalTeam {
    pub fn github_board(&self) -> Result<Option<GitHubBoard>> {
        let place = self.github()?.zip(self.board_number()?);
        Ok(place.map(|((github, _), number)| github.board(&self.entry.github_repo, number)))
    }
}
