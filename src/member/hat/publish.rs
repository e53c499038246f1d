//! Pushes a run's work: the code first, then the epic branch and the record in one atomic push.

use super::Assignment;
use super::assignment::{CodeStart, caught_up};
use super::bench::Work;
use crate::error::Error;
use crate::git::{CommitId, Draft, Label, Merged, Replay, Repo, Update, branch_ref};
use crate::member::claim::Halt;
use crate::member::turn::Turn;
use crate::team::Access;
use crate::text::code_list;
use crate::workflow::artifact::{self, Outcome};
use crate::workflow::layout::{failure_path, questions_path};
use crate::workflow::record::{Code, Effect, Pins, Record, Run, Topic};
use crate::workflow::{notes, notice, outcome};

impl Turn<'_> {
    pub(super) fn hand_off(&mut self, assignment: &Assignment, work: &Work, run: Run) -> Result<(), Halt> {
        let (number, status, hat) = (self.issue.number, assignment.status, &assignment.hat.id);
        let words = artifact::body(&work.artifact);
        self.patiently(Self::look_again)?;
        match &work.outcome {
            Outcome::Edge(name) => self.hand_off_along(assignment, work, name, run),
            // Neither is the artifact that later phases expect, so each is kept apart from it.
            Outcome::Questions => {
                let mut record = self.record_with(run);
                record.ask(Topic::Questions, Pins::new(), notice::questions(hat, &words));
                self.say("has questions, and waits for an answer");
                let edits = vec![(questions_path(number), Some(format!("{words}\n"))), (failure_path(number), None)];
                self.commit_notes(&record, &format!("{}: questions", status.name), |_| Ok(edits.clone()))
            }
            Outcome::Blocked => {
                let mut record = self.record_with(run);
                record.park(&format!("`{hat}` is blocked."), &words);
                let edits = vec![(
                    failure_path(number),
                    Some(notes::failure(&status.name, &format!("It was blocked:\n\n{words}"))),
                )];
                self.commit_notes(&record, &format!("{}: blocked", status.name), |_| Ok(edits.clone()))
            }
        }
    }

    pub(super) fn record_with(&self, run: Run) -> Record {
        let mut record = self.record();
        record.runs.push(run);
        record
    }

    fn hand_off_along(&mut self, assignment: &Assignment, work: &Work, edge: &str, run: Run) -> Result<(), Halt> {
        let mut trailers = vec![("Hat", assignment.hat.id.clone()), ("Outcome", edge.to_owned())];
        let mut code = None;
        if let Some(start) = &assignment.code {
            let label = self.label(&self.issue.title, &trailers);
            code = self.push_code(start, assignment.hat.access, work.code.as_ref(), &label)?.map(|commit| Code {
                project: start.project.name.clone(),
                branch: start.view.branch.clone(),
                commit: commit.to_string(),
            });
        }
        let mut record = self.record_with(Run { accepted: true, ..run });
        if let Some(code) = code {
            trailers.push(("Code-Commit", code.commit.clone()));
            if record.code.is_none() {
                record.owed.push(Effect::PullRequest { project: code.project.clone(), branch: code.branch.clone() });
            }
            record.code = Some(code);
        }
        record.project.clone_from(&assignment.place.project);
        record.written.insert(assignment.artifact.name.clone());
        record.sent_back_by = outcome::sends_back(edge).then(|| assignment.artifact_path.clone());
        record.take_edge(self.workflow(), assignment.status, edge, &artifact::body(&work.artifact));

        let subject = format!("{}: {edge}", assignment.status.name);
        let (remote, label) = (&*self.site.remote, self.label(&subject, &trailers));
        let start = &assignment.documents.commit;
        let path = &assignment.artifact_path;
        // The artifact is added by name, since an ignore rule could have kept it out of the snapshot.
        let edits = [(path.clone(), Some(work.artifact.clone())), (failure_path(self.issue.number), None)];
        let whole = remote.commit(&Draft {
            parents: vec![start],
            content: Some(&work.documents),
            edits: &edits,
            label: &label,
        })?;
        self.commit_on_epic(&record, &subject, |head| {
            if *head == assignment.epic_head {
                return Ok(whole.clone());
            }
            let onto = caught_up(remote, head, &label.author)?;
            // Siblings often add to the same knowledge file. Only a clash in the artifact needs a person.
            match replay(remote, start, &whole, &onto, &label, false)? {
                Merged::Conflict(paths) if !paths.contains(path) => {
                    accept(replay(remote, start, &whole, &onto, &label, true)?)
                }
                replayed => accept(replayed),
            }
        })
    }

    /// The commit that is handed off, which for a hat that changed nothing is the one it looked at.
    fn push_code(
        &mut self,
        start: &CodeStart,
        access: Access,
        snapshot: Option<&CommitId>,
        label: &Label,
    ) -> Result<Option<CommitId>, Halt> {
        let CodeStart { repo, view, .. } = start;
        let parents = std::iter::once(&view.commit).chain(view.merging.then_some(&view.base.1)).collect();
        let own = match snapshot {
            Some(snapshot) => repo.commit(&Draft { parents, content: Some(snapshot), edits: &[], label })?,
            None if access == Access::Write && start.tip.is_some() => view.commit.clone(),
            None => return Ok(start.tip.clone()),
        };
        let (mut tip, mut commit) = (start.tip.clone(), own.clone());
        while tip.as_ref() != Some(&commit) {
            let update = [Update::new(branch_ref(&view.branch), tip.as_ref(), &commit)];
            if self.patiently(|turn| turn.claim.confirm(turn.site).and_then(|()| Ok(repo.swap(&update)?)))? {
                break;
            }
            tip = repo.branch(&view.branch)?;
            commit = match &tip {
                Some(tip) => accept(replay(&**repo, &view.commit, &own, tip, label, false)?)?,
                None => own.clone(),
            };
        }
        Ok(Some(commit))
    }
}

fn replay(
    repo: &dyn Repo,
    from: &CommitId,
    to: &CommitId,
    onto: &CommitId,
    label: &Label,
    keep_both: bool,
) -> Result<Merged, Error> {
    repo.replay(&Replay { from, to, keep_both }, onto, label)
}

fn accept(replayed: Merged) -> Result<CommitId, Halt> {
    match replayed {
        Merged::Clean(commit) => Ok(commit),
        Merged::Conflict(paths) => Err(Error::new(format!(
            "someone changed {} while the hat worked, and the two changes conflict",
            code_list(paths)
        ))
        .into()),
    }
}
