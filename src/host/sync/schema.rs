//! Gives a board the statuses and labels that the team's manifest lists or implies.

use crate::board::{Label, StatusOption};
use crate::engine::TeamBackend;
use crate::engine::worker::intake;
use crate::host::LocalTeam;
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::same_name;

/// A label of this name in the manifest is not created. It gives its colour to every project's label.
const PROJECT_TEMPLATE: &str = "project/<project>";
const DEFAULT_COLOR: &str = "ededed";
const AGENT_LABEL_DESCRIPTION: &str = "Have this coding agent work on it";

/// Adds the statuses and labels that the board lacks, and records the issue number at which the team's work begins.
pub fn ensure_schema(backend: &TeamBackend, team: &Team, local_team: &LocalTeam) -> Result<()> {
    backend.board.ensure_schema(&status_options(team), &labels(team))?;

    if backend.records.metadata()?.is_none() {
        let latest_issue = backend.board.latest_number()?;
        let board_number = local_team.board_number()?;
        backend.records.init_metadata(latest_issue, board_number)?;
    }
    intake::record_starting_points(backend, team)
}

fn status_options(team: &Team) -> Vec<StatusOption> {
    let mut options = Vec::new();
    for status in &team.workflow().statuses {
        options.push(StatusOption {
            name: status.name.clone(),
            description: status.description.clone(),
        });
    }
    options
}

/// Returns the manifest's labels, followed by the implied labels that the manifest does not list itself.
fn labels(team: &Team) -> Vec<Label> {
    let mut labels = Vec::new();
    for listed in &team.manifest.labels {
        if listed.name != PROJECT_TEMPLATE {
            labels.push(new_label(&listed.name, listed.color.as_deref(), &listed.description));
        }
    }

    for implied in implied_labels(team) {
        if !labels.iter().any(|label| same_name(&label.name, &implied.name)) {
            labels.push(implied);
        }
    }
    labels
}

/// Returns a label for each project and each kind of issue, and for each agent if there is a choice of agents.
fn implied_labels(team: &Team) -> Vec<Label> {
    let manifest = &team.manifest;
    let template = manifest.labels.iter().find(|label| label.name == PROJECT_TEMPLATE);
    let project_color = template.and_then(|template| template.color.as_deref());

    let mut labels = Vec::new();
    for project in team.project_names() {
        labels.push(new_label(&format!("project/{project}"), project_color, ""));
    }
    for edge in &team.workflow().entry {
        labels.push(new_label(&format!("kind/{}", edge.on), None, ""));
    }
    if manifest.agents.len() > 1 {
        for agent in &manifest.agents {
            labels.push(new_label(&format!("agent/{}", agent.id), None, AGENT_LABEL_DESCRIPTION));
        }
    }
    labels
}

fn new_label(name: &str, color: Option<&str>, description: &str) -> Label {
    Label {
        name: name.to_owned(),
        color: color.unwrap_or(DEFAULT_COLOR).to_owned(),
        description: description.to_owned(),
    }
}
