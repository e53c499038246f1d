//! The files, links and programs that a prose hat's workspace gets, and the script that puts them there.

use std::fmt::Write;
use std::path::Path;

use super::workspace::{ANY_PROJECT, LegacyWorkspace};
use crate::agent;
use crate::engine::Workspace;
use crate::legacy::ralph::Root;
use crate::team::CodingAgent;
use crate::team::files::{Bundle, Files};
use crate::util::error::{Context, Result};
use crate::util::text::{code_list, shell_word};

const FURNISH: &str = include_str!("furnish.sh");

impl LegacyWorkspace<'_> {
    /// Writes the programs and files that the workspace gets. Gives the command that, run in `home`, puts them in place.
    pub fn stage(&self, stage: &Path, home: &Path, agent: &CodingAgent) -> Result<String> {
        let copies = self.copies(home, agent)?;
        let script = format!("{FURNISH}\n{}", self.furnishing(stage, &copies, agent)?);
        let bm_agent = agent::bm_agent().context(|| "Could not find bm's own program")?;
        let program = |arguments: &str| format!("#!/bin/sh\nexec {bm_agent} {arguments}\"$@\"\n");
        let programs = [
            ("bin/ralph", program("ralph ")),
            ("bin/bm-agent", program("")),
            ("furnish.sh", script),
        ];
        let copies = copies.into_iter().map(|(name, text)| (format!("copies/{name}"), text));
        let files = programs
            .into_iter()
            .map(|(name, text)| (name.to_owned(), text))
            .chain(copies);
        Bundle(files.map(|(name, text)| (name, text.into_bytes())).collect()).write_to(stage)?;
        Ok(format!(
            "sh {}",
            shell_word(&stage.join("furnish.sh").to_string_lossy())
        ))
    }

    fn copies(&self, home: &Path, agent: &CodingAgent) -> Result<Vec<(String, String)>> {
        let (agent_dir, marker) = (agent_dir(agent), Root(home.to_owned()).read(Workspace::MARKER));
        let copies = [
            ("PROMPT.md".to_owned(), self.own_file(self.settings.prompt_file())?),
            ("ralph.yml".to_owned(), self.own_file("ralph.yml")?),
            (
                agent.context_file.clone().unwrap_or_else(|| "CLAUDE.md".to_owned()),
                self.context(agent)?.map(|text| self.with_regions(text, &marker)),
            ),
            (
                format!("{agent_dir}/settings.json"),
                self.files.text(&self.generation.stored("coding-agent/settings.json"))?,
            ),
            (
                format!("{agent_dir}/settings.local.json"),
                self.own_file("coding-agent/settings.local.json")?,
            ),
        ];
        Ok(copies
            .into_iter()
            .filter_map(|(name, text)| Some((name, text?)))
            .collect())
    }

    /// Fills the regions that later versions of BotMinter leave in a context file.
    fn with_regions(&self, mut text: String, marker: &str) -> String {
        let facts: String = marker
            .lines()
            .filter(|line| !line.starts_with('#'))
            .flat_map(|line| ["- ", line, "\n"])
            .collect();
        let each_project =
            |path: &str| code_list(self.projects().map(|project| path.replace(ANY_PROJECT, &project.name)));
        for (name, content) in [
            ("WORKSPACE_CONTEXT", format!("{facts}- role: {}", self.member.role)),
            (
                "WORKSPACE_LAYOUT",
                format!(
                    "The team repo is in `team/`. Projects: {}.",
                    each_project("projects/<project>/")
                ),
            ),
            (
                "PROJECT_CONTEXT",
                format!("Projects: {}.", each_project("projects/<project>/")),
            ),
            ("PROJECT_KNOWLEDGE", each_project("team/projects/<project>/knowledge/")),
            (
                "PROJECT_INVARIANTS",
                each_project("team/projects/<project>/invariants/"),
            ),
        ] {
            let (opening, closing) = (format!("<!-- BM:{name} -->"), format!("<!-- /BM:{name} -->"));
            if let Some((start, end)) = text
                .find(&opening)
                .zip(text.find(&closing))
                .filter(|(start, end)| start < end)
            {
                text.replace_range(start + opening.len()..end, &format!("\n{content}\n"));
            }
        }
        text
    }

    /// The calls that follow `furnish.sh`.
    fn furnishing(&self, stage: &Path, copies: &[(String, String)], agent: &CodingAgent) -> Result<String> {
        let mut script = String::new();
        let mut call = |words: &[&str], ending: &str| {
            let _ = writeln!(
                script,
                "{}{ending}",
                words.iter().map(|word| shell_word(word)).collect::<Vec<_>>().join(" ")
            );
        };
        let (team, agent_dir) = (self.generation.team_folder(), agent_dir(agent));
        if let Some(project) = self.enclosing_project() {
            call(&["checkout", self.backend.repo_of(project)?.url(), &project.name], "");
            call(&["cd", &project.name], "");
            let own = [team, agent_dir, ".ralph", "poll-log.txt", "errors-log.txt"].into_iter();
            let own: Vec<_> = own.chain(copies.iter().map(|(name, _)| name.as_str())).collect();
            call(&[&["conceal"], &own[..]].concat(), "");
            call(&["catch_up_under_copies"], "");
        } else {
            call(&["test", "-e", ".git"], " || git init --quiet");
            for project in self.projects() {
                let (folder, is_needed) = (self.folder_of(project), self.project == Some(project));
                let ending = if is_needed { "" } else { " || true" };
                call(&["checkout", self.backend.repo_of(project)?.url(), &folder], ending);
                if is_needed || self.project.is_none() {
                    call(&["catch_up", &folder], ending);
                }
            }
        }
        call(&["checkout", self.backend.remote.url(), team], "");
        call(&["catch_up", team], "");
        call(&["mkdir", "-p", ".ralph/agent"], "");
        for (name, _) in copies {
            call(&["copy", &stage.join("copies").join(name).to_string_lossy(), name], "");
        }
        for kind in ["agents", "skills", "commands"] {
            for source in self.scoped(&format!("coding-agent/{kind}")) {
                call(&["link", &format!("{agent_dir}/{kind}"), &source], "");
            }
        }
        Ok(script)
    }
}

fn agent_dir(agent: &CodingAgent) -> &str {
    agent.agent_dir.as_deref().unwrap_or(".claude")
}
