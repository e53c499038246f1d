//! Work that is asked for in a sentence. Like all work, it begins as an issue.

use crate::api::{Request, only_a_person};
use crate::host::config::local_team::running_agent;
use crate::host::process::daemon;
use crate::host::{Home, LocalTeam, Progress, inbox};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shorten};
use crate::workflow::model::issue::IssueNumber;

pub const TEAM_VARIABLE: &str = "BM_TEAM_NAME";

/// The types that suit one small piece of work, best first.
const SMALL_TYPES: [&str; 2] = ["task", "story"];

pub struct QuickIssue {
    pub prompt: String,
    pub member: Option<String>,
    pub issue_type: Option<String>,
    pub project: Option<String>,
}

/// Files the issue, and wakes this machine's members.
pub fn start(errand: QuickIssue, say: Progress) -> Result<IssueNumber> {
    // The board would refuse too, but a run has no token to reach it with, and would be told to get one.
    only_a_person("start work", running_agent().as_deref())?;
    let QuickIssue {
        prompt,
        member,
        issue_type,
        project,
    } = errand;
    let body = prompt.trim().to_owned();
    let title = body.lines().next().map(|line| shorten(line, 100));
    let title = title.ok_or_else(|| Error::new("The prompt is empty").hint("Say in quotes what is to be done."))?;
    let local_team = find_office()?;
    let client = local_team.client()?;
    let team = client.team();
    if project.is_none() && team.manifest.projects.len() > 1 {
        return Err(Error::new(format!(
            "The team has several projects: {}",
            code_list(team.project_names())
        ))
        .hint("Name one with `--project`."));
    }
    let issue_type = choose_type(team, member.as_deref(), issue_type)?;
    let (number, status) = client.create_issue(Request {
        issue_type,
        title,
        body,
        projects: project.into_iter().collect(),
        status: None,
        parent: None,
        wish: Default::default(),
    })?;
    local_team.wake_members();
    say(&format!("Filed #{number} in {status}."));
    let is_anyone_here = team
        .members
        .iter()
        .any(|member| local_team.member_lock(&member.name).owner().is_some());
    if !is_anyone_here && !daemon::is_running(&local_team) {
        say(&format!(
            "No member is running on this machine. `bm start -t {}` starts them.",
            local_team.name()
        ));
    }
    Ok(number)
}

/// Never the default team: a script that lost its variable must not give work to the wrong one.
fn find_office() -> Result<LocalTeam> {
    let named = std::env::var(TEAM_VARIABLE).ok().filter(|name| !name.is_empty());
    let name = named.or_else(|| {
        Some(
            inbox::enclosing_workspace()?
                .parent()?
                .file_name()?
                .to_str()?
                .to_owned(),
        )
    });
    let name = name.ok_or_else(|| {
        Error::new(format!(
            "{TEAM_VARIABLE} is not set, and this is not a member's workspace"
        ))
        .hint(format!("Set {TEAM_VARIABLE} to the team's name."))
    })?;
    let local_team = Home::find()?.local_team(Some(&name));
    local_team.map_err(|error| error.hint(format!("Set {TEAM_VARIABLE} to a team that `bm init` has made here.")))
}

/// Issues are not assigned, so work is steered to a member by a type whose first step it has a hat for.
fn choose_type(team: &Team, member: Option<&str>, given: Option<String>) -> Result<String> {
    let (workflow, member) = (team.workflow(), member.map(|name| team.member(name)).transpose()?);
    let all = || workflow.entry.iter().map(|edge| edge.on.as_str());
    if let Some(unknown) = given.as_ref().filter(|given| workflow.entry_for(given).is_none()) {
        return Err(Error::new(format!(
            "There is no issue type `{unknown}`. Types: {}",
            code_list(all())
        ))
        .hint("Give `--type` one of those, or leave it out."));
    }
    let suits = |issue_type: &&str| {
        workflow
            .entry_for(issue_type)
            .is_some_and(|first| member.is_none_or(|member| first.steps().any(|step| member.hat_for(step).is_some())))
    };
    let candidates: Vec<_> = given
        .as_deref()
        .map_or_else(|| SMALL_TYPES.into_iter().chain(all()).collect(), |given| vec![given]);
    candidates
        .into_iter()
        .find(suits)
        .map(str::to_owned)
        .ok_or_else(|| match member {
            Some(member) => {
                let wanted = given
                    .as_ref()
                    .map_or_else(|| "any issue".to_owned(), |given| format!("the type `{given}`"));
                Error::new(format!("{} has no hat for the first step of {wanted}", member.name))
                    .hint("Name another member, or leave `--member` out.")
            }
            None => Error::new("The workflow has no issue types").hint("Add `entry` to botminter.yml."),
        })
}
