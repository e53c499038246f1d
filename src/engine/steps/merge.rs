//! The `merge` action: lands an issue's code at the commit last handed off, then its epic branch.

use std::sync::Arc;

use super::merge_checks::BatchResult;
use super::merge_queue::QueueEntry;
use super::pull_request::conflict;
use crate::board::Merge;
use crate::engine::context::StepContext;
use crate::engine::state::branches::{code_branch, numbered};
use crate::engine::state::claim::StepError;
use crate::git::{CommitId, Merged, NewCommit, Obstacle, Pushed, Repo, Update, branch_ref};
use crate::team::Project;
use crate::util::error::Error;
use crate::workflow::model::layout::Branch;
use crate::workflow::model::record::{BlockedMerge, Code, ContentHashes, PullLink, Topic};
use crate::workflow::render::commit_message;
use crate::workflow::render::notice::{self, RuleChange};
use crate::workflow::rules::pull::{self, PullKind};
use crate::workflow::{MergeMethod, outcome};

/// How often the base may move under one merge before the member lets other work go first.
const MOST_TRIES: usize = 5;
const MOST_PATHS_RECORDED: usize = 50;

/// A branch to land, and what must hold first.
struct MergeRequest<'a> {
    repo: &'a dyn Repo,
    branch: &'a str,
    head: CommitId,
    /// `None` for an epic branch, which holds no code to verify.
    project: Option<&'a Project>,
}

enum MergeOutcome {
    Landed,
    /// A hat can repair it.
    Failed(String),
    /// Only a person can help.
    Refused(String),
    NeedsDecision(Vec<RuleChange>),
    /// The record says what it waits for: the base, or a person's checkout.
    Waiting,
}

struct FetchedProject {
    name: String,
    repo: Arc<dyn Repo>,
}

impl StepContext<'_> {
    pub fn merge(&mut self) -> Result<(), StepError> {
        let remote = &*self.backend.remote;
        // Looked at first, so that code does not land without the documents that go with it.
        if let Some((branch, tip)) = self.own_epic_branch()?
            && let Merged::Conflict(paths) = remote.merge(&remote.base()?.1, &tip, &self.commit_meta("Trial", &[]))?
            && !self.absorb_squash(&branch, &tip)?
        {
            return if self.archive_again(&paths)? {
                Ok(())
            } else {
                self.park(&conflict(&branch, &remote.default_branch()?, &paths), "")
            };
        }
        if let Some(code) = self.claim.record.code.clone() {
            match self.land_code(&code)? {
                MergeOutcome::Landed => (self.claim.record.delivered, self.claim.record.pulls.code) = (true, None),
                MergeOutcome::Failed(details) => return self.fail_merge(&details),
                MergeOutcome::Refused(reason) => return self.park(&reason, ""),
                MergeOutcome::NeedsDecision(changes) => return self.ask_about_rules(&code, &changes),
                MergeOutcome::Waiting => return Ok(()),
            }
        } else if let Some(branch) = self.unreviewed_branch()? {
            return self.fail_merge(&format!(
                "`{branch}` holds commits that no hat has handed off, so it must be reviewed first."
            ));
        } else if let Some(branch) = self.foreign_branch()? {
            let reason = format!(
                "No hat has worked on this issue. `{branch}` has its number, but the team did not make that branch and \
                 does not merge it. Merge it yourself and close the issue, or move the issue to a step that writes code."
            );
            return self.park(&reason, "");
        }
        if let Some((branch, head)) = self.own_epic_branch()? {
            match self.land(&MergeRequest {
                repo: remote,
                branch: &branch,
                head,
                project: None,
            })? {
                MergeOutcome::Failed(reason) | MergeOutcome::Refused(reason) => return self.park(&reason, ""),
                MergeOutcome::Waiting => return Ok(()),
                MergeOutcome::Landed | MergeOutcome::NeedsDecision(_) => {}
            }
        }
        let mut record = self.record();
        (record.delivered, record.pulls.documents) = (true, None);
        record.take_edge(self.workflow(), self.status()?, outcome::DONE, "");
        self.commit(record, "Merged")
    }

    /// The issue's own branch, if its first push was never followed by a hand-off.
    fn unreviewed_branch(&self) -> Result<Option<String>, StepError> {
        let Some(FetchedProject { name: project, repo }) = self.fetched_project()? else {
            return Ok(None);
        };
        let Some(branch) = code_branch(&*repo, &project, self.issue.number, &self.claim.record)? else {
            return Ok(None);
        };
        Ok((!repo.is_ancestor(&branch.tip, &repo.base()?.1)?).then_some(branch.name))
    }

    /// A person who sends an issue straight to the merge may mean a branch of their own. Closing it would mislead them.
    fn foreign_branch(&self) -> Result<Option<String>, StepError> {
        if !self.claim.record.runs.is_empty() {
            return Ok(None);
        }
        let Some(FetchedProject { repo, .. }) = self.fetched_project()? else {
            return Ok(None);
        };
        let (_, base) = repo.base()?;
        for branch in numbered(&*repo, Branch::Story(self.issue.number))? {
            if !repo.is_ancestor(&branch.tip, &base)? {
                return Ok(Some(branch.name));
            }
        }
        Ok(None)
    }

    fn fetched_project(&self) -> Result<Option<FetchedProject>, StepError> {
        let place = self.backend.place_of(self.team, &self.issue, &self.claim.record)?.ok();
        let Some(project) = place.and_then(|place| place.project) else {
            return Ok(None);
        };
        let repo = self.backend.repo_of(self.team.project(&project)?)?;
        repo.fetch()?;
        Ok(Some(FetchedProject { name: project, repo }))
    }

    fn land_code(&mut self, code: &Code) -> Result<MergeOutcome, StepError> {
        let Ok(project) = self.team.project(&code.project) else {
            return Ok(MergeOutcome::Refused(format!(
                "Its code is in `{}`, which is no longer a project.",
                code.project
            )));
        };
        let repo = self.backend.repo_of(project)?;
        self.land(&MergeRequest {
            repo: &*repo,
            branch: &code.branch,
            head: CommitId::parse(&code.commit)?,
            project: Some(project),
        })
    }

    fn land(&mut self, landing: &MergeRequest) -> Result<MergeOutcome, StepError> {
        for _ in 0..MOST_TRIES {
            if let Some(fate) = self.try_landing(landing)? {
                return Ok(fate);
            }
        }
        Err(Error::unavailable(format!("The base keeps moving under `{}`", landing.branch)).into())
    }

    /// `None` when the base or the branch moved, and all must be looked at again.
    fn try_landing(&mut self, landing: &MergeRequest) -> Result<Option<MergeOutcome>, StepError> {
        let MergeRequest {
            repo,
            branch,
            head,
            project,
        } = landing;
        repo.fetch()?;
        if project.is_some() {
            self.report_new_default_branch(*repo, repo.refresh_default_branch()?.as_deref())?;
        }
        let ((base_name, base), tip) = (repo.base()?, repo.branch(branch)?);
        if repo.is_ancestor(head, &base)? && repo.is_ancestor(tip.as_ref().unwrap_or(head), &base)? {
            return Ok(Some(MergeOutcome::Landed));
        }
        if project.is_some() && self.claim.record.delivered && tip.as_ref().is_none_or(|tip| tip == head) {
            return Ok(Some(MergeOutcome::Landed));
        }
        match &tip {
            Some(tip) if tip == head => {}
            _ if project.is_none() => return Err(StepError::StateChanged),
            Some(tip) => return Ok(Some(MergeOutcome::Failed(pushed_since(branch, head, tip)))),
            None => {
                return Ok(Some(MergeOutcome::Failed(format!(
                    "`{branch}` was deleted. It was handed off at {head}."
                ))));
            }
        }
        let messages = if project.is_some() {
            repo.messages(&base, head)?
        } else {
            Vec::new()
        };
        let mut label = self.commit_meta(
            &format!("Merge {branch}: {}", self.issue.title),
            &[("Code-Commit", head.to_string())],
        );
        label.message = commit_message::with_sign_offs(&label.message, &messages);
        let merged = match repo.merge(&base, head, &label)? {
            Merged::Clean(merged) => merged,
            Merged::Conflict(paths) => return Ok(Some(MergeOutcome::Failed(conflict(branch, &base_name, &paths)))),
        };
        // A squash leaves no ancestry to show that it happened.
        let keeps_ancestry = project.is_some() && self.method(landing) == MergeMethod::Merge;
        let changed = repo.changed(&base, &merged)?;
        if !keeps_ancestry && changed.is_empty() {
            return Ok(Some(MergeOutcome::Landed));
        }
        if project.is_some_and(|project| self.backend.is_team_repo(project)) {
            let rules: Vec<_> = changed.iter().filter(|path| self.team.is_rule(path)).cloned().collect();
            let is_approved = self.claim.record.rules_approved.as_deref() == Some(head.as_str());
            if !rules.is_empty() && !is_approved {
                let text = |commit, path: &str| repo.read_text(commit, path).ok().flatten().unwrap_or_default();
                let change = |path: String| RuleChange {
                    before: text(&base, &path),
                    after: text(&merged, &path),
                    path,
                };
                return Ok(Some(MergeOutcome::NeedsDecision(
                    rules.into_iter().map(change).collect(),
                )));
            }
        }
        if let Some(obstacle) = repo.obstacle(&base_name, &changed)? {
            return self.wait_for_checkout(landing, &obstacle).map(Some);
        }
        let result = match self.method(landing) {
            MergeMethod::Squash => {
                let mut label = self.commit_meta(&self.issue.title, &[("Code-Commit", head.to_string())]);
                label.message = commit_message::combine(&messages, &label.message);
                repo.commit(&NewCommit {
                    parents: vec![&base],
                    content: Some(&merged),
                    edits: &[],
                    label: &label,
                })?
            }
            MergeMethod::Rebase if self.backend.board.pull_requests(repo.url()).is_none() => {
                let reason =
                    "`merge_method: rebase` needs pull requests, and this project has none. Use `merge` or `squash`.";
                return Ok(Some(MergeOutcome::Refused(reason.to_owned())));
            }
            MergeMethod::Merge | MergeMethod::Rebase => merged,
        };
        // It is signed first, so that the checks run on the commit that is pushed.
        let result = self.sign(*repo, &result, &[&base, head])?;
        if let Some(project) = project {
            let own = QueueEntry {
                issue: self.issue.number,
                branch: (*branch).to_owned(),
                head: head.clone(),
                merged: result.clone(),
            };
            let onto = (base_name.clone(), base.clone());
            match self.verify_batch(*repo, project, own, &onto)? {
                BatchResult::Failed(fault) => {
                    return Ok(Some(MergeOutcome::Failed(format!(
                        "Merged with `{base_name}`, it does not pass. {fault}"
                    ))));
                }
                BatchResult::WaitsForBase => return Ok(Some(MergeOutcome::Waiting)),
                BatchResult::Passed(links) if links.len() > 1 => {
                    self.heed_people(PullKind::Code, head)?;
                    return Ok(self
                        .push_batch(*repo, project, &links, &onto)?
                        .then_some(MergeOutcome::Landed));
                }
                BatchResult::Passed(_) => {}
            }
        }
        // The checks took time, and the person may have gone on working.
        if let Some(obstacle) = repo.obstacle(&base_name, &changed)? {
            return self.wait_for_checkout(landing, &obstacle).map(Some);
        }
        self.publish(landing, &Update::new(branch_ref(&base_name), Some(&base), &result))
    }

    fn wait_for_checkout(&mut self, landing: &MergeRequest, obstacle: &Obstacle) -> Result<MergeOutcome, StepError> {
        let paths = match obstacle {
            Obstacle::Edits { paths, .. } => paths.iter().take(MOST_PATHS_RECORDED).cloned().collect(),
            Obstacle::Unfinished { .. } => Vec::new(),
        };
        let mut record = self.record();
        if record.blocked_merge.is_none() {
            record.queue_comment(notice::blocked_merge(&obstacle.to_string()));
        }
        record.blocked_merge = Some(BlockedMerge {
            project: landing.project.map(|project| project.name.clone()),
            paths,
        });
        self.log(&format!("waits to merge: {obstacle}"));
        self.commit(record, "Wait for the checkout")
            .map(|()| MergeOutcome::Waiting)
    }

    /// An epic branch follows the team repo's method, if that repo is a project.
    fn method(&self, landing: &MergeRequest) -> MergeMethod {
        let team_repo = || {
            self.team
                .manifest
                .projects
                .iter()
                .find(|project| self.backend.is_team_repo(project))
        };
        landing
            .project
            .or_else(team_repo)
            .map(|project| project.merge_method)
            .unwrap_or_default()
    }

    /// Halts if the pull request has something to wait for or to act on, which the next look at the issue finds again.
    fn heed(&self, side: PullKind, link: &PullLink, head: &CommitId) -> Result<(), StepError> {
        let Some(pull) = self.backend.read_pull_with_checks(self.team, Some(link))? else {
            return Ok(());
        };
        let known = &self.claim.record.pulls;
        let has_news = (side == PullKind::Code && pull::on_code(&pull, known).is_some())
            || (pull.head == head.as_str() && pull::before_merge(&pull, side, known).is_some());
        if has_news { Err(StepError::StateChanged) } else { Ok(()) }
    }

    /// Gives the known pull request, which a person may have closed or merged during the checks.
    fn heed_people(&mut self, side: PullKind, head: &CommitId) -> Result<Option<PullLink>, StepError> {
        self.recheck_issue()?;
        self.check_cancelled()?;
        let known = self.claim.record.pulls.link(side).clone();
        known.iter().try_for_each(|link| self.heed(side, link, head))?;
        Ok(known)
    }

    /// `base` is the update that a merge by plain push would make.
    fn publish(&mut self, landing: &MergeRequest, base: &Update) -> Result<Option<MergeOutcome>, StepError> {
        let MergeRequest { repo, branch, head, .. } = landing;
        let pulls = self.backend.board.pull_requests(repo.url());
        let side = if landing.project.is_some() {
            PullKind::Code
        } else {
            PullKind::Documents
        };
        let known = self.heed_people(side, head)?;
        self.claim.confirm(self.backend)?;
        let pull = pulls
            .as_ref()
            .map(|pulls| self.ensure_pull_request(side, &**pulls, *repo, branch))
            .transpose()?;
        pull.iter()
            .filter(|link| Some(*link) != known.as_ref())
            .try_for_each(|link| self.heed(side, link, head))?;
        // A pull request can pin its head but not its base, so the base is read again at the last moment.
        repo.fetch()?;
        if repo.tip(&base.name)? != base.old || repo.branch(branch)?.as_ref() != Some(head) {
            return Ok(None);
        }
        self.claim.confirm(self.backend)?;
        let into = base.name.trim_start_matches("refs/heads/");
        let refusal = match pulls.zip(pull) {
            Some((pulls, pull)) => match pulls.merge(pull.number, head.as_str(), self.method(landing))? {
                Merge::Merged => None,
                Merge::HeadMoved | Merge::BaseMoved => return Ok(None),
                Merge::NotYet => {
                    self.heed(side, &pull, head)?;
                    return Err(Error::unavailable(format!("{} cannot be merged yet", pull.url)).into());
                }
                Merge::Refused(reason) => {
                    self.heed(side, &pull, head)?;
                    Some(format!("{} was not merged: {reason}", pull.url))
                }
            },
            None => match repo.push(std::slice::from_ref(base))? {
                Pushed::Accepted => None,
                Pushed::Stale => return Ok(None),
                Pushed::Refused(reason) => Some(format!("{} refused the merge of `{branch}`: {reason}", repo.url())),
            },
        };
        if refusal.is_none() {
            self.log(&format!("merged {branch} into {into}"));
        }
        Ok(Some(refusal.map_or(MergeOutcome::Landed, MergeOutcome::Refused)))
    }

    fn ask_about_rules(&mut self, code: &Code, changes: &[RuleChange]) -> Result<(), StepError> {
        let mut record = self.record();
        let pins = ContentHashes::from([(code.branch.clone(), code.commit.clone())]);
        record.ask(
            Topic::TeamRules,
            pins,
            notice::rules_request(&code.branch, &code.commit, changes),
        );
        self.log("changes the team's own rules, and waits for a decision");
        self.commit(record, "Ask about a change to the team's rules")
    }
}

fn pushed_since(branch: &str, head: &CommitId, tip: &CommitId) -> String {
    format!(
        "Someone pushed to `{branch}` after it was handed off, so it must be reviewed again.\n\n\
         `git diff {head} {tip}` shows their change. Keep it, and see that the whole still works."
    )
}
