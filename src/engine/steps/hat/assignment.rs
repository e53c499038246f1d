//! Everything that one run of a hat starts from: its branches, its inputs and its prompt.

use crate::engine::run::code::{CodeStart, no_project, with_base};
use crate::engine::run::verify::{self, Check};
use crate::engine::steps::specs::read_specs;
use crate::engine::{EpicBranch, TeamBackend};
use crate::git::{CheckoutSpec, CommitId, Merged, Repo};
use crate::team::scope::Scope;
use crate::team::{Access, Hat, Invariant, Member, Project, Team};
use crate::util::error::Result;
use crate::workflow::documents::artifact::{self, Demands};
use crate::workflow::model::issue::Issue;
use crate::workflow::model::layout::{Place, request_path};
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
    pub hat: &'a Hat,
    pub(super) place: Place,
    pub(super) artifact: &'a Artifact,
    pub(super) artifact_path: String,
    pub(super) invariants: Vec<&'a Invariant>,
    pub(super) checks: Vec<Check>,
    pub(super) epic_head: CommitId,
    /// The epic branch, with the default branch merged in.
    pub(super) documents: CheckoutSpec,
    /// What the workspace holds of that.
    pub(super) shown: CheckoutSpec,
    pub(super) code: Option<CodeStart<'a>>,
}

impl<'a> Assignment<'a> {
    /// The inner error is a reason that only a person can remove.
    pub fn new(
        backend: &'a TeamBackend,
        team: &'a Team,
        member: &'a Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<Result<Self, String>> {
        let status = record.status_in(team.workflow());
        let parts = status.and_then(|status| match &status.step {
            Step::Hat(step) => Some((
                status,
                step,
                member.hat_for(status)?,
                team.workflow().written_in(status)?,
            )),
            _ => None,
        });
        let Some((status, step, hat, artifact)) = parts else {
            return Ok(Err(format!("{} has no hat for it.", member.name)));
        };
        let place = match backend.place_of(team, issue, record)? {
            Ok(place) => place,
            Err(reason) => return Ok(Err(reason)),
        };
        let project = place.project.as_deref().map(|name| team.project(name)).transpose()?;
        let needs_code = step.verify || hat.access == Access::Write;
        let Some(artifact_path) = place.path_of(artifact).filter(|_| project.is_some() || !needs_code) else {
            return Ok(Err(no_project(team, issue)));
        };
        let code = match project
            .map(|project| CodeStart::new(backend, member, project, hat.access, issue, record))
            .transpose()?
        {
            Some(Err(reason)) => return Ok(Err(reason)),
            Some(Ok(code)) => Some(code),
            None => None,
        };
        let invariants = Scope {
            member: &member.name,
            project: place.project.as_deref(),
            hat: Some(&hat.id),
        }
        .invariants(team);
        let checks = project
            .filter(|_| step.verify)
            .map(|project| verify::checks(project, &invariants))
            .unwrap_or_default();
        let (remote, epic) = (&*backend.remote, EpicBranch::of(backend, issue)?);
        let commit = caught_up(remote, &epic.head, &member.name)?;
        let documents = CheckoutSpec {
            commit,
            branch: epic.name,
            base: remote.base()?,
            merging: false,
        };
        let shown = backend.narrowed(team, &documents, Some(issue))?;
        let (issue, record) = (issue.clone(), record.clone());
        let assignment = Self {
            backend,
            team,
            member,
            issue,
            record,
            status,
            hat,
            place,
            artifact,
            artifact_path,
            invariants,
            checks,
            epic_head: epic.head,
            documents,
            shown,
            code,
        };
        Ok(assignment.obstacle()?.map_or(Ok(assignment), Err))
    }

    pub(super) fn project(&self) -> Option<&'a Project> {
        self.code.as_ref().map(|code| code.project)
    }

    pub(super) fn has_own_code_to_change(&self) -> bool {
        self.hat.access == Access::Write && self.code.as_ref().is_some_and(|code| code.tip.is_some())
    }

    pub(super) fn scope(&self) -> Scope<'_> {
        Scope {
            member: &self.member.name,
            project: self.place.project.as_deref(),
            hat: Some(&self.hat.id),
        }
    }

    /// The further projects that its epic spans.
    pub(super) fn other_projects(&self) -> impl Iterator<Item = &'a Project> {
        self.place.others.iter().filter_map(|name| self.team.project(name).ok())
    }

    pub(super) fn demands(&self) -> Result<Demands<'a>> {
        let (remote, commit, workflow) = (&*self.backend.remote, &self.documents.commit, self.team.workflow());
        let mut to_cover = Vec::new();
        for covered in self.artifact.covers.iter().map(|name| workflow.artifact(name)) {
            let path = covered.map_or(Some(request_path(self.issue.number)), |artifact| {
                self.place.path_of(artifact)
            });
            let text = path.map(|path| remote.read_text(commit, &path)).transpose()?.flatten();
            let text = text
                .or_else(|| covered.is_none().then(|| handoff_files::request(&self.issue)))
                .unwrap_or_default();
            let ids = artifact::ids_in(&text, covered.map(|artifact| artifact.format).unwrap_or_default());
            to_cover.extend(ids.into_iter().filter(|id| !to_cover.contains(id)).collect::<Vec<_>>());
        }
        let folder = workflow
            .specs_for(self.artifact)
            .and_then(|specs| self.place.path_of(specs));
        let specs = folder
            .map(|folder| read_specs(remote, commit, &folder))
            .transpose()?
            .unwrap_or_default();
        let (issue, created) = (Some(self.issue.number), self.record.stories.clone());
        Ok(Demands {
            issue,
            created,
            projects: self.team.project_names(),
            to_cover,
            specs,
        })
    }

    /// The artifacts in `reads`, with their paths.
    pub(super) fn reads(&self) -> impl Iterator<Item = (&'a Artifact, String)> {
        let artifacts = self
            .status
            .reads
            .iter()
            .filter_map(|name| self.team.workflow().artifact(name));
        artifacts.filter_map(|artifact| Some((artifact, self.place.path_of(artifact)?)))
    }

    /// An input may be absent only if no earlier step of this issue, or of its epic, was to write it.
    fn obstacle(&self) -> Result<Option<String>> {
        let workflow = self.team.workflow();
        // In an inherited workflow, the earlier steps may have been taken before they were declared.
        let issue_type = workflow.type_of(&self.issue).filter(|_| !workflow.is_inherited);
        let entry = issue_type.and_then(|issue_type| workflow.entry_for(&issue_type));
        let epic = self
            .issue
            .parent
            .map(|parent| self.backend.records.get(parent))
            .transpose()?
            .flatten();
        let is_the_epics = |artifact: &Artifact| {
            artifact.is_shared()
                && epic
                    .as_ref()
                    .is_some_and(|epic| epic.record.written.contains(&artifact.name))
        };
        if is_the_epics(self.artifact) {
            return Ok(Some(format!(
                "This step would overwrite its epic's `{}`. Take it out of that epic.",
                self.artifact_path
            )));
        }
        for (artifact, path) in self.reads() {
            let is_due = self.record.written.contains(&artifact.name)
                || is_the_epics(artifact)
                || entry.is_some_and(|entry| workflow.always_writes(entry, self.status, artifact));
            if is_due
                && !self.status.may_lack.contains(&artifact.name)
                && artifact.format != Format::Specs
                && self
                    .backend
                    .remote
                    .read_text(&self.documents.commit, &path)?
                    .is_none_or(|text| text.trim().is_empty())
            {
                let branch = &self.documents.branch;
                return Ok(Some(format!(
                    "Its input `{}` is missing: `{path}` is not on `{branch}`, or is empty.",
                    artifact.name
                )));
            }
        }
        Ok(None)
    }
}

/// `head` with the default branch merged in, so that hats see new knowledge. A conflict waits for the merge step.
pub(super) fn caught_up(remote: &dyn Repo, head: &CommitId, member: &str) -> Result<CommitId> {
    Ok(match with_base(remote, head, &remote.base()?, member)? {
        Merged::Clean(merged) => merged,
        Merged::Conflict(_) => head.clone(),
    })
}
