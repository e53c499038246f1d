//! The system prompt for a person's chat with a member: what a run is told, without an issue.

use super::prompt::{self, Excerpt, GUARDRAIL_BYTES, HAT_BYTES, ROLE_BYTES, bounded, index};
use crate::util::text::code_list;

const ALL_HATS_BYTES: usize = 64_000;

pub struct ChatBrief<'a> {
    pub team: &'a str,
    pub member: &'a str,
    pub introduction: String,
    pub role: Vec<Excerpt>,
    pub guardrails: Excerpt,
    pub invariants: Vec<Excerpt>,
    pub hats: Vec<HatBrief<'a>>,
    /// The person asked for the one hat in `hats`.
    pub is_wearing_one: bool,
    pub knowledge: Vec<Excerpt>,
    pub skills: Vec<Excerpt>,
    /// Their folders.
    pub projects: Vec<String>,
}

pub struct HatBrief<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub instructions: Excerpt,
}

pub fn render(brief: &ChatBrief) -> String {
    let role = brief.role.iter().map(|excerpt| bounded(excerpt, ROLE_BYTES));
    let parts = [
        (
            "Your role".to_owned(),
            [brief.introduction.clone()]
                .into_iter()
                .chain(role)
                .collect::<Vec<_>>()
                .join("\n\n"),
        ),
        ("Guardrails".to_owned(), bounded(&brief.guardrails, GUARDRAIL_BYTES)),
        ("Invariants".to_owned(), prompt::invariants(&brief.invariants)),
        hats(brief),
        (
            "Knowledge".to_owned(),
            index("Read the files that bear on a question.", "knowledge", &brief.knowledge),
        ),
        (
            "Skills".to_owned(),
            index("Read a skill before doing what it describes.", "skills", &brief.skills),
        ),
        ("This conversation".to_owned(), situation(brief)),
    ];
    let parts = parts.iter().filter(|(_, text)| !text.trim().is_empty());
    parts
        .map(|(heading, text)| format!("# {heading}\n\n{}\n", text.trim()))
        .collect::<Vec<_>>()
        .join("\n")
}

fn hats(brief: &ChatBrief) -> (String, String) {
    match &brief.hats[..] {
        [] => Default::default(),
        [hat] if brief.is_wearing_one => (format!("Your hat: {}", hat.name), bounded(&hat.instructions, HAT_BYTES)),
        hats => {
            let room = HAT_BYTES.min(ALL_HATS_BYTES / hats.len());
            let entry = |hat: &HatBrief| {
                format!(
                    "<hat id=\"{}\" name=\"{}\">\n{}\n</hat>\n\n",
                    hat.id,
                    hat.name,
                    bounded(&hat.instructions, room)
                )
            };
            let entries: String = hats.iter().map(entry).collect();
            (
                "Your hats".to_owned(),
                format!("You wear none now. Put one on when the talk calls for it.\n\n{entries}"),
            )
        }
    }
}

fn situation(brief: &ChatBrief) -> String {
    let ChatBrief { team, member, .. } = brief;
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
