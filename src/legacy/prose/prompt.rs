//! The prompt of a prose hat: what Ralph would have put in it, less the scanner, and with the issue already chosen.

use std::fmt::{Display, Write};

use super::workspace::LegacyWorkspace;
use crate::legacy::generation::Identity;
use crate::legacy::ralph::events::Event;
use crate::legacy::ralph::{Root, SCRATCHPAD, memories, skills, tasks};
use crate::legacy::scanner::SCANNER_SKILL;
use crate::team::{CodingAgent, Hat};
use crate::util::error::Result;
use crate::util::text::{code_list, fenced, one_line, shorten};
use crate::workflow::model::issue::{Comment, Issue};
use crate::workflow::render::prompt::{Excerpt, truncated};

const MAX_DESCRIPTION_LENGTH: usize = 250;
const SECTION_BYTES: usize = 16_000;
/// Stock hats are long, and their last steps move the card, so they must not be cut off.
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
    /// The answers to the question that the hat asked last time.
    pub answers: &'a [Comment],
    /// Where the member keeps its memories, tasks and scratchpad.
    pub notes: Option<&'a Root>,
}

/// A prompt that is being written, one section at a time.
struct Sections<'a> {
    workspace: &'a LegacyWorkspace<'a>,
    text: String,
}

/// Returns the prompt, which is empty if the event triggers no hat.
///
/// The sections that stay the same from run to run come first, so that a provider can cache them.
pub fn render(workspace: &LegacyWorkspace, agent: &CodingAgent, context: &PromptContext) -> Result<String> {
    let LegacyWorkspace {
        team, member, settings, ..
    } = workspace;
    let Some(hat) = member.hat_for_event(&context.event.topic) else {
        return Ok(String::new());
    };
    let mut sections = Sections {
        workspace,
        text: String::new(),
    };

    let objective = workspace.member_file(settings.prompt_file())?.unwrap_or_default();
    let role = format!("{}\n\n{objective}", team.introduction(member));
    sections.add("Your role", "PROMPT.md", &role);
    // Claude Code reads its context file by itself.
    if !agent.protocol.spec().reads_context_file {
        let file = agent.context_file.as_deref().unwrap_or("CLAUDE.md");
        sections.add("Context", file, &workspace.context(agent)?.unwrap_or_default());
    }
    sections.add("Guardrails", "ralph.yml", &member.guardrail_list());
    sections.add("Commands", "", TOOLS);
    sections.add_skills(hat)?;

    let extra_instructions = settings.texts(&["hats", &hat.id, "extra_instructions"]).join("\n\n");
    let instructions = format!("{}\n\n{extra_instructions}", hat.instructions);
    sections.add_with_limit(
        &format!("Your hat: {}", hat.name),
        "ralph.yml",
        &instructions,
        HAT_BYTES,
    );

    if let Some(root) = context.notes {
        sections.add_notes(root);
    }
    Ok(sections.text + &this_run_section(workspace, hat, context))
}

impl Sections<'_> {
    /// Adds a section unless its text is blank. `source` tells the hat where to read the rest of a text that is cut.
    fn add(&mut self, heading: &str, source: &str, text: &str) {
        self.add_with_limit(heading, source, text, SECTION_BYTES);
    }

    fn add_with_limit(&mut self, heading: &str, source: &str, text: &str, max_bytes: usize) {
        if text.trim().is_empty() {
            return;
        }
        let excerpt = Excerpt {
            path: source.to_owned(),
            text: self.workspace.fill_project(text),
        };
        let _ = write!(self.text, "# {heading}\n\n{}\n\n", truncated(&excerpt, max_bytes));
    }

    /// Adds the hat's `auto_inject` skills in full, and then an index of its other skills.
    fn add_skills(&mut self, hat: &Hat) -> Result<()> {
        let workspace = self.workspace;
        let settings = &workspace.settings;
        if settings.flag(&["skills", "enabled"]) == Some(false) {
            return Ok(());
        }

        let team_prefix = format!("{}/", workspace.generation.team_folder());
        let folders = workspace.skill_folders();
        let in_team_repo = folders.iter().filter_map(|folder| folder.strip_prefix(&team_prefix));
        let folders: Vec<_> = in_team_repo.map(str::to_owned).collect();

        let mut index = String::new();
        for found in skills::find(&workspace.files, &folders)? {
            let name = found.skill.folder_name();
            // The overrides may list a skill under its folder's name or under its own name.
            let is_listed_by_folder = settings.entry(&["skills", "overrides", name]).is_some();
            let listed_name = if is_listed_by_folder { name } else { &found.skill.name };
            let override_path = |key| ["skills", "overrides", listed_name, key];

            let hats = settings.texts(&override_path("hats"));
            let is_for_hat = hats.is_empty() || hats.contains(&hat.id.as_str());
            let is_disabled = settings.flag(&override_path("enabled")) == Some(false);
            if is_disabled || !is_for_hat || found.has_name(SCANNER_SKILL) {
                continue;
            }

            if settings.flag(&override_path("auto_inject")) == Some(true) {
                let body = Identity::of(workspace.member).fill(&found.body);
                let body = skills::with_own_folder(&body, &format!("{team_prefix}{}", found.skill.folder));
                self.add(
                    &format!("Skill: {name}"),
                    &format!("{team_prefix}{}", found.path),
                    &body,
                );
            } else {
                let description = shorten(&one_line(&found.skill.description), MAX_DESCRIPTION_LENGTH);
                let _ = writeln!(index, "- `{name}`: {description}");
            }
        }
        self.add("Skills", "ralph tools skill list", &index);
        Ok(())
    }

    /// Adds the member's memories, its ready tasks and the end of its scratchpad.
    fn add_notes(&mut self, root: &Root) {
        let budget = self.workspace.settings.memory_budget().unwrap_or(0).min(SECTION_BYTES);
        let memories = memories::within(memories::all(root), budget);
        self.add("Memories", memories::FILE, &as_lines(&memories));

        if self.workspace.settings.flag(&["tasks", "enabled"]) != Some(false) {
            self.add(
                "Your ready tasks",
                "ralph tools task ready",
                &as_lines(&tasks::ready(root)),
            );
        }

        let scratchpad = root.read(SCRATCHPAD);
        let tail_start = scratchpad.ceil_char_boundary(scratchpad.len().saturating_sub(SECTION_BYTES));
        self.add(
            &format!("The end of `{SCRATCHPAD}`"),
            SCRATCHPAD,
            &scratchpad[tail_start..],
        );
    }
}

fn this_run_section(workspace: &LegacyWorkspace, hat: &Hat, context: &PromptContext) -> String {
    let PromptContext {
        issue,
        status,
        event,
        answers,
        ..
    } = context;
    let mut text = format!(
        "# This run\n\nThe board has been scanned for you, so do not scan it. Work on this one issue of the team repo:\n\n\
         - Issue: #{}\n- Title: {}\n- Status: `{status}`\n- Event: `{}`\n",
        issue.number,
        one_line(&issue.title),
        event.topic
    );
    if let Some(project) = workspace.project {
        let folder = workspace.folder_of(project);
        let _ = writeln!(text, "- Project: {}, in `./{folder}`", project.name);
    }
    if let Some(branch) = &workspace.documents_branch {
        let _ = writeln!(text, "- Its documents so far: on `origin/{branch}` of the team repo");
    }
    if let Some(branch) = &workspace.code_branch {
        let _ = writeln!(
            text,
            "- Its code so far: on `origin/{branch}` of the project. Push any change to that branch"
        );
    }

    if !event.payload.is_empty() {
        let payload = fenced("text", &event.payload);
        let _ = write!(text, "\nThe hat before you sent this with the event:\n\n{payload}\n");
    }
    for Comment { author, body, .. } in *answers {
        let answer = fenced("text", &shorten(body, SECTION_BYTES));
        let _ = write!(
            text,
            "\n`human.response`: {} answered your question:\n\n{answer}\n",
            author.login
        );
    }

    let events = workspace.settings.publishes(&hat.id);
    if !events.is_empty() {
        let _ = write!(text, "\nThis hat may publish {}.\n", code_list(events));
    }
    text + "\nDo all that the hat asks, then end. If the issue must wait, end at once: you run again when it changes, and not before.\n"
}

fn as_lines(items: &[impl Display]) -> String {
    let mut text = String::new();
    for item in items {
        let _ = writeln!(text, "{item}");
    }
    text
}
