//! Gathers a member's role, hats, invariants, knowledge and skills into the system prompt of a conversation.

use crate::engine::Workspace;
use crate::host::LocalTeam;
use crate::legacy::ModernLayout;
use crate::team::files::{Files, Folder};
use crate::team::scope::Scope;
use crate::team::{Hat, Member, Team};
use crate::util::error::Result;
use crate::workflow::render::chat_prompt::{self, ChatPromptInputs, HatInstructions};
use crate::workflow::render::prompt::Excerpt;

/// What applies to the member in any of the team's projects.
#[derive(Default)]
struct ScopedExcerpts {
    invariants: Vec<Excerpt>,
    knowledge: Vec<Excerpt>,
    skills: Vec<Excerpt>,
}

/// Returns the prompt for `member` with one hat, or with all of its hats if `chosen_hat` is `None`.
pub fn render(local_team: &LocalTeam, team: &Team, member: &Member, chosen_hat: Option<&Hat>) -> Result<String> {
    let clone_dir = local_team.clone_dir();
    let clone_files = Folder(&clone_dir);
    // Only a BotMinter team's files have placeholders that the roles fill in.
    let roles: &[_] = if team.workflow().is_legacy {
        &team.manifest.roles
    } else {
        &[]
    };
    let files = ModernLayout::of(&clone_files, roles)?;

    let role = role_excerpts(local_team, team, member, &files)?;
    let scoped = scoped_excerpts(team, member, chosen_hat, &files)?;
    Ok(chat_prompt::render(&ChatPromptInputs {
        team: local_team.name(),
        member: &member.name,
        introduction: team.introduction(member),
        role,
        guardrails: excerpt(&files, &member.hat_file, member.guardrail_list()),
        invariants: scoped.invariants,
        hats: hat_briefs(member, chosen_hat, &files),
        has_chosen_hat: chosen_hat.is_some(),
        knowledge: scoped.knowledge,
        skills: scoped.skills,
        projects: team.project_names().into_iter().map(Workspace::project).collect(),
    }))
}

/// Returns the texts that tell the agent who it is.
fn role_excerpts(local_team: &LocalTeam, team: &Team, member: &Member, files: &ModernLayout) -> Result<Vec<Excerpt>> {
    let agent = local_team.default_agent(&team.manifest)?;
    let mut excerpts = Vec::new();
    for alternatives in member.role_files(&team.context_files(agent)) {
        if let Some((path, text)) = files.first_text(&alternatives)? {
            excerpts.push(excerpt(files, path, text));
        }
    }
    Ok(excerpts)
}

fn scoped_excerpts(
    team: &Team,
    member: &Member,
    chosen_hat: Option<&Hat>,
    files: &ModernLayout,
) -> Result<ScopedExcerpts> {
    let mut projects: Vec<_> = team.project_names().into_iter().map(Some).collect();
    // A team without projects still has its own scope and the member's.
    if projects.is_empty() {
        projects.push(None);
    }

    let mut found = ScopedExcerpts::default();
    for project in projects {
        let scope = Scope {
            member: &member.name,
            project,
            hat: chosen_hat.map(|hat| hat.id.as_str()),
        };
        for invariant in scope.invariants(team) {
            let text = invariant.text.clone();
            push_if_new(&mut found.invariants, excerpt(files, &invariant.path, text));
        }
        for knowledge in scope.knowledge(files)? {
            push_if_new(&mut found.knowledge, excerpt(files, &knowledge.path, knowledge.title));
        }
        for skill in scope.skills(files)? {
            let path = format!("{}/SKILL.md", skill.folder);
            push_if_new(&mut found.skills, excerpt(files, &path, skill.description));
        }
    }
    Ok(found)
}

fn hat_briefs<'a>(member: &'a Member, chosen_hat: Option<&Hat>, files: &ModernLayout) -> Vec<HatInstructions<'a>> {
    member
        .hats
        .iter()
        .filter(|hat| chosen_hat.is_none_or(|chosen| chosen.id == hat.id))
        .map(|hat| HatInstructions {
            id: &hat.id,
            name: &hat.name,
            instructions: excerpt(files, &member.hat_file, hat.instructions.clone()),
        })
        .collect()
}

/// Pairs `text` with the path at which the agent finds its file, starting from the conversation's folder.
fn excerpt(files: &ModernLayout, path: &str, text: String) -> Excerpt {
    let stored_path = files.generation().stored(path);
    Excerpt {
        path: format!("{}/{stored_path}", Workspace::TEAM),
        text,
    }
}

/// Skips a file that is listed already, because every project's scope includes the team's and the member's files.
fn push_if_new(excerpts: &mut Vec<Excerpt>, excerpt: Excerpt) {
    if excerpts.iter().all(|listed| listed.path != excerpt.path) {
        excerpts.push(excerpt);
    }
}
