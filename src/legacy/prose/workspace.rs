//! Where a member's prose hats work on one issue: the workspace in BotMinter's layout, and what is on their `PATH`.

use std::path::{Path, PathBuf};

use crate::engine::{EpicBranch, TeamBackend, Workspace};
use crate::git::CommitId;
use crate::legacy::ralph::{ROOT_VARIABLE, Root, skills};
use crate::legacy::settings::Settings;
use crate::legacy::{Generation, View};
use crate::team::files::{Commit, Files};
use crate::team::{CodingAgent, Member, Project, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::record::Record;

/// Set only for a prose hat.
pub const EVENT_VARIABLE: &str = "BM_EVENT";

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
    /// Where declared steps left the issue's documents, and its code.
    pub branches: (Option<String>, Option<String>),
}

impl<'a> LegacyWorkspace<'a> {
    pub fn new(
        backend: &'a TeamBackend,
        team: &'a Team,
        rules: &'a CommitId,
        member: &'a Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<Self> {
        let files = Commit(&*backend.remote, rules);
        let view = View::of(&files, &team.manifest.roles)?;
        let (generation, settings) = (view.generation(), Settings::of(&view, member)?);
        let named = backend
            .find_place(team, issue, record)?
            .and_then(|place| team.project(&place.project?).ok());
        // A first-generation hat always works inside some project.
        let project = named.or(team
            .manifest
            .projects
            .first()
            .filter(|_| generation == Generation::First));
        let epic = EpicBranch::of(backend, issue)?;
        let code = record
            .code
            .as_ref()
            .filter(|_| !record.delivered)
            .map(|code| code.branch.clone());
        let branches = (epic.tip.filter(|_| !record.written.is_empty()).map(|_| epic.name), code);
        Ok(Self {
            backend,
            team,
            member,
            files,
            generation,
            settings,
            project,
            branches,
        })
    }

    /// The folder that a hat starts in.
    pub fn root(&self, home: &Path) -> Root {
        Root(
            self.enclosing_project()
                .map_or_else(|| home.to_owned(), |project| home.join(&project.name)),
        )
    }

    /// One of the member's files, with every placeholder filled in.
    pub fn own_file(&self, name: &str) -> Result<Option<String>> {
        let view = View::of(&self.files, &self.team.manifest.roles)?;
        Ok(view
            .text(&format!("members/{}/{name}", self.member.name))?
            .map(|text| self.for_the_project(&text)))
    }

    pub fn context(&self, agent: &CodingAgent) -> Result<Option<String>> {
        let names = self
            .team
            .context_files(agent)
            .into_iter()
            .chain(["CLAUDE.md", "context.md"]);
        names
            .map(|name| self.own_file(name))
            .find_map(Result::transpose)
            .transpose()
    }

    pub fn for_the_project(&self, text: &str) -> String {
        self.project
            .map_or_else(|| text.to_owned(), |project| text.replace(ANY_PROJECT, &project.name))
    }

    /// From the root, widest scope first.
    pub fn skill_folders(&self) -> Vec<String> {
        let listed = self.settings.texts(&["skills", "dirs"]).into_iter();
        let listed: Vec<_> = listed
            .map(|dir| self.for_the_project(dir.trim_start_matches("./").trim_end_matches('/')))
            .collect();
        // The last of the usual ones is the member's own, which beats any other.
        let mut folders = self.scoped("coding-agent/skills");
        let unusual: Vec<_> = listed.into_iter().filter(|dir| !folders.contains(dir)).collect();
        folders.splice(folders.len() - 1..folders.len() - 1, unusual);
        folders
    }

    pub fn variables(&self, root: &Root, stage: &Path, agent: &CodingAgent) -> Vec<(String, String)> {
        let absolute = |path: &str| root.0.join(path).to_string_lossy().trim_end_matches('/').to_owned();
        let path = agent
            .env
            .get("PATH")
            .cloned()
            .or_else(|| std::env::var("PATH").ok())
            .unwrap_or_default();
        let project = self
            .project
            .map(|project| ("BM_PROJECT_DIR", absolute(&self.folder_of(project))));
        let variables = [
            ("PATH", format!("{}:{path}", stage.join("bin").display())),
            ("BM_ROLE", self.member.role.clone()),
            ("BM_TEAM_DIR", absolute(self.generation.team_folder())),
            (ROOT_VARIABLE, absolute("")),
            (skills::FOLDERS_VARIABLE, self.skill_folders().join(":")),
        ];
        variables
            .into_iter()
            .chain(project)
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }

    pub fn checkouts(&self, root: &Root) -> Vec<PathBuf> {
        let projects = self.projects().map(|project| self.folder_of(project));
        projects
            .chain([self.generation.team_folder().to_owned()])
            .map(|folder| root.0.join(folder))
            .collect()
    }

    /// A folder in the team's, each project's and the member's scope.
    pub fn scoped(&self, folder: &str) -> Vec<String> {
        let projects = self
            .projects()
            .filter(|project| self.project.is_none_or(|own| own == *project));
        let scopes = [String::new()]
            .into_iter()
            .chain(projects.map(|project| format!("projects/{}/", project.name)));
        let in_team = |scope| {
            format!(
                "{}/{}",
                self.generation.team_folder(),
                self.generation.stored(&format!("{scope}{folder}"))
            )
        };
        scopes
            .chain([format!("members/{}/", self.member.name)])
            .map(in_team)
            .collect()
    }

    pub fn enclosing_project(&self) -> Option<&'a Project> {
        self.project.filter(|_| self.generation == Generation::First)
    }

    pub fn projects(&self) -> impl Iterator<Item = &'a Project> {
        let only = self.enclosing_project();
        self.team
            .manifest
            .projects
            .iter()
            .filter(move |project| only.is_none_or(|only| only == *project))
    }

    /// From the root.
    pub fn folder_of(&self, project: &Project) -> String {
        if self.enclosing_project().is_some() {
            String::new()
        } else {
            Workspace::project(&project.name)
        }
    }
}
