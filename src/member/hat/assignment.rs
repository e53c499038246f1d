//! Everything that one run of a hat starts from: its branches, its inputs and its prompt.

use std::sync::Arc;

use crate::error::Result;
use crate::git::{CommitId, Label, Merged, Repo, View};
use crate::member::epic::code_branch;
use crate::member::verify::{self, Check};
use crate::member::{EpicBranch, Site, Workspace, rescue};
use crate::team::scope::Scope;
use crate::team::{Access, Hat, Invariant, Member, Project, Team};
use crate::workflow::issue::Issue;
use crate::workflow::layout::{Branch, Place};
use crate::workflow::record::Record;
use crate::workflow::{Artifact, Status, Step};

pub struct Assignment<'a> {
    pub(super) site: &'a Site,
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
    pub(super) documents: View,
    pub(super) code: Option<CodeStart<'a>>,
}

pub(super) struct CodeStart<'a> {
    pub project: &'a Project,
    pub repo: Arc<dyn Repo>,
    /// The story branch on the remote, if there is one.
    pub tip: Option<CommitId>,
    pub view: View,
    pub conflicts: Vec<String>,
    pub rescued: Option<CommitId>,
}

impl<'a> Assignment<'a> {
    /// The inner error is a reason that only a person can remove.
    pub fn new(
        site: &'a Site,
        team: &'a Team,
        member: &'a Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<Result<Self, String>> {
        let status = record.status_in(team.workflow());
        let parts = status.and_then(|status| match &status.step {
            Step::Hat(step) => Some((status, step, member.hat_for(status)?, team.workflow().artifact(&step.writes)?)),
            _ => None,
        });
        let Some((status, step, hat, artifact)) = parts else {
            return Ok(Err(format!("{} has no hat for it.", member.name)));
        };
        let place = match site.place_of(team, issue, record)? {
            Ok(place) => place,
            Err(reason) => return Ok(Err(reason)),
        };
        let project = place.project.as_deref().map(|name| team.project(name)).transpose()?;
        let needs_code = step.verify || hat.access == Access::Write;
        let Some(artifact_path) = place.path_of(artifact).filter(|_| project.is_some() || !needs_code) else {
            return Ok(Err(no_project(team, issue)));
        };
        let code = match project.map(|project| code_start(site, member, project, hat, issue, record)).transpose()? {
            Some(Err(reason)) => return Ok(Err(reason)),
            Some(Ok(code)) => Some(code),
            None => None,
        };
        let invariants =
            Scope { member: &member.name, project: place.project.as_deref(), hat: Some(&hat.id) }.invariants(team);
        let checks =
            project.filter(|_| step.verify).map(|project| verify::checks(project, &invariants)).unwrap_or_default();
        let (remote, epic) = (&*site.remote, EpicBranch::of(&*site.remote, issue)?);
        let commit = caught_up(remote, &epic.head, &member.name)?;
        let documents = View { commit, branch: epic.name, base: remote.base()?, merging: false };
        let (issue, record) = (issue.clone(), record.clone());
        let assignment = Self {
            site,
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
            code,
        };
        Ok(assignment.obstacle()?.map_or(Ok(assignment), Err))
    }

    pub(super) fn project(&self) -> Option<&'a Project> {
        self.code.as_ref().map(|code| code.project)
    }

    pub(super) fn scope(&self) -> Scope<'_> {
        Scope { member: &self.member.name, project: self.place.project.as_deref(), hat: Some(&self.hat.id) }
    }

    /// The artifacts in `reads`, with their paths.
    pub(super) fn reads(&self) -> impl Iterator<Item = (&'a Artifact, String)> {
        let artifacts = self.status.reads.iter().filter_map(|name| self.team.workflow().artifact(name));
        artifacts.filter_map(|artifact| Some((artifact, self.place.path_of(artifact)?)))
    }

    /// An input may be absent only if no earlier step of this issue, or of its epic, was to write it.
    fn obstacle(&self) -> Result<Option<String>> {
        let workflow = self.team.workflow();
        // In an inherited workflow, the earlier steps may have been taken before they were declared.
        let issue_type = workflow.type_of(&self.issue).filter(|_| !workflow.is_inherited);
        let entry = issue_type.and_then(|issue_type| workflow.entry_for(&issue_type));
        let epic = self.issue.parent.map(|parent| self.site.records.get(parent)).transpose()?.flatten();
        let is_the_epics = |artifact: &Artifact| {
            artifact.is_shared() && epic.as_ref().is_some_and(|epic| epic.record.written.contains(&artifact.name))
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
                && self.site.remote.read_text(&self.documents.commit, &path)?.is_none_or(|text| text.trim().is_empty())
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
    let (name, base) = remote.base()?;
    Ok(match with_base(remote, head, &name, &base, member)? {
        Merged::Clean(merged) => merged,
        Merged::Conflict(_) => head.clone(),
    })
}

fn with_base(repo: &dyn Repo, head: &CommitId, name: &str, base: &CommitId, member: &str) -> Result<Merged> {
    if repo.is_ancestor(base, head)? {
        return Ok(Merged::Clean(head.clone()));
    }
    if repo.is_ancestor(head, base)? {
        return Ok(Merged::Clean(base.clone()));
    }
    repo.merge(head, base, &Label { author: member.to_owned(), message: format!("Merge {name}") })
}

fn code_start<'a>(
    site: &Site,
    member: &Member,
    project: &'a Project,
    hat: &Hat,
    issue: &Issue,
    record: &Record,
) -> Result<Result<CodeStart<'a>, String>> {
    let repo = site.repo_of(project)?;
    repo.fetch()?;
    let (base_name, base) = repo.base()?;
    let story = Branch::Story(issue.number);
    let (branch, tip) = code_branch(&*repo, issue.number, record)?
        .map_or_else(|| (story.name(&issue.title), None), |(name, tip)| (name, Some(tip)));
    if let Some(code) = record.code.as_ref().filter(|_| !record.delivered) {
        if code.project != project.name {
            return Ok(Err(format!(
                "Its code is in `{}`, but it is now labelled for `{}`.",
                code.project, project.name
            )));
        }
        if tip.is_none() && hat.access == Access::Read && !repo.is_ancestor(&CommitId::parse(&code.commit)?, &base)? {
            return Ok(Err(format!(
                "`{}` was deleted, so there is no code to look at. It was at {}.",
                code.branch, code.commit
            )));
        }
    }
    let head = tip.clone().unwrap_or_else(|| base.clone());
    let (commit, conflicts, rescued) = if hat.access == Access::Write {
        let rescued = rescue::latest(&*repo, issue.number, record, &Workspace::project(&project.name))?;
        match with_base(&*repo, &head, &base_name, &base, &member.name)? {
            Merged::Clean(merged) => (merged, Vec::new(), rescued),
            Merged::Conflict(paths) => (head, paths, rescued),
        }
    } else {
        (head, Vec::new(), None)
    };
    let view = View { commit, branch, base: (base_name, base), merging: !conflicts.is_empty() };
    Ok(Ok(CodeStart { project, repo, tip, view, conflicts, rescued }))
}

fn no_project(team: &Team, issue: &Issue) -> String {
    if team.manifest.projects.is_empty() {
        return "This step needs a project, and the team has none. Add one with `bm projects add <url>`.".to_owned();
    }
    let number = issue.number;
    format!(
        "The team has several projects. Give it a `project/<name>` label, as with `bm issue edit {number} --project <name>`."
    )
}
