//! The system prompt for a person's chat with a member. It has what a run's prompt has, apart from an issue.

use std::fmt::Write;

use super::prompt::{self, Excerpt, GUARDRAIL_BYTES, HAT_BYTES, ROLE_BYTES, Sections, index, truncated};
use crate::util::text::code_list;

/// The limit on the instructions of all of a member's hats together.
const ALL_HATS_BYTES: usize = 64_000;

/// All that goes into the prompt for a chat.
pub struct ChatPromptInputs<'a> {
    pub team: &'a str,
    pub member: &'a str,
    /// The text that comes before the role's own files.
    pub introduction: String,
    pub role: Vec<Excerpt>,
    pub guardrails: Excerpt,
    pub invariants: Vec<Excerpt>,
    pub hats: Vec<HatInstructions<'a>>,
    /// Whether the person asked for one hat, which is then the only item of `hats`.
    pub has_chosen_hat: bool,
    /// The path of each knowledge file, with a line on what it is about.
    pub knowledge: Vec<Excerpt>,
    /// The path of each skill, with a line on what it is for.
    pub skills: Vec<Excerpt>,
    /// The folders into which the projects are cloned.
    pub projects: Vec<String>,
}

pub struct HatInstructions<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub instructions: Excerpt,
}

pub fn render(brief: &ChatPromptInputs) -> String {
    let mut sections = Sections::default();
    sections.add("Your role", &role(brief));
    sections.add("Guardrails", &truncated(&brief.guardrails, GUARDRAIL_BYTES));
    sections.add("Invariants", &prompt::invariants(&brief.invariants));

    match &brief.hats[..] {
        [] => {}
        [hat] if brief.has_chosen_hat => {
            let instructions = truncated(&hat.instructions, HAT_BYTES);
            sections.add(&format!("Your hat: {}", hat.name), &instructions);
        }
        hats => sections.add("Your hats", &all_hats(hats)),
    }

    let knowledge = index("Read the files that bear on a question.", "knowledge", &brief.knowledge);
    sections.add("Knowledge", &knowledge);
    sections.add("Skills", &prompt::skill_index(&brief.skills));
    sections.add("This conversation", &situation(brief));
    sections.finish()
}

fn role(brief: &ChatPromptInputs) -> String {
    let mut paragraphs = vec![brief.introduction.clone()];
    paragraphs.extend(brief.role.iter().map(|excerpt| truncated(excerpt, ROLE_BYTES)));
    paragraphs.join("\n\n")
}

fn all_hats(hats: &[HatInstructions]) -> String {
    let bytes_per_hat = HAT_BYTES.min(ALL_HATS_BYTES / hats.len());
    let mut text = "You wear none now. Put one on when the talk calls for it.\n\n".to_owned();
    for hat in hats {
        let HatInstructions { id, name, .. } = hat;
        let instructions = truncated(&hat.instructions, bytes_per_hat);
        let _ = write!(text, "<hat id=\"{id}\" name=\"{name}\">\n{instructions}\n</hat>\n\n");
    }
    text
}

/// Tells the agent how a chat differs from a run, and what is in its working folder.
fn situation(brief: &ChatPromptInputs) -> String {
    let ChatPromptInputs { team, member, .. } = brief;
    let projects = match &brief.projects[..] {
        [] => String::new(),
        folders => format!(
            "- {}: the code, cloned for these chats. Nothing is pushed for you.\n",
            code_list(folders)
        ),
    };
    format!(
        "You are talking with a person, who leads. No issue is assigned to you, so where the text above speaks of an \
         artifact or an outcome, answer here instead. Commit, push or change the board only when the person asks.\n\n\
         - `team/`: the person's own clone of the team repo. What is committed there is in force after \
         `bm teams sync --repos`.\n{projects}\n\
         Give `bm` commands `-t {team}`. `bm board`, `bm explain N` and `bm issue read N` show the team's work, and \
         `bm issue new` asks for more. Your runs on issues go on elsewhere and hear nothing of this: \
         `bm tell {member} \"...\"` sends them word."
    )
}
