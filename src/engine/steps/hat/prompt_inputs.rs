//! Reads the files that go into an assignment's prompt.

use super::Assignment;
use super::assignment::InputArtifact;
use crate::engine::Workspace;
use crate::engine::run::code::CodeStart;
use crate::git::CommitId;
use crate::team::files::{self, Files};
use crate::team::scope::Skill;
use crate::team::{Access, CodingAgent, Permissions};
use crate::util::error::Result;
use crate::util::text::{code_list, one_line, shorten};
use crate::workflow::Format;
use crate::workflow::model::layout::{failure_path, feedback_path, request_path};
use crate::workflow::render::handoff_files;
use crate::workflow::render::prompt::{self, CodeContext, Excerpt, Input, PromptInputs};

const MAX_CHECK_LENGTH: usize = 300;

/// A file of the team repo that goes into the prompt if it exists.
struct InputFile {
    title: String,
    path: String,
}

impl Assignment<'_> {
    /// Renders the prompt. The member's role is read at `team_commit`, and all else from the epic branch.
    pub fn prompt(&self, team_commit: &CommitId, agent: &CodingAgent) -> Result<String> {
        let workflow = self.team.workflow();
        let from_hat_file = |text: String| team_excerpt(&self.member.hat_file, text);
        let skill_excerpt = |skill: Skill| team_excerpt(&format!("{}/SKILL.md", skill.folder), skill.description);
        let invariants = self
            .invariants
            .iter()
            .map(|invariant| team_excerpt(&invariant.path, invariant.text.clone()))
            .collect();

        let (base_name, _) = &self.documents.base;
        let older_documents_in = if self.shown_documents.commit == self.documents.commit {
            None
        } else {
            Some(base_name.as_str())
        };

        Ok(prompt::render(&PromptInputs {
            role: self.role(team_commit, agent)?,
            guardrails: from_hat_file(self.member.guardrail_list()),
            invariants,
            hat: &self.hat.name,
            instructions: from_hat_file(self.hat.instructions.clone()),
            knowledge: self.knowledge_index(agent)?,
            skills: self.skills()?.into_iter().map(skill_excerpt).collect(),
            inputs: self.inputs()?,
            issue: self.issue.number,
            status: self.status,
            artifact: self.artifact,
            artifact_path: format!("{}/{}", Workspace::TEAM, self.artifact_path),
            requirements: &self.demands()?,
            offers_options: workflow.offers_options(self.status),
            keeps_knowledge: !workflow.discards_documents,
            older_documents_in,
            is_untrusted: self.record.untrusted.is_some(),
            code: self.code.as_ref().map(|code| self.code_brief(code)),
            permissions: self.permissions().map(Permissions::name),
        }))
    }

    pub(super) fn skills(&self) -> Result<Vec<Skill>> {
        self.scope().skills(&self.files())
    }

    fn files(&self) -> files::Commit<'_> {
        files::Commit(&*self.backend.remote, &self.documents.commit)
    }

    fn role(&self, team_commit: &CommitId, agent: &CodingAgent) -> Result<Vec<Excerpt>> {
        let team_files = files::Commit(&*self.backend.remote, team_commit);
        let mut role = vec![team_excerpt(
            &self.team.manifest.file,
            self.team.introduction(self.member),
        )];
        for candidates in self.member.role_files(&self.team.context_files(agent)) {
            if let Some((path, text)) = team_files.first_text(&candidates)? {
                role.push(team_excerpt(path, text));
            }
        }
        Ok(role)
    }

    /// Returns the path and title of each file that the agent may read for advice.
    fn knowledge_index(&self, agent: &CodingAgent) -> Result<Vec<Excerpt>> {
        let mut index = Vec::new();
        if let Some(path) = self.project_instructions(agent) {
            let text = "The project's own instructions for agents. Always read this one.".to_owned();
            index.push(Excerpt { path, text });
        }
        for file in self.scope().knowledge(&self.files())? {
            index.push(team_excerpt(&file.path, file.title));
        }
        Ok(index)
    }

    /// Returns the path of the project's own file for agents, such as `AGENTS.md`.
    fn project_instructions(&self, agent: &CodingAgent) -> Option<String> {
        // The author of a pull request under review could have written it.
        if self.record.pull_under_review.is_some() {
            return None;
        }
        let code = self.code.as_ref()?;
        for file in self.team.context_files(agent) {
            // A name that cannot be looked up only costs the agent this pointer.
            let found = code.repo.files(&code.spec.commit, file);
            if found.is_ok_and(|found| !found.is_empty()) {
                return Some(format!("{}/{file}", Workspace::project(&code.project.name)));
            }
        }
        None
    }

    fn inputs(&self) -> Result<Vec<Input>> {
        let number = self.issue.number;
        let mut inputs = Vec::new();
        for InputFile { title, path } in self.input_files() {
            let mut text = self.files().text(&path)?;
            // Before work starts nothing is committed, and `bm prompt` should still show the request.
            if text.is_none() && path == request_path(number) && self.record.committed_request.is_none() {
                text = Some(handoff_files::request(&self.issue));
            }
            if let Some(text) = text {
                inputs.push(Input {
                    title,
                    newest_last: path == feedback_path(number),
                    excerpt: team_excerpt(&path, text),
                });
            }
        }

        for InputArtifact { artifact, path } in self.input_artifacts() {
            if artifact.format == Format::Specs {
                inputs.push(Input {
                    title: artifact.name.clone(),
                    newest_last: false,
                    excerpt: team_excerpt(&path, self.describe_folder(&path)?),
                });
            }
        }
        Ok(inputs)
    }

    /// Returns the files to quote, in the order in which the prompt shows them.
    fn input_files(&self) -> Vec<InputFile> {
        let number = self.issue.number;
        let reasons = self.reasons_for_return();
        let mut files = Vec::new();
        let mut add = |title: &str, path: String| {
            let title = title.to_owned();
            files.push(InputFile { title, path });
        };

        add("the request", request_path(number));
        for InputArtifact { artifact, path } in self.input_artifacts() {
            if artifact.format != Format::Specs && !reasons.contains(&path) {
                add(&artifact.name, path);
            }
        }
        add("decisions, feedback and answers from people", feedback_path(number));
        for path in reasons {
            add("why the work was sent back", path);
        }
        let lane = self.status.lane.as_deref();
        add("why the last attempt failed", failure_path(number, lane));
        files
    }

    fn describe_folder(&self, folder: &str) -> Result<String> {
        let paths = self.files().list(folder)?;
        let names = paths.iter().filter_map(|path| path.rsplit('/').next());
        Ok(format!("A folder, with these files: {}.", code_list(names)))
    }

    /// Returns the path of the artifact that sent the issue back. If a lane wrote it, returns the paths of all the lanes.
    fn reasons_for_return(&self) -> Vec<String> {
        let Some(cause) = &self.record.sent_back_by else {
            return Vec::new();
        };
        let workflow = self.team.workflow();
        for status in &workflow.statuses {
            let lane_artifacts = status
                .lanes()
                .iter()
                .filter_map(|lane| workflow.artifact_written_by(lane));
            let lane_paths: Vec<_> = lane_artifacts
                .filter_map(|artifact| self.place.path_of(artifact))
                .collect();
            if lane_paths.contains(cause) {
                return lane_paths;
            }
        }
        vec![cause.clone()]
    }

    fn code_brief(&self, code: &CodeStart) -> CodeContext {
        let writable = self.hat.access == Access::Write;
        let mut forbidden = Vec::new();
        if writable {
            for invariant in &self.invariants {
                forbidden.extend(invariant.forbid.clone());
            }
        }
        let others = self.other_projects().map(|project| Workspace::project(&project.name));
        let checks = self
            .checks
            .iter()
            .map(|check| shorten(&one_line(&check.command), MAX_CHECK_LENGTH));

        CodeContext {
            dir: Workspace::project(&code.project.name),
            base: code.base().name,
            writable,
            has_changes: code.tip.is_some() || self.record.pull_under_review.is_some(),
            other_projects: others.collect(),
            conflicts: code.conflicts.clone(),
            checks: checks.collect(),
            forbidden,
            rescued: code.rescued.as_ref().map(ToString::to_string),
        }
    }
}

/// Returns an excerpt of a file of the team repo, under its path in the workspace.
fn team_excerpt(path: &str, text: String) -> Excerpt {
    Excerpt {
        path: format!("{}/{path}", Workspace::TEAM),
        text,
    }
}
