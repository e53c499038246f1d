//! Everything that one run of a hat starts from: its branches, its inputs, and what its artifact must hold.

use crate::engine::run::code::{CodeStart, merge_base_into, missing_project};
use crate::engine::run::verify::{self, Check};
use crate::engine::state::branches::RemoteBranch;
use crate::engine::state::documents::read_specs;
use crate::engine::{EpicBranch, StepError, TeamBackend, Workspace};
use crate::git::{CheckoutSpec, CommitId, Merged, Repo};
use crate::team::scope::Scope;
use crate::team::{Access, Hat, Invariant, Member, Permissions, Project, Team};
use crate::util::error::Result;
use crate::workflow::documents::artifact::{self, Requirements};
use crate::workflow::documents::specs::Specs;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::layout::{PathValues, request_path};
use crate::workflow::model::record::Record;
use crate::workflow::render::handoff_files;
use crate::workflow::{Artifact, Format, Status, Step};

pub struct Assignment<'a> {
    pub(super) backend: &'a TeamBackend,
    pub(super) team: &'a Team,
    pub(super) member: &'a Member,
    pub(super) issue: Issue,
    pub(super) record: Record,
    pub(super) status: &'a Status,
    pub(super) hat: &'a Hat,
    pub(super) place: PathValues,
    pub(super) artifact: &'a Artifact,
    pub(super) artifact_path: String,
    pub(super) invariants: Vec<&'a Invariant>,
    pub(super) checks: Vec<Check>,
    pub(super) epic_head: CommitId,
    /// The epic branch, with the default branch merged in.
    pub(super) documents: CheckoutSpec,
    /// What the workspace holds of `documents`, which may leave out older issues' files.
    pub(super) shown_documents: CheckoutSpec,
    pub(super) code: Option<CodeStart<'a>>,
}

/// An artifact that the status reads.
pub(super) struct InputArtifact<'a> {
    pub artifact: &'a Artifact,
    pub path: String,
}

impl<'a> Assignment<'a> {
    /// Gathers what the member's hat for the issue's status needs. It pushes nothing, and changes no workspace.
    pub fn new(
        backend: &'a TeamBackend,
        team: &'a Team,
        member: &'a Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<Self, StepError> {
        let no_hat = || StepError::needs_person(format!("{} has no hat for it.", member.name));
        let status = record.status_in(team.workflow()).ok_or_else(no_hat)?;
        let Step::Hat(hat_step) = &status.step else {
            return Err(no_hat());
        };
        let hat = member.hat_for(status).ok_or_else(no_hat)?;
        let artifact = team.workflow().artifact_written_by(status).ok_or_else(no_hat)?;

        let place = backend.place_of(team, issue, record)?;
        let project = place.project.as_deref().map(|name| team.project(name)).transpose()?;
        let needs_project = hat_step.verify || hat.access == Access::Write;
        let artifact_path = match place.path_of(artifact) {
            Some(path) if project.is_some() || !needs_project => path,
            _ => return Err(missing_project(team, issue).into()),
        };
        let code = match project {
            Some(project) => Some(CodeStart::new(backend, member, project, hat.access, issue, record)?),
            None => None,
        };

        let invariants = scope(member, &place, hat).invariants(team);
        let checks = match project {
            Some(project) if hat_step.verify => verify::checks(project, &invariants),
            _ => Vec::new(),
        };

        let remote = &*backend.remote;
        let epic = EpicBranch::of(backend, issue)?;
        let documents = CheckoutSpec {
            commit: with_default_branch(remote, &epic.head, &member.name)?,
            branch: epic.name,
            base: remote.base()?,
            merging: false,
        };
        let shown_documents = backend.without_older_documents(team, &documents, Some(issue))?;

        let assignment = Self {
            backend,
            team,
            member,
            issue: issue.clone(),
            record: record.clone(),
            status,
            hat,
            place,
            artifact,
            artifact_path,
            invariants,
            checks,
            epic_head: epic.head,
            documents,
            shown_documents,
            code,
        };
        assignment.check_artifacts()?;
        Ok(assignment)
    }

    pub(super) fn project(&self) -> Option<&'a Project> {
        self.code.as_ref().map(|code| code.project)
    }

    /// Returns the further projects that the issue's epic spans.
    pub(super) fn other_projects(&self) -> impl Iterator<Item = &'a Project> {
        self.place
            .other_projects
            .iter()
            .filter_map(|name| self.team.project(name).ok())
    }

    pub(super) fn has_own_code_to_change(&self) -> bool {
        self.hat.access == Access::Write && self.code.as_ref().is_some_and(|code| code.tip.is_some())
    }

    pub(super) fn scope(&self) -> Scope<'_> {
        scope(self.member, &self.place, self.hat)
    }

    /// Returns the permissions of the run's token. An untrusted issue gets no token, so that its author cannot get it.
    pub(super) fn permissions(&self) -> Option<Permissions> {
        match self.record.untrusted {
            Some(_) => None,
            None => self.hat.permissions,
        }
    }

    /// Returns the environment variables that name the hat and its artifact.
    pub(super) fn variables(&self, workspace: &Workspace) -> Vec<(String, String)> {
        let artifact = workspace.dir.join(Workspace::TEAM).join(&self.artifact_path);
        vec![
            ("BM_HAT".to_owned(), self.hat.id.clone()),
            ("BM_ARTIFACT".to_owned(), artifact.to_string_lossy().into_owned()),
        ]
    }

    /// Returns what the artifact is judged against.
    pub(super) fn demands(&self) -> Result<Requirements<'a>> {
        let workflow = self.team.workflow();
        let mut to_cover = Vec::new();
        for name in &self.artifact.covers {
            let mut ids = self.ids_in(workflow.artifact(name))?;
            ids.retain(|id| !to_cover.contains(id));
            to_cover.extend(ids);
        }

        let living_specs = workflow.specs_for(self.artifact);
        let specs = match living_specs.and_then(|specs| self.place.path_of(specs)) {
            Some(folder) => read_specs(&*self.backend.remote, &self.documents.commit, &folder)?,
            None => Specs::default(),
        };
        Ok(Requirements {
            issue: Some(self.issue.number),
            created_stories: self.record.stories.clone(),
            projects: self.team.project_names(),
            ids_to_cover: to_cover,
            specs,
        })
    }

    /// Returns the artifacts in the status's `reads`.
    pub(super) fn input_artifacts(&self) -> Vec<InputArtifact<'a>> {
        let mut inputs = Vec::new();
        for name in &self.status.reads {
            if let Some(artifact) = self.team.workflow().artifact(name)
                && let Some(path) = self.place.path_of(artifact)
            {
                inputs.push(InputArtifact { artifact, path });
            }
        }
        inputs
    }

    /// Returns the ids of the criteria or requirements in an artifact. `None` stands for the request.
    fn ids_in(&self, artifact: Option<&Artifact>) -> Result<Vec<String>> {
        let Some(artifact) = artifact else {
            let committed = self.read_document(&request_path(self.issue.number))?;
            let text = committed.unwrap_or_else(|| handoff_files::request(&self.issue));
            return Ok(artifact::ids_in(&text, Format::default()));
        };
        let text = match self.place.path_of(artifact) {
            Some(path) => self.read_document(&path)?.unwrap_or_default(),
            None => String::new(),
        };
        Ok(artifact::ids_in(&text, artifact.format))
    }

    fn read_document(&self, path: &str) -> Result<Option<String>> {
        self.backend.remote.read_text(&self.documents.commit, path)
    }

    /// Fails if the step would overwrite an artifact of its epic, or if an input is missing.
    ///
    /// An input may be absent only if no earlier step of this issue, or of its epic, was to write it.
    fn check_artifacts(&self) -> Result<(), StepError> {
        let epic = self.backend.records.epic_of(&self.issue)?;
        let belongs_to_epic = |artifact: &Artifact| match &epic {
            Some(epic) => artifact.is_shared() && epic.record.written_artifacts.contains(&artifact.name),
            None => false,
        };
        if belongs_to_epic(self.artifact) {
            return Err(StepError::needs_person(format!(
                "This step would overwrite its epic's `{}`. Take it out of that epic.",
                self.artifact_path
            )));
        }

        for InputArtifact { artifact, path } in self.input_artifacts() {
            let is_expected = self.record.written_artifacts.contains(&artifact.name)
                || belongs_to_epic(artifact)
                || self.is_always_written_before(artifact);
            let is_optional = self.status.optional_inputs.contains(&artifact.name) || artifact.format == Format::Specs;
            if !is_expected || is_optional {
                continue;
            }
            if self.read_document(&path)?.is_none_or(|text| text.trim().is_empty()) {
                return Err(StepError::needs_person(format!(
                    "Its input `{}` is missing: `{path}` is not on `{}`, or is empty.",
                    artifact.name, self.documents.branch
                )));
            }
        }
        Ok(())
    }

    /// Returns whether every path from the issue's first status to this one writes the artifact.
    fn is_always_written_before(&self, artifact: &Artifact) -> bool {
        let workflow = self.team.workflow();
        if self.backend.adapter.may_skip_artifacts(workflow) {
            return false;
        }
        let issue_type = workflow.type_of(&self.issue);
        let entry = issue_type.and_then(|issue_type| workflow.entry_for(&issue_type));
        entry.is_some_and(|entry| workflow.always_writes(entry, self.status, artifact))
    }
}

fn scope<'s>(member: &'s Member, place: &'s PathValues, hat: &'s Hat) -> Scope<'s> {
    Scope {
        member: &member.name,
        project: place.project.as_deref(),
        hat: Some(&hat.id),
    }
}

/// Returns `head` with the default branch merged in, so that hats see new knowledge. A conflict waits for the merge step.
pub(super) fn with_default_branch(remote: &dyn Repo, head: &CommitId, author: &str) -> Result<CommitId> {
    let base = RemoteBranch::default_of(remote)?;
    match merge_base_into(remote, head, &base, author)? {
        Merged::Clean(merged) => Ok(merged),
        Merged::Conflict(_) => Ok(head.clone()),
    }
}
