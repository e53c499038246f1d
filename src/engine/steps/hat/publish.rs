//! Hands a run's work off: the code is pushed first, then the epic branch and the record in one atomic push.

use super::assignment::caught_up;
use super::pending_handoff::PendingHandoff;
use super::push_code::PushedCode;
use crate::engine::EpicBranch;
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::steps::specs::read_specs;
use crate::git::{CommitId, CommitMeta, Merged, NewCommit, Replay};
use crate::util::error::Error;
use crate::util::text::code_list;
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::documents::specs;
use crate::workflow::model::layout::{failure_path, questions_path};
use crate::workflow::model::record::{Code, ContentHashes, Effect, Record, Run, Topic};
use crate::workflow::render::{handoff_files, notice};

impl StepContext<'_> {
    pub(super) fn hand_off(&mut self, work: &PendingHandoff) -> Result<(), StepError> {
        let (number, status, hat) = (self.issue.number, self.status()?, &work.run.hat);
        let words = self.secrets().redact(&artifact::body(&work.text));
        self.with_retry(Self::recheck_issue)?;
        let mut record = self.record();
        record.note_run(work.run.clone());
        let lane = status.lane.as_deref();
        let edits = match &work.outcome {
            Outcome::Edge(name) => return self.hand_off_along(work, name),
            // Neither is the artifact that later phases expect, so each is kept apart from it.
            Outcome::Questions => {
                // Another lane may be waiting for answers too.
                let head = EpicBranch::of(self.backend, &self.issue)?.head;
                let is_asking = record
                    .request
                    .as_ref()
                    .is_some_and(|request| request.about == Topic::Questions);
                let earlier = self
                    .backend
                    .remote
                    .read_text(&head, &questions_path(number))?
                    .filter(|_| is_asking);
                let words = earlier.map_or(words.clone(), |earlier| format!("{earlier}\n{words}"));
                record.ask(Topic::Questions, ContentHashes::new(), notice::questions(hat, &words));
                self.log("has questions, and waits for an answer");
                vec![
                    (questions_path(number), Some(format!("{words}\n"))),
                    (failure_path(number, lane), None),
                ]
            }
            Outcome::Blocked => {
                record.park(&format!("`{hat}` is blocked."), &words);
                vec![(
                    failure_path(number, lane),
                    Some(handoff_files::failure(
                        &status.name,
                        &format!("It was blocked:\n\n{words}"),
                    )),
                )]
            }
        };
        self.commit_notes(&record, &format!("{}: {}", status.name, work.outcome.name()), |_| {
            Ok(edits.clone())
        })
    }

    /// Credits the run, which need not be this claim's.
    pub(super) fn label_for(&self, run: &Run, subject: &str, code: Option<&Code>) -> CommitMeta {
        let mut trailers = vec![("Hat", run.hat.clone()), ("Outcome", run.result.clone())];
        trailers.extend(run.lane.clone().map(|lane| ("Lane", lane)));
        trailers.extend(code.map(|code| ("Code-Commit", code.commit.clone())));
        self.commit_meta_as(&run.member, &run.id, subject, &trailers)
    }

    fn hand_off_along(&mut self, work: &PendingHandoff, edge: &str) -> Result<(), StepError> {
        let (status, path) = (self.status()?, &work.path);
        let code = match work
            .code
            .as_ref()
            .map(|code| self.push_code(code, &work.run))
            .transpose()?
        {
            Some(PushedCode::Accepted(code)) => Some(code),
            Some(PushedCode::Refused(fault)) => {
                self.forget_work()?;
                return self.fail_attempt(&fault, Some(work.run.clone()));
            }
            None => None,
        };
        let subject = format!("{}: {edge}", status.title());
        let (remote, label) = (
            &*self.backend.remote,
            self.label_for(&work.run, &subject, code.as_ref()),
        );

        let mut record = self.record();
        record.note_run(Run {
            accepted: true,
            ..work.run.clone()
        });
        let seen = code.as_ref().map(|code| code.commit.clone());
        let is_behind = status.lane.is_some() && self.is_behind(work, &record)?;
        if let Some(code) = code.filter(|code| Some(code) != record.code.as_ref() && !is_behind) {
            if record.pulls.code.is_none() {
                record.owed.push(Effect::PullRequest {
                    project: code.project.clone(),
                    branch: code.branch.clone(),
                });
            }
            (record.delivered, record.pulls.skips_optional_checks) = (false, false);
            record.code = Some(code);
        }
        record
            .new_branch
            .take_if(|new| record.code.as_ref().is_some_and(|code| code.branch == new.name));
        if let Some(left_out) = work.left_out.notice() {
            self.log(&left_out);
            record.queue_comment(left_out);
        }
        record.project.clone_from(&work.project);
        record.written.insert(work.artifact.clone());
        record.authors.extend(
            work.code
                .iter()
                .filter(|code| code.is_changed)
                .map(|_| work.run.member.clone()),
        );
        self.heed_artifact(work, &mut record)?;
        if status.lane.is_some() {
            record.finish_lane(edge, seen);
        } else {
            record.sent_back_by = record.is_sent_back(self.workflow(), status, edge).then(|| path.clone());
            record.take_edge(self.workflow(), status, edge, &artifact::body(&work.text));
        }
        let (start, end) = &work.documents;
        // The artifact is added by name, since an ignore rule could have kept it out of the snapshot.
        let edits = [
            (path.clone(), Some(work.text.clone())),
            (failure_path(self.issue.number, status.lane.as_deref()), None),
        ];
        let whole = remote.commit(&NewCommit {
            parents: vec![start],
            content: Some(end),
            edits: &edits,
            label: &label,
        })?;
        self.commit_on_epic(&record, &subject, |head| {
            if *head == work.epic_head {
                return Ok(whole.clone());
            }
            let onto = caught_up(remote, head, &label.author)?;
            // Siblings often add to the same knowledge file. Only a clash in the artifact needs a person.
            let change = Replay {
                from: start,
                to: &whole,
                keep_both: false,
            };
            match remote.replay(&change, &onto, &label)? {
                Merged::Conflict(paths) if !paths.contains(path) => accept(remote.replay(
                    &Replay {
                        keep_both: true,
                        ..change
                    },
                    &onto,
                    &label,
                )?),
                replayed => accept(replayed),
            }
        })
    }

    /// Whether the branch has moved on from what a lane saw, so that it must not undo what another lane handed off.
    fn is_behind(&self, work: &PendingHandoff, record: &Record) -> Result<bool, StepError> {
        let Some((seen, known)) = work
            .code
            .as_ref()
            .zip(record.code.as_ref())
            .filter(|(seen, known)| seen.commit.as_str() != known.commit)
        else {
            return Ok(false);
        };
        let repo = self.backend.repo_of(self.team.project(&seen.project)?)?;
        repo.fetch()?;
        Ok(repo.branch(&known.branch)?.is_some_and(|tip| tip != seen.commit))
    }

    /// Notes what its format means for later steps, and owes the board what it proposes.
    fn heed_artifact(&mut self, work: &PendingHandoff, record: &mut Record) -> Result<(), StepError> {
        let Some(artifact) = self.workflow().artifact(&work.artifact) else {
            return Ok(());
        };
        let place = self.backend.place_of(self.team, &self.issue, record)?.ok();
        if let Some(folder) = self
            .workflow()
            .specs_for(artifact)
            .and_then(|specs| place?.path_of(specs))
        {
            let seen = read_specs(&*self.backend.remote, &work.documents.0, &folder)?;
            record.specs_seen = seen.pins(&specs::parse(&work.text).unwrap_or_default());
        }
        let text = self.secrets().redact(&work.text);
        if let Some(Ok(proposals)) = artifact
            .proposes
            .as_ref()
            .map(|allowed| allowed.vet(&text, self.issue.number, &artifact.sections))
        {
            let newest = proposals
                .issues
                .first()
                .map(|_| self.with_retry(|turn| Ok(turn.backend.board.latest_number()?)))
                .transpose()?;
            record.queue_proposals(
                proposals,
                newest.unwrap_or(self.issue.number),
                work.viewed.as_ref().map(CommitId::as_str),
            );
        }
        Ok(())
    }
}

pub(super) fn accept(replayed: Merged) -> Result<CommitId, StepError> {
    match replayed {
        Merged::Clean(commit) => Ok(commit),
        Merged::Conflict(paths) => Err(Error::new(format!(
            "someone changed {} while the hat worked, and the two changes conflict",
            code_list(paths)
        ))
        .into()),
    }
}
