//! The prompt of a prose hat: what Ralph would have put in it, less the scanner, and with the issue already chosen.

use std::fmt::Write;

use super::workspace::LegacyWorkspace;
use crate::legacy::generation::Identity;
use crate::legacy::load::SCANNER_SKILL;
use crate::legacy::ralph::events::Event;
use crate::legacy::ralph::{Root, SCRATCHPAD, memories, skills, tasks};
use crate::team::{CodingAgent, Hat, Protocol};
use crate::util::error::Result;
use crate::util::text::{code_list, fenced, one_line, shorten};
use crate::workflow::model::issue::{Comment, Issue};
use crate::workflow::render::prompt::{Excerpt, bounded};

const PART_BYTES: usize = 16_000;
/// Stock hats are long, and their last steps are the ones that move the card.
const HAT_BYTES: usize = 48_000;

const TOOLS: &str = "\
- `ralph emit <event> \"<text>\"` publishes an event. Writing its name in your answer does not.
- `ralph tools skill load <name>` prints a skill.
- `ralph tools task add|list|ready|start|close` keeps a to-do list for your later runs.
- `ralph tools memory add \"<text>\" -t pattern|decision|fix|context` notes something for them; `search` finds it.
- `ralph tools interact progress \"<text>\"` tells the operator how it is going.";

/// What differs from run to run.
pub struct PromptContext<'a> {
    pub issue: &'a Issue,
    pub status: &'a str,
    pub event: &'a Event,
    /// To the question that the hat asked last time.
    pub answers: &'a [Comment],
    /// Where the member keeps its memories, tasks and scratchpad.
    pub notes: Option<&'a Root>,
}

/// Stable parts come first, so that a provider can cache them.
pub fn render(legacy_workspace: &LegacyWorkspace, agent: &CodingAgent, occasion: &PromptContext) -> Result<String> {
    let (
        LegacyWorkspace {
            team, member, settings, ..
        },
        mut prompt,
    ) = (legacy_workspace, String::new());
    let Some(hat) = member.hat_on(&occasion.event.topic) else {
        return Ok(prompt);
    };
    let mut part = |heading: &str, path: &str, text: &str, limit| {
        if !text.trim().is_empty() {
            let text = bounded(
                &Excerpt {
                    path: path.to_owned(),
                    text: legacy_workspace.for_the_project(text),
                },
                limit,
            );
            let _ = write!(prompt, "# {heading}\n\n{text}\n\n");
        }
    };
    let objective = legacy_workspace.own_file(settings.prompt_file())?.unwrap_or_default();
    part(
        "Your role",
        "PROMPT.md",
        &format!("{}\n\n{objective}", team.introduce(member)),
        PART_BYTES,
    );
    // Claude Code reads its context file by itself.
    if agent.protocol != Protocol::ClaudeCode {
        let file = agent.context_file.as_deref().unwrap_or("CLAUDE.md");
        part(
            "Context",
            file,
            &legacy_workspace.context(agent)?.unwrap_or_default(),
            PART_BYTES,
        );
    }
    part("Guardrails", "ralph.yml", &member.guardrail_list(), PART_BYTES);
    part("Commands", "", TOOLS, PART_BYTES);
    let (injected, index) = skills_for(legacy_workspace, hat)?;
    for (name, Excerpt { path, text }) in injected {
        part(&format!("Skill: {name}"), &path, &text, PART_BYTES);
    }
    part("Skills", "ralph tools skill list", &index, PART_BYTES);
    let extra = settings.texts(&["hats", &hat.id, "extra_instructions"]).join("\n\n");
    part(
        &format!("Your hat: {}", hat.name),
        "ralph.yml",
        &format!("{}\n\n{extra}", hat.instructions),
        HAT_BYTES,
    );
    if let Some(root) = occasion.notes {
        let budget = settings.memory_budget().unwrap_or(0).min(PART_BYTES);
        part(
            "Memories",
            memories::FILE,
            &lines(memories::within(memories::all(root), budget)),
            PART_BYTES,
        );
        if settings.flag(&["tasks", "enabled"]) != Some(false) {
            part(
                "Your ready tasks",
                "ralph tools task ready",
                &lines(tasks::ready(root)),
                PART_BYTES,
            );
        }
        let scratchpad = root.read(SCRATCHPAD);
        let end = &scratchpad[scratchpad.ceil_char_boundary(scratchpad.len().saturating_sub(PART_BYTES))..];
        part(&format!("The end of `{SCRATCHPAD}`"), SCRATCHPAD, end, PART_BYTES);
    }
    Ok(prompt + &this_run(legacy_workspace, hat, occasion))
}

/// Those to show in full, by name, and an index of the rest.
fn skills_for(legacy_workspace: &LegacyWorkspace, hat: &Hat) -> Result<(Vec<(String, Excerpt)>, String)> {
    let (LegacyWorkspace { settings, member, .. }, team) = (
        legacy_workspace,
        format!("{}/", legacy_workspace.generation.team_folder()),
    );
    let (mut injected, mut index) = (Vec::new(), String::new());
    let folders = legacy_workspace
        .skill_folders()
        .into_iter()
        .filter(|_| settings.flag(&["skills", "enabled"]) != Some(false));
    let folders: Vec<_> = folders
        .filter_map(|folder| folder.strip_prefix(&team).map(str::to_owned))
        .collect();
    for found in skills::find(&legacy_workspace.files, &folders)?
        .iter()
        .filter(|found| !found.answers_to(SCANNER_SKILL))
    {
        let name = found.skill.folder_name();
        let listed = [name, &found.skill.name]
            .into_iter()
            .find(|name| settings.entry(&["skills", "overrides", name]).is_some());
        let key = |key| ["skills", "overrides", listed.unwrap_or(name), key];
        let hats = settings.texts(&key("hats"));
        if settings.flag(&key("enabled")) == Some(false) || !(hats.is_empty() || hats.contains(&hat.id.as_str())) {
            continue;
        }
        if settings.flag(&key("auto_inject")) == Some(true) {
            let text = skills::with_own_folder(
                &Identity::of(member).fill(&found.body),
                &format!("{team}{}", found.skill.folder),
            );
            injected.push((
                name.to_owned(),
                Excerpt {
                    path: format!("{team}{}", found.path),
                    text,
                },
            ));
        } else {
            let _ = writeln!(
                index,
                "- `{name}`: {}",
                shorten(&one_line(&found.skill.description), 250)
            );
        }
    }
    Ok((injected, index))
}

fn this_run(
    legacy_workspace: &LegacyWorkspace,
    hat: &Hat,
    PromptContext {
        issue,
        status,
        event,
        answers,
        ..
    }: &PromptContext,
) -> String {
    let mut text = format!(
        "# This run\n\nThe board has been scanned for you, so do not scan it. Work on this one issue of the team repo:\n\n\
         - Issue: #{}\n- Title: {}\n- Status: `{status}`\n- Event: `{}`\n",
        issue.number,
        one_line(&issue.title),
        event.topic
    );
    if let Some(project) = legacy_workspace.project {
        let _ = writeln!(
            text,
            "- Project: {}, in `./{}`",
            project.name,
            legacy_workspace.folder_of(project)
        );
    }
    if let Some(branch) = &legacy_workspace.branches.0 {
        let _ = writeln!(text, "- Its documents so far: on `origin/{branch}` of the team repo");
    }
    if let Some(branch) = &legacy_workspace.branches.1 {
        let _ = writeln!(
            text,
            "- Its code so far: on `origin/{branch}` of the project. Push any change to that branch"
        );
    }
    if !event.payload.is_empty() {
        let _ = write!(
            text,
            "\nThe hat before you sent this with the event:\n\n{}\n",
            fenced("text", &event.payload)
        );
    }
    for Comment { author, body, .. } in *answers {
        let answer = fenced("text", &shorten(body, PART_BYTES));
        let _ = write!(
            text,
            "\n`human.response`: {} answered your question:\n\n{answer}\n",
            author.login
        );
    }
    let events = legacy_workspace.settings.publishes(&hat.id);
    if !events.is_empty() {
        let _ = write!(text, "\nThis hat may publish {}.\n", code_list(events));
    }
    text + "\nDo all that the hat asks, then end. If the issue must wait, end at once: you run again when it changes, and not before.\n"
}

fn lines(items: Vec<impl ToString>) -> String {
    items
        .into_iter()
        .flat_map(|item| [item.to_string(), "\n".to_owned()])
        .collect()
}
