//! An issue's documents in the team repo: their paths, their versions, and what a workspace shows of them.

use std::sync::PoisonError;

use crate::agent::JobPaths;
use crate::engine::{NeedsPerson, StepError, TeamBackend, Workspace};
use crate::git::{CheckoutSpec, CommitId, CommitMeta, Repo};
use crate::team::Team;
use crate::util::error::Result;
use crate::workflow::documents::specs::Specs;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::layout::{PathValues, folders_by_issue, request_path, shown_entries};
use crate::workflow::model::record::{ContentHashes, Record};
use crate::workflow::rules::next::{project_of, projects_of};

/// The cache of content hashes is emptied when it reaches this many entries.
const MAX_CACHED_HASHES: usize = 1_000;

/// A file that a gate shows.
pub struct ReviewedFile {
    pub name: String,
    pub path: String,
    pub is_plan: bool,
}

/// Returns the hash of each path's content at `commit`. A missing file has an empty hash.
pub fn content_hashes<'a>(
    remote: &dyn Repo,
    commit: &CommitId,
    paths: impl Iterator<Item = &'a String>,
) -> Result<ContentHashes> {
    let mut hashes = ContentHashes::new();
    for path in paths {
        let file = remote.files(commit, path)?.into_iter().find(|file| file.path == *path);
        let hash = file.map(|file| file.version).unwrap_or_default();
        hashes.insert(path.clone(), hash);
    }
    Ok(hashes)
}

/// Reads the living specs in a folder of the team repo.
pub fn read_specs(repo: &dyn Repo, commit: &CommitId, folder: &str) -> Result<Specs> {
    let mut specs = Specs::default();
    for file in repo.files(commit, folder)? {
        if !file.path.ends_with(".md") {
            continue;
        }
        let name = file.path.strip_prefix(folder).unwrap_or_default();
        let text = repo.read_text(commit, &file.path)?.unwrap_or_default();
        specs.0.insert(name.trim_start_matches('/').to_owned(), text);
    }
    Ok(specs)
}

/// Works out the issue's projects from its labels, its record and its epic. Fails if the labels make no sense.
fn place(team: &Team, issue: &Issue, record: &Record, epic_project: Option<String>) -> Result<PathValues, NeedsPerson> {
    let workflow = team.workflow();
    let known_project = record.project.as_deref().or(epic_project.as_deref());
    let issue_type = workflow.type_of(issue);
    let is_an_epic = issue.parent.is_none() && issue_type.is_some_and(|kind| workflow.is_epic_type(&kind));

    // Only an epic can span several projects.
    let projects = if is_an_epic {
        projects_of(issue, known_project, &team.project_names())
    } else {
        project_of(issue, known_project, &team.project_names()).map(Vec::from_iter)
    };
    let mut projects = projects.map_err(NeedsPerson::new)?.into_iter();
    Ok(PathValues {
        issue: issue.number,
        epic: issue.epic(),
        project: projects.next(),
        epic_project,
        other_projects: projects.collect(),
    })
}

impl TeamBackend {
    /// Returns what fills the paths of an issue's artifacts. A fault in the issue's labels needs a person.
    pub fn place_of(&self, team: &Team, issue: &Issue, record: &Record) -> Result<PathValues, StepError> {
        Ok(place(team, issue, record, self.epic_project(issue)?)?)
    }

    /// Like [`place_of`](Self::place_of), but returns `None` for a fault in the labels. A step that needs them reports it.
    pub fn find_place(&self, team: &Team, issue: &Issue, record: &Record) -> Result<Option<PathValues>> {
        Ok(place(team, issue, record, self.epic_project(issue)?).ok())
    }

    fn epic_project(&self, issue: &Issue) -> Result<Option<String>> {
        let epic = self.records.epic_of(issue)?;
        Ok(epic.and_then(|epic| epic.record.project.clone()))
    }

    /// Returns a checkout of the team repo that leaves out older issues' documents, once there are many.
    ///
    /// Git would otherwise look at every document several times in each run.
    pub fn without_older_documents(
        &self,
        team: &Team,
        spec: &CheckoutSpec,
        issue: Option<&Issue>,
    ) -> Result<CheckoutSpec> {
        let own_issues = match issue {
            Some(issue) => vec![issue.number, issue.epic()],
            None => Vec::new(),
        };
        let mut folders = Vec::new();
        for folder in folders_by_issue(team.workflow(), &team.project_names()) {
            let entries = self.remote.list_folder(&spec.commit, &folder)?;
            if let Some(shown) = shown_entries(entries, &own_issues) {
                folders.push((folder, shown));
            }
        }
        if folders.is_empty() {
            return Ok(spec.clone());
        }

        let meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Leave older issues' documents out of this workspace".to_owned(),
        };
        Ok(CheckoutSpec {
            commit: self.remote.filter_tree(&spec.commit, &folders, &meta)?,
            ..spec.clone()
        })
    }

    /// Gives a workspace the team repo as it is at `team_commit`.
    pub fn check_out_team(
        &self,
        team: &Team,
        team_commit: &CommitId,
        workspace: &Workspace,
        issue: Option<&Issue>,
    ) -> Result<()> {
        let spec = CheckoutSpec {
            commit: team_commit.clone(),
            ..self.remote.default_checkout_spec()?
        };
        workspace
            .checkout(&*self.remote, Workspace::TEAM)
            .reset(&self.without_older_documents(team, &spec, issue)?)
    }

    /// Returns the paths that a sandboxed job needs in order to read the team repo in a workspace.
    pub fn team_job_paths(&self, workspace: &Workspace) -> Result<JobPaths> {
        let mut readable = workspace.checkout(&*self.remote, Workspace::TEAM).borrowed_folders()?;
        readable.push(workspace.dir.join(Workspace::TEAM));
        Ok(JobPaths {
            readable,
            ..JobPaths::default()
        })
    }

    /// Like [`content_hashes`], but cached, since every scan asks about every open gate.
    pub fn content_hashes_at(&self, head: CommitId, reviewed: Vec<ReviewedFile>) -> Result<ContentHashes> {
        let paths: Vec<_> = reviewed.into_iter().map(|file| file.path).collect();
        let key = (head, paths);
        let mut cache = self.content_hash_cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(hashes) = cache.get(&key) {
            return Ok(hashes.clone());
        }
        if cache.len() >= MAX_CACHED_HASHES {
            cache.clear();
        }

        let (head, paths) = &key;
        let hashes = content_hashes(&*self.remote, head, paths.iter())?;
        cache.insert(key, hashes.clone());
        Ok(hashes)
    }

    /// Returns the files of the named artifacts. A gate that names no artifact reviews the request itself.
    pub fn files_under_review(
        &self,
        team: &Team,
        issue: &Issue,
        record: &Record,
        names: &[String],
    ) -> Result<Vec<ReviewedFile>> {
        let place = self.find_place(team, issue, record)?;
        let mut reviewed = Vec::new();
        for name in names {
            if let Some(artifact) = team.workflow().artifact(name)
                && let Some(place) = &place
                && let Some(path) = place.path_of(artifact)
            {
                reviewed.push(ReviewedFile {
                    name: artifact.name.clone(),
                    path,
                    is_plan: artifact.is_plan(),
                });
            }
        }

        if reviewed.is_empty() {
            reviewed.push(ReviewedFile {
                name: "request".to_owned(),
                path: request_path(issue.number),
                is_plan: false,
            });
        }
        Ok(reviewed)
    }
}
