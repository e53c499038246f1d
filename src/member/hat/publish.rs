//! Pushes a run's work: the code first, then the epic branch and the record in one atomic push.

use super::assignment::caught_up;
use super::handover::{CodeWork, Handover};
use crate::error::Error;
use crate::git::{CommitId, Draft, Label, Merged, Replay, Update, branch_ref};
use crate::member::claim::Halt;
use crate::member::turn::Turn;
use crate::text::code_list;
use crate::workflow::artifact::{self, Outcome};
use crate::workflow::layout::{failure_path, questions_path};
use crate::workflow::record::{Code, Effect, Pins, Run, Topic};
use crate::workflow::{notes, notice};

impl Turn<'_> {
    pub(super) fn hand_off(&mut self, work: &Handover) -> Result<(), Halt> {
        let (number, status, hat) = (self.issue.number, self.status()?, &work.run.hat);
        let words = self.secrets().redact(&artifact::body(&work.text));
        self.patiently(Self::look_again)?;
        let mut record = self.record();
        record.note_run(work.run.clone());
        let edits = match &work.outcome {
            Outcome::Edge(name) => return self.hand_off_along(work, name),
            // Neither is the artifact that later phases expect, so each is kept apart from it.
            Outcome::Questions => {
                record.ask(Topic::Questions, Pins::new(), notice::questions(hat, &words));
                self.say("has questions, and waits for an answer");
                vec![(questions_path(number), Some(format!("{words}\n"))), (failure_path(number), None)]
            }
            Outcome::Blocked => {
                record.park(&format!("`{hat}` is blocked."), &words);
                vec![(failure_path(number), Some(notes::failure(&status.name, &format!("It was blocked:\n\n{words}"))))]
            }
        };
        self.commit_notes(&record, &format!("{}: {}", status.name, work.outcome.name()), |_| Ok(edits.clone()))
    }

    /// Credits the run, which need not be this claim's.
    pub(super) fn label_for(&self, run: &Run, subject: &str, code: Option<&Code>) -> Label {
        let mut trailers = vec![("Hat", run.hat.clone()), ("Outcome", run.result.clone())];
        trailers.extend(code.map(|code| ("Code-Commit", code.commit.clone())));
        self.label_as(&run.member, &run.id, subject, &trailers)
    }

    fn hand_off_along(&mut self, work: &Handover, edge: &str) -> Result<(), Halt> {
        let (status, path) = (self.status()?, &work.path);
        let code = work.code.as_ref().map(|code| self.push_code(code, &work.run)).transpose()?;
        let subject = format!("{}: {edge}", status.name);
        let (remote, label) = (&*self.site.remote, self.label_for(&work.run, &subject, code.as_ref()));

        let mut record = self.record();
        record.note_run(Run { accepted: true, ..work.run.clone() });
        if let Some(code) = code.filter(|code| Some(code) != record.code.as_ref()) {
            if record.pulls.code.is_none() {
                record.owed.push(Effect::PullRequest { project: code.project.clone(), branch: code.branch.clone() });
            }
            (record.delivered, record.pulls.skips_optional_checks) = (false, false);
            record.code = Some(code);
        }
        record.project.clone_from(&work.project);
        record.written.insert(work.artifact.clone());
        record.sent_back_by = record.is_sent_back(self.workflow(), status, edge).then(|| path.clone());
        record.take_edge(self.workflow(), status, edge, &artifact::body(&work.text));

        let (start, end) = &work.documents;
        // The artifact is added by name, since an ignore rule could have kept it out of the snapshot.
        let edits = [(path.clone(), Some(work.text.clone())), (failure_path(self.issue.number), None)];
        let whole = remote.commit(&Draft { parents: vec![start], content: Some(end), edits: &edits, label: &label })?;
        self.commit_on_epic(&record, &subject, |head| {
            if *head == work.epic_head {
                return Ok(whole.clone());
            }
            let onto = caught_up(remote, head, &label.author)?;
            // Siblings often add to the same knowledge file. Only a clash in the artifact needs a person.
            let change = Replay { from: start, to: &whole, keep_both: false };
            match remote.replay(&change, &onto, &label)? {
                Merged::Conflict(paths) if !paths.contains(path) => {
                    accept(remote.replay(&Replay { keep_both: true, ..change }, &onto, &label)?)
                }
                replayed => accept(replayed),
            }
        })
    }

    fn push_code(&mut self, work: &CodeWork, run: &Run) -> Result<Code, Halt> {
        let repo = self.site.repo_of(self.team.project(&work.project)?)?;
        let label = self.label_for(run, &self.issue.title, None);
        let change = Replay { from: &work.start, to: &work.commit, keep_both: false };
        let (mut tip, mut commit) = (work.tip.clone(), work.commit.clone());
        while tip.as_ref() != Some(&commit) {
            let update = [Update::new(branch_ref(&work.branch), tip.as_ref(), &commit)];
            if self.patiently(|turn| turn.claim.confirm(turn.site).and_then(|()| Ok(repo.swap(&update)?)))? {
                break;
            }
            tip = repo.branch(&work.branch)?;
            commit = match &tip {
                Some(tip) => accept(repo.replay(&change, tip, &label)?)?,
                None => work.commit.clone(),
            };
        }
        Ok(Code { project: work.project.clone(), branch: work.branch.clone(), commit: commit.to_string() })
    }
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
