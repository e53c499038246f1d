//! The environment variables that agents and checks share.

use crate::engine::{ProjectFolder, StepContext, Workspace};

/// Returns the variables for a process that works in `folder`, or in the member's workspace if there is no project.
pub fn variables(step: &StepContext, folder: Option<&ProjectFolder>) -> Vec<(String, String)> {
    let workspace = folder.map_or(step.host.workspace(), |folder| &folder.workspace);
    let team_dir = workspace.dir.join(Workspace::TEAM);

    let mut variables = folder.map(ProjectFolder::variables).unwrap_or_default();
    let mut set = |name: &str, value: String| variables.push((name.to_owned(), value));
    set("BM_MEMBER", step.member.name.clone());
    if let Some(status) = step.claim.record.status_in(step.workflow()) {
        set("BM_STATUS", status.name.clone());
    }
    set("BM_ISSUE", step.issue.number.to_string());
    set("BM_EPIC", step.issue.epic().to_string());
    set("BM_TEAM_DIR", team_dir.to_string_lossy().into_owned());
    variables
}
