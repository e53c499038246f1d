//! Starts an interactive agent for a person: as one of the team's members, or to edit the team's knowledge.
//!
//! A member's workspace is reset for each run. So a conversation has a folder of its own, which nothing resets.

mod member_prompt;

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use super::quick_issue::TEAM_VARIABLE;
use super::{minty, operator_clone};
use crate::agent::{Conversation, Interactive};
use crate::engine::Workspace;
use crate::git::WorkingClone;
use crate::host::config::local_team::program_in;
use crate::host::{LocalTeam, Progress};
use crate::team::{Hat, Manifest, Member, Project, Team};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, same_name};

/// Replaces this process with the team's agent, acting as `member` with the named hat or with all of its hats.
pub fn start_with_member(
    local_team: &LocalTeam,
    member: &str,
    hat_id: Option<&str>,
    progress: Progress,
) -> Result<Infallible> {
    let team = operator_clone::lock_and_load(local_team)?;
    let member = team.member(member)?;
    let hat = find_hat(member, hat_id)?;
    let agent = interactive_agent(local_team, &team.manifest)?;

    let dir = conversations_dir(local_team).join(&member.name);
    prepare_folder(local_team, &team, &dir, progress)?;
    let prompt_name = hat.map_or(".all-hats", |hat| &hat.id);
    let prompt_file = dir.join(format!(".prompts/{prompt_name}.md"));
    file_store::write(&prompt_file, &member_prompt::render(local_team, &team, member, hat)?)?;

    progress(&format!(
        "Talking to {} in {}. What you change there stays.",
        member.name,
        dir.display()
    ));
    // The agent can read a file behind a link only if both of the file's paths are allowed.
    let readable = [dir.join(Workspace::TEAM), local_team.clone_dir()];
    agent.exec(&Conversation {
        dir: &dir,
        system_prompt: &prompt_file,
        readable: &readable,
        env: &[(TEAM_VARIABLE, local_team.name()), ("BM_MEMBER", &member.name)],
    })
}

/// Returns the system prompt that a conversation with `member` would have. It needs no network, and writes nothing.
pub fn system_prompt(local_team: &LocalTeam, member: &str, hat_id: Option<&str>) -> Result<String> {
    let team = local_team.team_in_clone()?;
    let member = team.member(member)?;
    let hat = find_hat(member, hat_id)?;
    member_prompt::render(local_team, &team, member, hat)
}

/// Replaces this process with the team's agent, in the operator's clone, with the skill for editing knowledge.
pub fn start_about_knowledge(local_team: &LocalTeam, scope: Option<&str>, progress: Progress) -> Result<Infallible> {
    let team = operator_clone::lock_and_load(local_team)?;
    let agent = interactive_agent(local_team, &team.manifest)?;

    let prompt_name = scope.unwrap_or("all");
    let prompt_file = conversations_dir(local_team).join(format!(".knowledge/{prompt_name}.md"));
    file_store::write(&prompt_file, &knowledge_prompt(local_team.name(), &team, scope)?)?;

    let dir = local_team.clone_dir();
    progress(&format!(
        "Working in {}. `bm teams sync --repos` applies what you commit there.",
        dir.display()
    ));
    agent.exec(&Conversation {
        dir: &dir,
        system_prompt: &prompt_file,
        readable: &[],
        env: &[(TEAM_VARIABLE, local_team.name())],
    })
}

fn knowledge_prompt(team_name: &str, team: &Team, scope: Option<&str>) -> Result<String> {
    let skill = minty::knowledge_skill()?;
    let projects = code_list(team.project_names());
    let members = code_list(team.members.iter().map(|member| &member.name));

    let mut prompt = format!(
        "{skill}\n\n# This team\n\n\
         You are in the person's clone of the team repo of `{team_name}`. Give `bm` commands `-t {team_name}`.\n\n\
         - Projects: {projects}\n- Members: {members}\n"
    );
    if let Some(scope) = scope {
        prompt.push_str(&format!("\nThe person wants to work on the `{scope}` scope only.\n"));
    }
    Ok(prompt)
}

/// Returns this machine's agent for the team, ready to be started in a terminal.
pub fn interactive_agent(local_team: &LocalTeam, manifest: &Manifest) -> Result<Interactive> {
    let agent = local_team.default_agent(manifest)?;
    let program = program_in(&local_team.clone_dir(), agent);
    Interactive::find(program, agent.system_prompt_flag.as_deref())
}

fn conversations_dir(local_team: &LocalTeam) -> PathBuf {
    local_team.entry.path.join(".chats")
}

/// Returns `None` if no hat was asked for. Fails if the member lacks the hat.
fn find_hat<'a>(member: &'a Member, hat_id: Option<&str>) -> Result<Option<&'a Hat>> {
    let Some(hat_id) = hat_id else {
        return Ok(None);
    };
    if let Some(hat) = member.hats.iter().find(|hat| same_name(&hat.id, hat_id)) {
        return Ok(Some(hat));
    }

    let known = code_list(member.hats.iter().map(|hat| &hat.id));
    Err(
        Error::new(format!("{} has no hat `{hat_id}`. Hats: {known}", member.name))
            .hint("Give `--hat` one of those, or leave it out."),
    )
}

/// Lays the folder out like a workspace. Its `team` links to the operator's clone, which is where people edit a team.
fn prepare_folder(local_team: &LocalTeam, team: &Team, dir: &Path, progress: Progress) -> Result<()> {
    let _folder_lock = file_store::lock(&dir.join(".folders"))?;
    let team_link = dir.join(Workspace::TEAM);
    if team_link.symlink_metadata().is_err() {
        std::os::unix::fs::symlink("../../team", &team_link)
            .context(|| format!("Could not make {}", team_link.display()))?;
    }

    for project in &team.manifest.projects {
        let project_dir = dir.join(Workspace::project(&project.name));
        // A conversation is still useful without the newest code.
        if let Err(error) = clone_or_update(local_team, project, &project_dir, progress) {
            progress(&format!("warning: {} is not up to date: {error}", project.name));
        }
    }
    Ok(())
}

fn clone_or_update(local_team: &LocalTeam, project: &Project, dir: &Path, progress: Progress) -> Result<()> {
    let machine = local_team.machine()?;
    let credentials = machine.credentials.as_ref();

    if file_store::is_missing_or_empty(dir) {
        let url = if project.fork_url == Project::TEAM_REPO {
            local_team.working_clone().origin()?
        } else {
            project.fork_url.clone()
        };
        progress(&format!("Cloning {}.", project.name));
        WorkingClone::create(&url, dir, credentials)?;
        return Ok(());
    }

    // If the folder has no repository of its own, git would act on a repository further up.
    let clone = WorkingClone::at(dir);
    if let Err(cause) = clone.origin() {
        return Err(Error::new(format!("{} is not a git clone", dir.display())).caused_by(cause));
    }
    if clone.has_edits(&["."])? {
        return Err(Error::new("it has uncommitted edits, so it is left as it is"));
    }
    clone.pull(credentials)?;
    Ok(())
}
