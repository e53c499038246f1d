//! The steps that need no agent and no time: gates, people's moves, stories, and closing.

use crate::engine::context::{Edits, StepContext};
use crate::engine::state::claim::StepError;
use crate::engine::state::documents;
use crate::engine::state::scanner::Scanner;
use crate::engine::{EpicBranch, TeamBackend};
use crate::git::CommitId;
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::documents::plan;
use crate::workflow::model::issue::{Card, Closure, Comment, IssueNumber};
use crate::workflow::model::layout::{failed_merge_path, feedback_path, questions_path, request_path};
use crate::workflow::model::record::{Effect, Record, Shown, Topic, Untrusted};
use crate::workflow::render::explain::numbers;
use crate::workflow::render::handoff_files;
use crate::workflow::render::notice::{self, Review, ReviewFile};
use crate::workflow::rules::gate::Decision;
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::pull::State;
use crate::workflow::rules::{options, proposals};
use crate::workflow::{Format, Step, outcome};

impl StepContext<'_> {
    pub fn admit(&mut self, status: &str) -> Result<(), StepError> {
        let mut record = self.record();
        record.enter(status);
        self.commit(record, "Put on the board")
    }

    pub fn commit_request(&mut self) -> Result<(), StepError> {
        let mut record = self.record();
        let is_first = record.start.replace(handoff_files::start(&self.issue)).is_none();
        if !is_first {
            record.mark_read_from_person();
        }
        if record.untrusted.is_none() && self.is_from_outside()? {
            record.untrusted = Some(Untrusted::Words);
        }
        if let Ok(place) = self.backend.place_of(self.team, &self.issue, &record)? {
            record.project = place.project;
        }
        if is_first
            && self.workflow().is_inherited
            && let Some(reason) = self.adopt_code(&mut record)?
        {
            self.claim.record.was_told_of_code = true;
            return self.park(&reason, "Put that right first, or set it going as it is.");
        }
        let edits = vec![(
            request_path(self.issue.number),
            Some(handoff_files::request(&self.issue)),
        )];
        self.commit_notes(
            &record,
            &format!("Request: {}", self.issue.title),
            |_| Ok(edits.clone()),
        )
    }

    /// Where nothing is taken in from anyone, the approver who put an issue on the board has vouched for it.
    fn is_from_outside(&self) -> Result<bool> {
        let epic = self
            .issue
            .parent
            .map(|parent| self.backend.records.get(parent))
            .transpose()?
            .flatten();
        // A hat may have proposed it at a stranger's bidding.
        let is_proposed = notice::key_of(&self.issue.body).is_some_and(|key| key.starts_with(proposals::KEY));
        let is_open = self.workflow().intake_for(&Source::Issue, false).is_some();
        Ok(is_proposed
            || epic.is_some_and(|epic| epic.record.untrusted.is_some())
            || (is_open
                && !self
                    .backend
                    .is_insider(self.team, self.issue.editor.as_ref().unwrap_or(&self.issue.author))?))
    }

    /// Takes up the branch that was written before the issue came to a declared step. Gives any doubt about it, once.
    fn adopt_code(&self, record: &mut Record) -> Result<Option<String>, StepError> {
        let Some(project) = record
            .project
            .as_deref()
            .map(|name| self.team.project(name))
            .transpose()?
        else {
            return Ok(None);
        };
        let (workflow, number) = (self.workflow(), self.issue.number);
        let (found, known) = (
            self.backend.adapter.earlier_code(self.backend, project, number)?,
            record.code.clone().filter(|_| !record.delivered),
        );
        let doubt = match (&found, known) {
            (Some(found), Some(known)) if found.branch != known.branch => {
                let [earlier, later] = [&known.commit, &found.commit].map(|commit| CommitId::parse(commit));
                let has_all = self.backend.repo_of(project)?.is_ancestor(&earlier?, &later?)?;
                (!has_all).then(|| {
                    format!(
                        "It has code on `{}` that `{}` lacks, and only the second would merge.",
                        known.branch, found.branch
                    )
                })
            }
            (None, None) if !record.delivered && workflow.has_code_by(&self.issue, self.status()?) => Some(format!(
                "It should have code by now, but no unmerged branch of `{}` is called `feature/{number}-…` or has a pull request for #{number}.",
                project.name
            )),
            _ => None,
        };
        if let Some(code) = found {
            self.log(&format!("has the branch {}", code.branch));
            record.owed.push(Effect::PullRequest {
                project: code.project.clone(),
                branch: code.branch.clone(),
            });
            (record.code, record.delivered) = (Some(code), false);
        }
        Ok(doubt.filter(|_| !record.was_told_of_code))
    }

    pub fn follow_move(&mut self, card: &Card) -> Result<(), StepError> {
        let mut record = self.record();
        let from = record.status.clone().unwrap_or_default();
        let mut said = Scanner::new(self.backend, self.team).replies(self.issue.number, &record)?;
        said.retain(|comment| !comment.altered);
        record.follow_card(card);
        // A story that is claimed as it is being created gets its first card from the team itself.
        if from.is_empty() {
            return self.commit(record, "Put on the board");
        }
        record.mark_read(&said);
        let subject = format!("Moved to {} by a person", card.status);
        self.log("was moved by a person");
        self.audit(
            "decision",
            &subject,
            serde_json::json!({"about": "move", "from": from, "to": card.status}),
        );
        if record.start.is_none() && said.is_empty() {
            return self.commit(record, &subject);
        }
        let (backend, number, note) = (
            self.backend,
            self.issue.number,
            handoff_files::moved(&from, &card.status, &said),
        );
        self.commit_notes(&record, &subject, |head| {
            Ok(feedback_with(backend, head, number, &note)?)
        })
    }

    pub fn note_closed(&mut self) -> Result<(), StepError> {
        let mut record = self.record();
        record.note_closed(&self.issue);
        if let (false, Some(code)) = (record.delivered, &record.code)
            && let Ok(project) = self.team.project(&code.project)
        {
            let repo = self.backend.repo_of(project)?;
            repo.fetch()?;
            record.delivered = repo.is_ancestor(&CommitId::parse(&code.commit)?, &repo.base()?.1)?
                || self
                    .backend
                    .read_pull(self.team, record.pulls.code.as_ref())?
                    .is_some_and(|pull| pull.state == State::Merged);
        }
        self.log("was closed");
        self.audit("decision", "Closed by a person", serde_json::json!({"about": "close"}));
        // Left for the release to push, since nobody would come back to release a closed issue.
        self.claim.record = record;
        Ok(())
    }

    pub fn close_issue(&mut self, closure: Closure) -> Result<(), StepError> {
        let mut record = self.record();
        record.owed.push(Effect::Close { closure });
        self.commit(record, "Close")
    }

    pub fn report_cancelled(&mut self, dependencies: &[IssueNumber]) -> Result<(), StepError> {
        let mut record = self.record();
        record.waived.extend(dependencies);
        let reason = format!(
            "It depends on {}, which was closed without being merged.",
            numbers(dependencies)
        );
        record.park(
            &reason,
            "Close this story too, or move it back to go ahead without that work.",
        );
        self.commit(record, "Stop for a cancelled dependency")
    }

    pub fn ask_at_gate(&mut self) -> Result<(), StepError> {
        let (remote, status, mut record) = (&*self.backend.remote, self.status()?, self.record());
        let Step::Gate { review, .. } = &status.step else {
            return Err(StepError::StateChanged);
        };
        let head = EpicBranch::of(self.backend, &self.issue)?.head;
        let reviewed = self.backend.reviewed(self.team, &self.issue, &record, review)?;
        let pins = documents::content_hashes(remote, &head, reviewed.iter().map(|file| &file.path))?;
        let earlier = record.shown.get(&status.name).cloned();
        // History that a person has rewritten since only costs the diff.
        let earlier_text = |path: &str| {
            remote
                .read_text(&CommitId::parse(&earlier.as_ref()?.commit).ok()?, path)
                .ok()?
        };
        let mut exhibits = Vec::new();
        for documents::Reviewed { name, path, is_plan } in reviewed {
            let (url, text) = (
                self.backend.board.file_url(head.as_str(), &path),
                remote.read_text(&head, &path)?,
            );
            exhibits.push(ReviewFile {
                name,
                url,
                text,
                earlier_text: earlier_text(&path),
                path,
                is_plan,
            });
        }
        let (round, before) = earlier.map_or((1, None), |shown| (shown.round + 1, Some(shown.commit)));
        let offering = self
            .path_with_options()?
            .and_then(|path| exhibits.iter().find(|it| it.path == path)?.text.as_deref());
        let options = offering
            .and_then(|text| options::offered(text).ok())
            .unwrap_or_default();
        let review = Review {
            issue: self.issue.number,
            status,
            round,
            commit: head.as_str(),
            exhibits: &exhibits,
            options: &options,
        };
        if self.workflow().lands_documents_of(&self.issue) {
            record.owed.push(Effect::DocumentsPullRequest);
        }
        record.ask(
            Topic::Gate,
            pins,
            notice::gate_request(&review, self.workflow(), &record),
        );
        record.offer(options);
        record.shown.insert(
            status.name.clone(),
            Shown {
                round,
                commit: head.to_string(),
                before,
            },
        );
        self.log(&format!("waits for a decision at {}", status.name));
        self.commit(record, "Ask for a decision")
    }

    fn path_with_options(&self) -> Result<Option<String>, StepError> {
        let Step::Gate {
            options: Some(name), ..
        } = &self.status()?.step
        else {
            return Ok(None);
        };
        let place = self.backend.place_of(self.team, &self.issue, &self.claim.record)?.ok();
        Ok(place.and_then(|place| place.path_of(self.workflow().artifact(name)?)))
    }

    pub fn decide(&mut self, decision: &Decision) -> Result<(), StepError> {
        let (backend, number, status, mut record) = (self.backend, self.issue.number, self.status()?, self.record());
        let request = record.request.take().ok_or(StepError::StateChanged)?;
        let choice = decision
            .option
            .and_then(|number| Some((number, request.options.get(number - 1)?)))
            .zip(self.path_with_options()?);
        record.mark_read_from_person();
        record.mark_read(decision.remarks.iter().chain([&decision.comment]));
        let call = request
            .pins
            .keys()
            .next()
            .filter(|_| request.about == Topic::Permission);
        record.sent_back_by = record.sent_back_by.filter(|_| call.is_some());
        match (request.about, decision.outcome) {
            (Topic::Permission, outcome) => record
                .rulings
                .extend(call.map(|call| (call.clone(), outcome == outcome::APPROVED))),
            (Topic::TeamRules, outcome::APPROVED) => record.rules_approved = request.pins.values().next().cloned(),
            (Topic::TeamRules, _) => record.take_edge(self.workflow(), status, outcome::FAILED, &decision.words),
            (_, outcome) => record.take_edge(self.workflow(), status, outcome, &decision.words),
        }
        let note = call.map_or_else(
            || handoff_files::decision(&status.name, decision, &request.pins),
            |call| handoff_files::ruling(&status.name, decision, call),
        );
        let subject = format!("{} by {}", decision.outcome, decision.comment.author.login);
        self.log(&format!(
            "{} {subject}",
            if call.is_some() { "has its tool call" } else { "was" }
        ));
        self.commit_notes(&record, &format!("{}: {subject}", status.name), |head| {
            // Checked against the very commit that the decision is pushed on.
            if request.about == Topic::Gate
                && documents::content_hashes(&*backend.remote, head, request.pins.keys())? != request.pins
            {
                return Err(StepError::StateChanged);
            }
            let mut edits = feedback_with(backend, head, number, &note)?;
            if let Some(((option, title), path)) = &choice {
                let text = backend.remote.read_text(head, path)?.unwrap_or_default();
                edits.push((
                    path.clone(),
                    Some(options::with_choice(
                        &text,
                        *option,
                        title,
                        &decision.comment.author.login,
                    )),
                ));
            }
            Ok(edits)
        })?;
        let Decision { outcome, comment, .. } = decision;
        let details = serde_json::json!({"about": request.about, "outcome": outcome, "by": comment.author.login, "covering": request.pins});
        self.audit("decision", &format!("{}: {subject}", status.name), details);
        Ok(())
    }

    pub fn take_answers(&mut self, answers: &[Comment]) -> Result<(), StepError> {
        let (backend, number, status, mut record) = (self.backend, self.issue.number, self.status()?, self.record());
        record.withdraw_request();
        record.mark_read_from_person();
        record.mark_read(answers);
        self.log("has its answers");
        self.commit_notes(&record, &format!("{}: questions answered", status.name), |head| {
            let questions = backend
                .remote
                .read_text(head, &questions_path(number))?
                .unwrap_or_default();
            let mut edits = feedback_with(
                backend,
                head,
                number,
                &handoff_files::answers(&status.name, &questions, answers),
            )?;
            edits.push((questions_path(number), None));
            Ok(edits)
        })?;
        let by: Vec<_> = answers.iter().map(|answer| &answer.author.login).collect();
        self.audit(
            "decision",
            &format!("{}: questions answered", status.name),
            serde_json::json!({"about": "questions", "by": by.last()}),
        );
        Ok(())
    }

    pub fn hint(&mut self) -> Result<(), StepError> {
        let mut record = self.record();
        let request = record.request.as_mut().ok_or(StepError::StateChanged)?;
        request.hinted = true;
        let hint = notice::hint(request);
        record.queue_comment(hint);
        self.log("got a reply that does not count");
        self.commit(record, "Give a hint")
    }

    pub fn advance(&mut self, on: &str) -> Result<(), StepError> {
        let mut record = self.record();
        record.take_edge(self.workflow(), self.status()?, on, "");
        self.commit(record, "Move on")
    }

    pub fn create_stories(&mut self) -> Result<(), StepError> {
        let (remote, status, workflow, mut record) =
            (&*self.backend.remote, self.status()?, self.workflow(), self.record());
        let place = match self.backend.place_of(self.team, &self.issue, &record)? {
            Ok(place) => place,
            Err(reason) => return self.park(&reason, ""),
        };
        let path = workflow
            .read_in(status, Format::Plan)
            .and_then(|plan| place.path_of(plan))
            .unwrap_or_default();
        let Some(text) = remote.read_text(&EpicBranch::of(self.backend, &self.issue)?.head, &path)? else {
            return self.park(
                &format!("There is no plan to make stories from: `{path}` is not on the epic branch."),
                "",
            );
        };
        let with_known_projects =
            |stories: Vec<_>| plan::check_projects(&stories, &self.team.project_names()).map(|()| stories);
        let mut stories = match plan::parse(&text, workflow).and_then(with_known_projects) {
            Ok(stories) => stories,
            Err(fault) => return self.park(&format!("The plan `{path}` cannot be used: {fault}."), ""),
        };
        for name in stories.iter_mut().filter_map(|story| story.project.as_mut()) {
            self.team.project(name)?.name.clone_into(name);
        }
        let before = record.stories.len();
        record.project = place.project;
        record.queue_stories(workflow, &self.issue, stories);
        record.take_edge(workflow, status, outcome::DONE, "");
        let subject = format!("Create {}", count(record.stories.len() - before, "story", "stories"));
        self.commit(record, &subject)
    }

    /// Takes the `failed` edge of a merge, with the details committed for the hat that repairs it.
    pub fn fail_merge(&mut self, details: &str) -> Result<(), StepError> {
        self.fail_merge_of(self.record(), details)
    }

    pub fn fail_merge_of(&mut self, mut record: Record, details: &str) -> Result<(), StepError> {
        let path = failed_merge_path(self.issue.number);
        record.sent_back_by = Some(path.clone());
        record.take_edge(self.workflow(), self.status()?, outcome::FAILED, details);
        self.log(&format!(
            "could not merge: {}",
            details.lines().next().unwrap_or_default()
        ));
        self.commit_notes(&record, "The merge failed", |_| {
            Ok(vec![(path.clone(), Some(handoff_files::failed_merge(details)))])
        })
    }
}

pub fn feedback_with(backend: &TeamBackend, head: &CommitId, issue: IssueNumber, note: &str) -> Result<Edits> {
    let path = feedback_path(issue);
    let feedback = handoff_files::append(backend.remote.read_text(head, &path)?.as_deref(), note);
    Ok(vec![(path, Some(feedback))])
}
