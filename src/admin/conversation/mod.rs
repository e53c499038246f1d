//! A person's conversations about one team: with a member, or about its knowledge.
//!
//! A member's workspace is reset for each run, so a chat has a folder of its own, which nothing resets.

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use super::quick_issue::TEAM_VARIABLE;
use super::{minty, staffing};
use crate::agent::{Conversation, Interactive};
use crate::engine::Workspace;
use crate::git::WorkingClone;
use crate::host::config::local_team::program_in;
use crate::host::{LocalTeam, Progress};
use crate::legacy::View;
use crate::team::files::{Files, Folder};
use crate::team::scope::Scope;
use crate::team::{Hat, Manifest, Member, Project, Team};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, same_name};
use crate::workflow::render::chat_prompt::{self, ChatBrief, HatBrief};
use crate::workflow::render::prompt::Excerpt;

/// Starts the team's agent as this member, with one hat or with all.
pub fn with_member(local_team: &LocalTeam, member: &str, hat: Option<&str>, say: Progress) -> Result<Infallible> {
    let team = caught_up(local_team)?;
    let (member, hat) = find(&team, member, hat)?;
    let (agent, dir) = (
        interactive(local_team, &team.manifest)?,
        chats(local_team).join(&member.name),
    );
    furnish(local_team, &team, &dir, say)?;
    let file = dir.join(format!(".prompts/{}.md", hat.map_or(".all-hats", |hat| &hat.id)));
    file_store::write(&file, &render(local_team, &team, member, hat)?)?;
    say(&format!(
        "Talking to {} in {}. What you change there stays.",
        member.name,
        dir.display()
    ));
    let env = [(TEAM_VARIABLE, local_team.name()), ("BM_MEMBER", &member.name)];
    // A file behind a link must be allowed by both its paths.
    let readable = [dir.join(Workspace::TEAM), local_team.clone_dir()];
    agent.begin(&Conversation {
        dir: &dir,
        system_prompt: &file,
        readable: &readable,
        env: &env,
    })
}

/// What [`with_member`] would tell the agent. This needs no network, and writes nothing.
pub fn system_prompt(local_team: &LocalTeam, member: &str, hat: Option<&str>) -> Result<String> {
    let team = local_team.team_in_clone()?;
    let (member, hat) = find(&team, member, hat)?;
    render(local_team, &team, member, hat)
}

/// Starts the team's agent in the operator's clone, with the skill of keeping knowledge and invariants.
pub fn about_knowledge(local_team: &LocalTeam, scope: Option<&str>, say: Progress) -> Result<Infallible> {
    let (team, dir) = (caught_up(local_team)?, local_team.clone_dir());
    let agent = interactive(local_team, &team.manifest)?;
    let prompt = format!(
        "{}\n\n# This team\n\nYou are in the person's clone of the team repo of `{name}`. Give `bm` commands `-t {name}`.\n\n\
         - Projects: {}\n- Members: {}\n{}",
        minty::knowledge_skill()?,
        code_list(team.project_names()),
        code_list(team.members.iter().map(|member| &member.name)),
        scope
            .map(|scope| format!("\nThe person wants to work on the `{scope}` scope only.\n"))
            .unwrap_or_default(),
        name = local_team.name(),
    );
    let file = chats(local_team).join(format!(".knowledge/{}.md", scope.unwrap_or("all")));
    file_store::write(&file, &prompt)?;
    say(&format!(
        "Working in {}. `bm teams sync --repos` puts what you commit there in force.",
        dir.display()
    ));
    agent.begin(&Conversation {
        dir: &dir,
        system_prompt: &file,
        readable: &[],
        env: &[(TEAM_VARIABLE, local_team.name())],
    })
}

pub fn interactive(local_team: &LocalTeam, manifest: &Manifest) -> Result<Interactive> {
    let agent = local_team.choose_agent(manifest)?;
    Interactive::find(
        program_in(&local_team.clone_dir(), agent),
        agent.system_prompt_flag.as_deref(),
    )
}

fn chats(local_team: &LocalTeam) -> PathBuf {
    local_team.entry.path.join(".chats")
}

fn caught_up(local_team: &LocalTeam) -> Result<Team> {
    let _one_at_a_time = local_team.lock_clone()?;
    staffing::caught_up(local_team)
}

fn find<'a>(team: &'a Team, member: &str, hat: Option<&str>) -> Result<(&'a Member, Option<&'a Hat>)> {
    let member = team.member(member)?;
    let hat = hat.map(|id| {
        member.hats.iter().find(|hat| same_name(&hat.id, id)).ok_or_else(|| {
            let hats = code_list(member.hats.iter().map(|hat| &hat.id));
            Error::new(format!("{} has no hat `{id}`. Hats: {hats}", member.name))
                .hint("Give `--hat` one of those, or leave it out.")
        })
    });
    Ok((member, hat.transpose()?))
}

/// Lays the folder out like a workspace. `team` leads to the operator's clone, the one place where people edit a team.
fn furnish(local_team: &LocalTeam, team: &Team, dir: &Path, say: Progress) -> Result<()> {
    let link = dir.join(Workspace::TEAM);
    let _one_at_a_time = file_store::lock(&dir.join(".folders"))?;
    if link.symlink_metadata().is_err() {
        std::os::unix::fs::symlink("../../team", &link).context(|| format!("Could not make {}", link.display()))?;
    }
    for project in &team.manifest.projects {
        // Much can be talked over without the newest code.
        if let Err(error) = clone_or_update(local_team, project, &dir.join(Workspace::project(&project.name)), say) {
            say(&format!("warning: {} is not up to date: {error}", project.name));
        }
    }
    Ok(())
}

fn clone_or_update(local_team: &LocalTeam, project: &Project, dir: &Path, say: Progress) -> Result<()> {
    let (machine, clone) = (local_team.machine()?, WorkingClone::at(dir));
    if file_store::is_vacant(dir) {
        let is_team_repo = project.fork_url == Project::TEAM_REPO;
        let url = if is_team_repo {
            local_team.working_clone().origin()?
        } else {
            project.fork_url.clone()
        };
        say(&format!("Cloning {}.", project.name));
        return WorkingClone::create(&url, dir, machine.credentials.as_ref()).map(drop);
    }
    // Without a repository of its own, git would act on one further up.
    clone
        .origin()
        .map_err(|_| Error::new(format!("{} is not a git clone", dir.display())))?;
    if clone.has_edits(&["."])? {
        return Err(Error::new("it has uncommitted edits, so it is left as it is"));
    }
    clone.pull(machine.credentials.as_ref()).map(drop)
}

fn render(local_team: &LocalTeam, team: &Team, member: &Member, hat: Option<&Hat>) -> Result<String> {
    let clone = local_team.clone_dir();
    let folder = Folder(&clone);
    let files = View::of(
        &folder,
        if team.workflow().is_inherited {
            &team.manifest.roles
        } else {
            &[]
        },
    )?;
    let in_team = |path: &str, text| Excerpt {
        path: format!("{}/{}", Workspace::TEAM, files.generation().stored(path)),
        text,
    };
    let mut role = Vec::new();
    for paths in member.role_files(&team.context_files(local_team.choose_agent(&team.manifest)?)) {
        role.extend(files.first_text(&paths)?.map(|(path, text)| in_team(path, text)));
    }
    let (mut invariants, mut knowledge, mut skills) = (Vec::new(), Vec::new(), Vec::new());
    let projects = team.project_names();
    for project in projects
        .iter()
        .copied()
        .map(Some)
        .chain(projects.is_empty().then_some(None))
    {
        let scope = Scope {
            member: &member.name,
            project,
            hat: hat.map(|hat| hat.id.as_str()),
        };
        add_new(
            &mut invariants,
            scope
                .invariants(team)
                .iter()
                .map(|it| in_team(&it.path, it.text.clone())),
        );
        add_new(
            &mut knowledge,
            scope
                .knowledge(&files)?
                .into_iter()
                .map(|it| in_team(&it.path, it.title)),
        );
        let found = scope.skills(&files)?.into_iter();
        add_new(
            &mut skills,
            found.map(|it| in_team(&format!("{}/SKILL.md", it.folder), it.description)),
        );
    }
    let hats = member
        .hats
        .iter()
        .filter(|it| hat.is_none_or(|worn| worn.id == it.id))
        .map(|hat| HatBrief {
            id: &hat.id,
            name: &hat.name,
            instructions: in_team(&member.hat_file, hat.instructions.clone()),
        });
    Ok(chat_prompt::render(&ChatBrief {
        team: local_team.name(),
        member: &member.name,
        introduction: team.introduce(member),
        role,
        guardrails: in_team(&member.hat_file, member.guardrail_list()),
        invariants,
        hats: hats.collect(),
        is_wearing_one: hat.is_some(),
        knowledge,
        skills,
        projects: projects.into_iter().map(Workspace::project).collect(),
    }))
}

/// The scopes of several projects overlap.
fn add_new(all: &mut Vec<Excerpt>, more: impl Iterator<Item = Excerpt>) {
    for excerpt in more {
        if all.iter().all(|known| known.path != excerpt.path) {
            all.push(excerpt);
        }
    }
}
