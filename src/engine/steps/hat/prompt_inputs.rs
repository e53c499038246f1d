//! Reads the files that go into an assignment's prompt.

use super::Assignment;
use crate::engine::Workspace;
use crate::engine::run::code::CodeStart;
use crate::git::CommitId;
use crate::team::files::{self, Files};
use crate::team::scope::Skill;
use crate::team::{Access, CodingAgent, Permissions};
use crate::util::error::Result;
use crate::util::text::{code_list, one_line, shorten};
use crate::workflow::model::layout::{failure_path, feedback_path, request_path};
use crate::workflow::render::handoff_files;
use crate::workflow::render::prompt::{self, Brief, CodeBrief, Excerpt, Input};
use crate::workflow::{Format, Status};

impl Assignment<'_> {
    /// `rules_at` is the commit that the team's rules come from.
    pub fn prompt(&self, rules_at: &CommitId, agent: &CodingAgent) -> Result<String> {
        let hat_file = |text: String| in_team(&self.member.hat_file, text);
        let skill = |skill: Skill| in_team(&format!("{}/SKILL.md", skill.folder), skill.description);
        Ok(prompt::render(&Brief {
            role: self.role(rules_at, agent)?,
            guardrails: hat_file(self.member.guardrail_list()),
            invariants: self
                .invariants
                .iter()
                .map(|invariant| in_team(&invariant.path, invariant.text.clone()))
                .collect(),
            hat: &self.hat.name,
            instructions: hat_file(self.hat.instructions.clone()),
            knowledge: self.knowledge(agent)?,
            skills: self.skills()?.into_iter().map(skill).collect(),
            inputs: self.inputs()?,
            issue: self.issue.number,
            status: self.status,
            artifact: self.artifact,
            artifact_path: format!("{}/{}", Workspace::TEAM, self.artifact_path),
            demands: &self.demands()?,
            offers_options: self.team.workflow().offers_options(self.status),
            keeps_knowledge: !self.team.workflow().discards_documents,
            older_documents_in: (self.shown.commit != self.documents.commit).then_some(&self.documents.base.0),
            is_untrusted: self.record.untrusted.is_some(),
            code: self.code.as_ref().map(|code| self.code_brief(code)),
            permissions: self.permissions().map(Permissions::name),
        }))
    }

    /// Whoever wrote an untrusted issue must not come by a token.
    pub(super) fn permissions(&self) -> Option<Permissions> {
        self.hat.permissions.filter(|_| self.record.untrusted.is_none())
    }

    pub(super) fn skills(&self) -> Result<Vec<Skill>> {
        self.scope().skills(&self.files())
    }

    fn files(&self) -> files::Commit<'_> {
        files::Commit(&*self.backend.remote, &self.documents.commit)
    }

    fn role(&self, rules_at: &CommitId, agent: &CodingAgent) -> Result<Vec<Excerpt>> {
        let (member, rules) = (self.member, files::Commit(&*self.backend.remote, rules_at));
        let mut role = vec![in_team(&self.team.manifest.file, self.team.introduce(member))];
        for paths in member.role_files(&self.team.context_files(agent)) {
            role.extend(rules.first_text(&paths)?.map(|(path, text)| in_team(path, text)));
        }
        Ok(role)
    }

    fn knowledge(&self, agent: &CodingAgent) -> Result<Vec<Excerpt>> {
        let mut index = Vec::new();
        let has = |code: &CodeStart, file: &str| {
            code.repo
                .files(&code.view.commit, file)
                .is_ok_and(|found| !found.is_empty())
        };
        if let Some(code) = self.code.as_ref().filter(|_| self.record.incoming.is_none())
            && let Some(file) = self.team.context_files(agent).into_iter().find(|file| has(code, file))
        {
            let path = format!("{}/{file}", Workspace::project(&code.project.name));
            index.push(Excerpt {
                path,
                text: "The project's own instructions for agents. Always read this one.".to_owned(),
            });
        }
        index.extend(
            self.scope()
                .knowledge(&self.files())?
                .into_iter()
                .map(|file| in_team(&file.path, file.title)),
        );
        Ok(index)
    }

    fn inputs(&self) -> Result<Vec<Input>> {
        let (number, reasons) = (self.issue.number, self.reasons_for_return());
        let mut wanted = vec![("the request".to_owned(), request_path(number))];
        let (folders, files): (Vec<_>, Vec<_>) =
            self.reads().partition(|(artifact, _)| artifact.format == Format::Specs);
        wanted.extend(
            files
                .into_iter()
                .filter(|(_, path)| !reasons.contains(path))
                .map(|(artifact, path)| (artifact.name.clone(), path)),
        );
        wanted.push((
            "decisions, feedback and answers from people".to_owned(),
            feedback_path(number),
        ));
        wanted.extend(
            reasons
                .into_iter()
                .map(|path| ("why the work was sent back".to_owned(), path)),
        );
        wanted.push((
            "why the last attempt failed".to_owned(),
            failure_path(number, self.status.lane.as_deref()),
        ));
        let mut inputs = Vec::new();
        for (title, path) in wanted {
            // Before work starts nothing is committed, and `bm prompt` should still show the request.
            let unstarted = || {
                (path == request_path(number) && self.record.start.is_none())
                    .then(|| handoff_files::request(&self.issue))
            };
            if let Some(text) = self.files().text(&path)?.or_else(unstarted) {
                inputs.push(Input {
                    title,
                    newest_last: path == feedback_path(number),
                    excerpt: in_team(&path, text),
                });
            }
        }
        for (artifact, folder) in folders {
            let text = format!(
                "A folder, with these files: {}.",
                code_list(
                    self.files()
                        .list(&folder)?
                        .iter()
                        .filter_map(|path| path.rsplit('/').next())
                )
            );
            inputs.push(Input {
                title: artifact.name.clone(),
                newest_last: false,
                excerpt: in_team(&folder, text),
            });
        }
        Ok(inputs)
    }

    /// What sent the issue back and, if that was one lane's, what the other lanes wrote.
    fn reasons_for_return(&self) -> Vec<String> {
        let (workflow, Some(cause)) = (self.team.workflow(), &self.record.sent_back_by) else {
            return Vec::new();
        };
        let paths = |status: &Status| {
            status
                .lanes()
                .iter()
                .filter_map(|lane| self.place.path_of(workflow.written_in(lane)?))
                .collect()
        };
        workflow
            .statuses
            .iter()
            .map(paths)
            .find(|paths: &Vec<_>| paths.contains(cause))
            .unwrap_or_else(|| vec![cause.clone()])
    }

    fn code_brief(&self, code: &CodeStart) -> CodeBrief {
        let writable = self.hat.access == Access::Write;
        CodeBrief {
            dir: Workspace::project(&code.project.name),
            base: code.view.base.0.clone(),
            writable,
            has_changes: code.tip.is_some() || self.record.incoming.is_some(),
            others: self
                .other_projects()
                .map(|project| Workspace::project(&project.name))
                .collect(),
            conflicts: code.conflicts.clone(),
            checks: self
                .checks
                .iter()
                .map(|check| shorten(&one_line(&check.command), 300))
                .collect(),
            forbidden: self
                .invariants
                .iter()
                .filter(|_| writable)
                .flat_map(|invariant| invariant.forbid.clone())
                .collect(),
            rescued: code.rescued.as_ref().map(ToString::to_string),
        }
    }
}

fn in_team(path: &str, text: String) -> Excerpt {
    Excerpt {
        path: format!("{}/{path}", Workspace::TEAM),
        text,
    }
}
