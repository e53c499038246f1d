//! The files, links and programs that a prose hat's workspace gets, and the script that puts them there.

use std::path::Path;

use super::workspace::{ANY_PROJECT, LegacyWorkspace};
use crate::agent;
use crate::engine::Workspace;
use crate::legacy::ralph::Root;
use crate::team::files::{Bundle, Files};
use crate::team::{CodingAgent, Project};
use crate::util::error::{Context, Result};
use crate::util::text::{code_list, shell_word};

/// The shell functions that the set-up script calls.
const SCRIPT_FUNCTIONS: &str = include_str!("furnish.sh");
const SCRIPT_NAME: &str = "furnish.sh";

/// A file that the set-up script copies into the workspace.
struct CopiedFile {
    /// The file's path, relative to the root.
    path: String,
    text: String,
}

impl LegacyWorkspace<'_> {
    /// Writes the workspace's programs and files to `staging_dir`.
    ///
    /// Returns the command that puts them in place when it is run in `home`.
    pub fn stage(&self, staging_dir: &Path, home: &Path, agent: &CodingAgent) -> Result<String> {
        let copies = self.files_to_copy(home, agent)?;
        let commands = self.setup_commands(staging_dir, &copies, agent)?;
        let script = format!("{SCRIPT_FUNCTIONS}\n{}\n", commands.join("\n"));

        let bm_agent = agent::bm_agent_shell_command().context(|| "Could not find bm's own program")?;
        let wrapper = |arguments: &str| format!("#!/bin/sh\nexec {bm_agent} {arguments}\"$@\"\n");
        let mut files = vec![
            ("bin/ralph".to_owned(), wrapper("ralph ")),
            ("bin/bm-agent".to_owned(), wrapper("")),
            (SCRIPT_NAME.to_owned(), script),
        ];
        for CopiedFile { path, text } in copies {
            files.push((format!("copies/{path}"), text));
        }
        let files = files.into_iter().map(|(path, text)| (path, text.into_bytes()));
        Bundle(files.collect()).write_to(staging_dir)?;

        let script_path = staging_dir.join(SCRIPT_NAME);
        Ok(format!("sh {}", shell_word(&script_path.to_string_lossy())))
    }

    fn files_to_copy(&self, home: &Path, agent: &CodingAgent) -> Result<Vec<CopiedFile>> {
        let mut copies = Vec::new();
        let mut add_if_present = |path: &str, text: Option<String>| {
            if let Some(text) = text {
                copies.push(CopiedFile {
                    path: path.to_owned(),
                    text,
                });
            }
        };

        add_if_present("PROMPT.md", self.member_file(self.settings.prompt_file())?);
        add_if_present("ralph.yml", self.member_file("ralph.yml")?);

        let marker = Root(home.to_owned()).read(Workspace::MARKER);
        let context = self.context(agent)?.map(|text| self.fill_regions(text, &marker));
        add_if_present(agent.context_file.as_deref().unwrap_or("CLAUDE.md"), context);

        let agent_dir = agent_dir(agent);
        let team_settings = self.files.text(&self.generation.stored("coding-agent/settings.json"))?;
        add_if_present(&format!("{agent_dir}/settings.json"), team_settings);
        let member_settings = self.member_file("coding-agent/settings.local.json")?;
        add_if_present(&format!("{agent_dir}/settings.local.json"), member_settings);

        Ok(copies)
    }

    /// Fills the regions that later versions of BotMinter leave in a context file.
    fn fill_regions(&self, mut text: String, marker: &str) -> String {
        let marker_facts = marker.lines().filter(|line| !line.starts_with('#'));
        let mut facts: Vec<_> = marker_facts.map(|fact| format!("- {fact}")).collect();
        facts.push(format!("- role: {}", self.member.role));

        let for_each_project =
            |path: &str| code_list(self.projects().map(|project| path.replace(ANY_PROJECT, &project.name)));
        let projects = format!("Projects: {}.", for_each_project("projects/<project>/"));
        let layout = format!("The team repo is in `team/`. {projects}");
        let knowledge = for_each_project("team/projects/<project>/knowledge/");
        let invariants = for_each_project("team/projects/<project>/invariants/");

        fill_region(&mut text, "WORKSPACE_CONTEXT", &facts.join("\n"));
        fill_region(&mut text, "WORKSPACE_LAYOUT", &layout);
        fill_region(&mut text, "PROJECT_CONTEXT", &projects);
        fill_region(&mut text, "PROJECT_KNOWLEDGE", &knowledge);
        fill_region(&mut text, "PROJECT_INVARIANTS", &invariants);
        text
    }

    /// Returns the commands of the set-up script, which follow [`SCRIPT_FUNCTIONS`].
    fn setup_commands(&self, staging_dir: &Path, copies: &[CopiedFile], agent: &CodingAgent) -> Result<Vec<String>> {
        let team_folder = self.generation.team_folder();
        let agent_dir = agent_dir(agent);

        let mut commands = match self.enclosing_project() {
            Some(project) => {
                let mut added_paths = vec![team_folder, agent_dir, ".ralph", "poll-log.txt", "errors-log.txt"];
                added_paths.extend(copies.iter().map(|copy| copy.path.as_str()));
                self.enclosing_project_commands(project, &added_paths)?
            }
            None => self.project_commands()?,
        };
        commands.push(command(&["checkout", self.backend.remote.url(), team_folder]));
        commands.push(command(&["catch_up", team_folder]));
        commands.push(command(&["mkdir", "-p", ".ralph/agent"]));

        for copy in copies {
            let source = staging_dir.join("copies").join(&copy.path);
            commands.push(command(&["copy", &source.to_string_lossy(), &copy.path]));
        }
        for kind in ["agents", "skills", "commands"] {
            for source in self.in_each_scope(&format!("coding-agent/{kind}")) {
                commands.push(command(&["link", &format!("{agent_dir}/{kind}"), &source]));
            }
        }
        Ok(commands)
    }

    /// Returns the commands that check out and enter the project, and hide `added_paths` from its git status.
    fn enclosing_project_commands(&self, project: &Project, added_paths: &[&str]) -> Result<Vec<String>> {
        Ok(vec![
            command(&["checkout", self.backend.repo_of(project)?.url(), &project.name]),
            command(&["cd", &project.name]),
            format!("conceal {}", command(added_paths)),
            command(&["catch_up_under_copies"]),
        ])
    }

    /// Returns the commands that check out every project. Only a failure in the issue's own project stops the script.
    fn project_commands(&self) -> Result<Vec<String>> {
        let mut commands = vec![command(&["test", "-e", ".git"]) + " || git init --quiet"];
        for project in self.projects() {
            let folder = self.folder_of(project);
            let is_required = self.project == Some(project);
            let on_failure = if is_required { "" } else { " || true" };

            commands.push(command(&["checkout", self.backend.repo_of(project)?.url(), &folder]) + on_failure);
            if is_required || self.project.is_none() {
                commands.push(command(&["catch_up", &folder]) + on_failure);
            }
        }
        Ok(commands)
    }
}

/// Replaces the text between `<!-- BM:name -->` and `<!-- /BM:name -->`, if both are there.
fn fill_region(text: &mut String, name: &str, content: &str) {
    let opening = format!("<!-- BM:{name} -->");
    let closing = format!("<!-- /BM:{name} -->");
    if let Some(start) = text.find(&opening)
        && let Some(end) = text.find(&closing)
        && start < end
    {
        text.replace_range(start + opening.len()..end, &format!("\n{content}\n"));
    }
}

/// Quotes the words for the shell, and joins them.
fn command(words: &[&str]) -> String {
    let quoted: Vec<_> = words.iter().map(|word| shell_word(word)).collect();
    quoted.join(" ")
}

fn agent_dir(agent: &CodingAgent) -> &str {
    agent.agent_dir.as_deref().unwrap_or(".claude")
}
