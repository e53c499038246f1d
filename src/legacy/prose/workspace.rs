//! Where a member's prose hats work on one issue: the workspace in BotMinter's layout, and what is on their `PATH`.

use std::path::{Path, PathBuf};

use crate::engine::{EpicBranch, TeamBackend, Workspace};
use crate::git::CommitId;
use crate::legacy::ralph::{ROOT_VARIABLE, Root, skills};
use crate::legacy::settings::Settings;
use crate::legacy::{Generation, ModernLayout};
use crate::team::files::{Commit, Files};
use crate::team::{CodingAgent, Member, Project, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::record::Record;

/// The environment variable that holds the event that triggered a prose hat. No other hat has it set.
pub const EVENT_VARIABLE: &str = "BM_EVENT";

/// The placeholder that BotMinter's prose uses for the name of the issue's project.
pub const ANY_PROJECT: &str = "<project>";

pub struct LegacyWorkspace<'a> {
    pub backend: &'a TeamBackend,
    pub team: &'a Team,
    pub member: &'a Member,
    /// The team repo's default branch.
    pub files: Commit<'a>,
    pub generation: Generation,
    pub settings: Settings,
    pub project: Option<&'a Project>,
    /// The team repo's branch on which declared steps left the issue's documents.
    pub documents_branch: Option<String>,
    /// The project's branch on which declared steps left code that is not yet delivered.
    pub code_branch: Option<String>,
}

impl<'a> LegacyWorkspace<'a> {
    pub fn new(
        backend: &'a TeamBackend,
        team: &'a Team,
        team_commit: &'a CommitId,
        member: &'a Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<Self> {
        let files = Commit(&*backend.remote, team_commit);
        let view = ModernLayout::of(&files, &team.manifest.roles)?;
        let generation = view.generation();
        let settings = Settings::of(&view, member)?;

        // A project that the manifest no longer lists counts as no project.
        let project_name = backend.find_place(team, issue, record)?.and_then(|place| place.project);
        let mut project = project_name.and_then(|name| team.project(&name).ok());
        // A first-generation hat always works inside some project.
        if project.is_none() && generation == Generation::First {
            project = team.manifest.projects.first();
        }

        let epic_branch = EpicBranch::of(backend, issue)?;
        let has_documents = epic_branch.tip.is_some() && !record.written_artifacts.is_empty();
        let documents_branch = if has_documents { Some(epic_branch.name) } else { None };
        let code_branch = match &record.code {
            Some(code) if !record.delivered => Some(code.branch.clone()),
            _ => None,
        };

        Ok(Self {
            backend,
            team,
            member,
            files,
            generation,
            settings,
            project,
            documents_branch,
            code_branch,
        })
    }

    /// Returns the folder that a hat starts in.
    pub fn root(&self, home: &Path) -> Root {
        match self.enclosing_project() {
            Some(project) => Root(home.join(&project.name)),
            None => Root(home.to_owned()),
        }
    }

    /// Returns a file from the member's folder, with every placeholder filled in.
    pub fn member_file(&self, name: &str) -> Result<Option<String>> {
        let view = ModernLayout::of(&self.files, &self.team.manifest.roles)?;
        let text = view.text(&format!("members/{}/{name}", self.member.name))?;
        Ok(text.map(|text| self.fill_project(&text)))
    }

    /// Returns the member's context file, under the first of its possible names that exists.
    pub fn context(&self, agent: &CodingAgent) -> Result<Option<String>> {
        let agent_names = self.team.context_files(agent);
        for name in agent_names.into_iter().chain(["CLAUDE.md", "context.md"]) {
            if let Some(text) = self.member_file(name)? {
                return Ok(Some(text));
            }
        }
        Ok(None)
    }

    /// Replaces [`ANY_PROJECT`] with the issue's project, if the issue has a project.
    pub fn fill_project(&self, text: &str) -> String {
        match self.project {
            Some(project) => text.replace(ANY_PROJECT, &project.name),
            None => text.to_owned(),
        }
    }

    /// Returns the skill folders relative to the root, widest scope first.
    pub fn skill_folders(&self) -> Vec<String> {
        let mut folders = self.in_each_scope("coding-agent/skills");

        let mut extra_folders = Vec::new();
        for listed in self.settings.texts(&["skills", "dirs"]) {
            let folder = self.fill_project(listed.trim_start_matches("./").trim_end_matches('/'));
            if !folders.contains(&folder) {
                extra_folders.push(folder);
            }
        }

        // The member's own folder stays last, so that its skills replace any others.
        let member_folder = folders.pop();
        folders.extend(extra_folders);
        folders.extend(member_folder);
        folders
    }

    /// Returns the environment variables that a prose hat gets on top of a declared hat's variables.
    pub fn variables(&self, root: &Root, staging_dir: &Path, agent: &CodingAgent) -> Vec<(String, String)> {
        let absolute = |path: &str| root.0.join(path).to_string_lossy().trim_end_matches('/').to_owned();
        let inherited_path = match agent.env.get("PATH") {
            Some(path) => path.clone(),
            None => std::env::var("PATH").unwrap_or_default(),
        };

        let mut variables = vec![
            (
                "PATH",
                format!("{}:{inherited_path}", staging_dir.join("bin").display()),
            ),
            ("BM_ROLE", self.member.role.clone()),
            ("BM_TEAM_DIR", absolute(self.generation.team_folder())),
            (ROOT_VARIABLE, absolute("")),
            (skills::FOLDERS_VARIABLE, self.skill_folders().join(":")),
        ];
        if let Some(project) = self.project {
            variables.push(("BM_PROJECT_DIR", absolute(&self.folder_of(project))));
        }
        variables
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }

    /// Returns the path of each project's checkout, and then of the team repo's checkout.
    pub fn checkouts(&self, root: &Root) -> Vec<PathBuf> {
        let mut checkouts: Vec<_> = self
            .projects()
            .map(|project| root.0.join(self.folder_of(project)))
            .collect();
        checkouts.push(root.0.join(self.generation.team_folder()));
        checkouts
    }

    /// Returns the folder's path from the root in the team's scope, in the project's scope and in the member's scope.
    ///
    /// An issue without a project gets the scope of every project.
    pub fn in_each_scope(&self, folder: &str) -> Vec<String> {
        let mut paths = vec![folder.to_owned()];
        for project in self.projects() {
            if self.project.is_none_or(|own| own == project) {
                paths.push(format!("projects/{}/{folder}", project.name));
            }
        }
        paths.push(format!("members/{}/{folder}", self.member.name));

        let team_folder = self.generation.team_folder();
        paths
            .iter()
            .map(|path| format!("{team_folder}/{}", self.generation.stored(path)))
            .collect()
    }

    /// Returns the project whose checkout is the root. Only the first generation works inside a project.
    pub fn enclosing_project(&self) -> Option<&'a Project> {
        match self.generation {
            Generation::First => self.project,
            Generation::Later => None,
        }
    }

    /// Returns the projects that are checked out in the workspace.
    pub fn projects(&self) -> impl Iterator<Item = &'a Project> {
        let enclosing = self.enclosing_project();
        let projects = self.team.manifest.projects.iter();
        projects.filter(move |project| enclosing.is_none_or(|enclosing| enclosing == *project))
    }

    /// Returns the project's folder, relative to the root.
    pub fn folder_of(&self, project: &Project) -> String {
        if self.enclosing_project().is_some() {
            String::new()
        } else {
            Workspace::project(&project.name)
        }
    }
}
