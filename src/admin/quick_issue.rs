//! Files an issue from a prompt, for `bm-agent loop start`. All work begins as an issue, however small it is.

use crate::api::{IssueRequest, require_person};
use crate::host::config::local_team::running_agent;
use crate::host::process::daemon;
use crate::host::{Home, LocalTeam, Progress, inbox};
use crate::team::{AgentPreference, Member, Team};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shorten};
use crate::workflow::model::issue::IssueNumber;

/// The environment variable that tells `bm-agent` which team to use.
pub const TEAM_VARIABLE: &str = "BM_TEAM_NAME";

/// The issue types that suit one small piece of work, best first.
const SMALL_TYPES: [&str; 2] = ["task", "story"];
const MAX_TITLE_LENGTH: usize = 100;

/// A request for work.
pub struct QuickIssue {
    /// Becomes the issue's body. Its first line becomes the title.
    pub prompt: String,
    /// The member that must be able to take the issue's first step.
    pub member: Option<String>,
    pub issue_type: Option<String>,
    pub project: Option<String>,
}

/// Files the issue, and wakes this machine's members.
pub fn create(issue: QuickIssue, progress: Progress) -> Result<IssueNumber> {
    // The board would refuse an agent too. But a run has no token for the board, so its error would be to get a token.
    require_person("start work", running_agent().as_deref())?;
    let body = issue.prompt.trim().to_owned();
    let Some(first_line) = body.lines().next() else {
        return Err(Error::new("The prompt is empty").hint("Say in quotes what is to be done."));
    };
    let title = shorten(first_line, MAX_TITLE_LENGTH);

    let local_team = find_local_team()?;
    let client = local_team.client()?;
    let team = client.team();
    if issue.project.is_none() && team.manifest.projects.len() > 1 {
        let projects = code_list(team.project_names());
        return Err(Error::new(format!("The team has several projects: {projects}")).hint("Name one with `--project`."));
    }
    let member = match &issue.member {
        Some(name) => Some(team.member(name)?),
        None => None,
    };
    let issue_type = choose_type(team, member, issue.issue_type.as_deref())?;

    let (number, status) = client.create_issue(IssueRequest {
        issue_type,
        title,
        body,
        projects: issue.project.into_iter().collect(),
        status: None,
        parent: None,
        agent_preference: AgentPreference::default(),
    })?;
    local_team.wake_members();

    progress(&format!("Filed #{number} in {status}."));
    if !is_any_member_running(&local_team, team) && !daemon::is_running(&local_team) {
        progress(&format!(
            "No member is running on this machine. `bm start -t {}` starts them.",
            local_team.name()
        ));
    }
    Ok(number)
}

fn is_any_member_running(local_team: &LocalTeam, team: &Team) -> bool {
    team.members
        .iter()
        .any(|member| local_team.member_lock(&member.name).owner().is_some())
}

/// Returns the team that the variable names, or else the team whose workspace this process runs in.
///
/// It never falls back to the default team, so that a script that lost its variable cannot give work to the wrong team.
fn find_local_team() -> Result<LocalTeam> {
    let name = match std::env::var(TEAM_VARIABLE) {
        Ok(name) if !name.is_empty() => Some(name),
        _ => team_of_enclosing_workspace(),
    };
    let Some(name) = name else {
        return Err(Error::new(format!(
            "{TEAM_VARIABLE} is not set, and this is not a member's workspace"
        ))
        .hint(format!("Set {TEAM_VARIABLE} to the team's name.")));
    };

    Home::find()?
        .local_team(Some(&name))
        .map_err(|error| error.hint(format!("Set {TEAM_VARIABLE} to a team that `bm init` has made here.")))
}

/// A workspace is directly inside its team's folder, which has the team's name.
fn team_of_enclosing_workspace() -> Option<String> {
    let workspace = inbox::enclosing_workspace()?;
    let team_dir = workspace.parent()?;
    let name = team_dir.file_name()?.to_str()?;
    Some(name.to_owned())
}

/// Returns the requested issue type, or else the best type for a small piece of work.
///
/// Issues are not assigned to members. So work is steered to `member` by a type whose first step it has a hat for.
fn choose_type(team: &Team, member: Option<&Member>, requested: Option<&str>) -> Result<String> {
    let workflow = team.workflow();
    let all_types = workflow.entry.iter().map(|edge| edge.on.as_str());
    let candidates: Vec<&str> = match requested {
        Some(requested) if workflow.entry_for(requested).is_none() => {
            let known = code_list(all_types);
            return Err(
                Error::new(format!("There is no issue type `{requested}`. Types: {known}"))
                    .hint("Give `--type` one of those, or leave it out."),
            );
        }
        Some(requested) => vec![requested],
        None => SMALL_TYPES.into_iter().chain(all_types).collect(),
    };

    for issue_type in candidates {
        let Some(first_status) = workflow.entry_for(issue_type) else {
            continue;
        };
        let is_suitable = match member {
            Some(member) => first_status.steps().any(|step| member.hat_for(step).is_some()),
            None => true,
        };
        if is_suitable {
            return Ok(issue_type.to_owned());
        }
    }
    Err(no_suitable_type_error(member, requested))
}

fn no_suitable_type_error(member: Option<&Member>, requested: Option<&str>) -> Error {
    let Some(member) = member else {
        return Error::new("The workflow has no issue types").hint("Add `entry` to botminter.yml.");
    };
    let wanted = match requested {
        Some(requested) => format!("the type `{requested}`"),
        None => "any issue".to_owned(),
    };
    Error::new(format!("{} has no hat for the first step of {wanted}", member.name))
        .hint("Name another member, or leave `--member` out.")
}
