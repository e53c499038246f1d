//! A hat step from start to end: prepare, run the agent, check, and hand off or record the fault.

mod assignment;
mod bench;
mod brief;
mod handover;
mod publish;

use std::time::Duration;

pub use assignment::Assignment;

use self::bench::Bench;
use self::handover::Handover;
use super::claim::Halt;
use super::pause::Pause;
use super::rescue::{self, Running};
use super::turn::Turn;
use super::{EpicBranch, Workspace};
use crate::agent::{Ending, Job, Outage, Report, Usage};
use crate::team::{CodingAgent, Project};
use crate::text::{fenced, shorten};
use crate::workflow::artifact::{Outcome, asks_for_help};
use crate::workflow::layout::{failure_path, request_path};
use crate::workflow::record::{Cost, MOST_LOST_RUNS, Run};
use crate::workflow::{notes, notice};

/// How long an outage is waited out with a run's result in hand, before the issue is left for a later try.
const PATIENCE: Duration = Duration::from_secs(20);

impl Turn<'_> {
    pub fn run_hat(&mut self) -> Result<(), Halt> {
        let (site, desk, remote) = (self.site, self.desk, &*self.site.remote);
        if remote.files(&EpicBranch::of(remote, &self.issue)?.head, &request_path(self.issue.number))?.is_empty() {
            // A person deleted the branch or the file, so the request is committed again first.
            self.claim.record.start = None;
            return Ok(());
        }
        if let Some(work) = Handover::kept(&*site.machine, self.issue.number, &self.claim.record) {
            self.say("has finished work from an earlier try, which is handed off now");
            let handed_off = self.hand_off(&work);
            return self.keep_or_park(handed_off);
        }
        let assignment = match Assignment::new(site, self.team, self.member, &self.issue, &self.claim.record)? {
            Ok(assignment) => assignment,
            Err(reason) => return self.park(&reason, ""),
        };
        let agent = desk.choose_agent(&self.team.manifest)?;
        let prompt = assignment.prompt(self.rules_at, agent)?;
        let bench = match Bench::lay_out(&assignment, desk.workspace(), &self.label("Workspace", &[]))? {
            Ok(bench) => bench,
            Err(reason) => return self.park(&reason, ""),
        };
        if let Some(agent_dir) = &agent.agent_dir {
            desk.link_skills(agent_dir, &assignment.skills()?)?;
        }
        let running = Running::begin(self, bench.folders())?;
        let prompt = prompt + &desk.take_messages(self.issue.number);
        let worked = self.work(&assignment, &bench, agent, &prompt);
        let is_handed_off =
            self.claim.record.runs.last().filter(|run| run.id == self.claim.lease.run).is_some_and(|run| {
                run.accepted
                    || (asks_for_help(&run.result)
                        && bench.holds_only_the_artifact(&assignment, &self.label("Workspace", &[])))
            });
        let tidied =
            if is_handed_off { running.end(site, self.member) } else { rescue::recover(site, desk, &self.member.name) };
        worked.and(tidied.map_err(Halt::from))
    }

    /// The variables that agents and checks share.
    pub(super) fn environment(&self, project: Option<&Project>) -> Vec<(String, String)> {
        let absolute = |folder: &str| self.desk.workspace().dir.join(folder).to_string_lossy().into_owned();
        let variables = [
            ("BM_MEMBER", Some(self.member.name.clone())),
            ("BM_STATUS", self.claim.record.status_in(self.workflow()).map(|status| status.name.clone())),
            ("BM_ISSUE", Some(self.issue.number.to_string())),
            ("BM_EPIC", Some(self.issue.epic().to_string())),
            ("BM_TEAM_DIR", Some(absolute(Workspace::TEAM))),
            ("BM_PROJECT_DIR", project.map(|project| absolute(&Workspace::project(&project.name)))),
        ];
        variables.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
    }

    fn work(&mut self, assignment: &Assignment, bench: &Bench, agent: &CodingAgent, prompt: &str) -> Result<(), Halt> {
        let (desk, limits, id) = (self.desk, self.workflow().limits, self.claim.lease.run.clone());
        let (workspace, hat) = (desk.workspace(), &assignment.hat.id);
        let artifact = workspace.dir.join(Workspace::TEAM).join(&assignment.artifact_path);
        let mut env = self.environment(assignment.code.as_ref().map(|code| code.project));
        env.extend([
            ("BM_HAT".to_owned(), hat.clone()),
            ("BM_ARTIFACT".to_owned(), artifact.to_string_lossy().into_owned()),
        ]);
        let transcript = workspace.transcript(self.issue.number, &id);
        let (time_limit, silence_limit) = (limits.run, Some(limits.silence));
        let job = Job { run: &id, dir: &workspace.dir, env: &env, transcript: &transcript, time_limit, silence_limit };

        self.say(&format!("{}: {hat} is at work", assignment.status.name));
        let started = self.now();
        let (report, halt) = self.watching(|watch| desk.agent(agent).run(prompt, &job, watch));
        let report = report?;
        let run = Run {
            id,
            member: self.member.name.clone(),
            hat: hat.clone(),
            status: assignment.status.name.clone(),
            started,
            seconds: self.now().duration_since(started).as_secs().try_into().unwrap_or(0),
            accepted: false,
            result: Run::STOPPED.to_owned(),
            exit_code: report.exit_code,
            cost: report.usage.map(cost),
        };
        // What a run cost is recorded however it ends. A verdict replaces this entry.
        self.claim.record.note_run(run.clone());
        self.patience = PATIENCE;
        let concluded = match (halt, &report.ending) {
            (Some(halt), _) => Err(halt),
            (None, Ending::Stopped) => Err(Halt::Stopped),
            (None, Ending::Unavailable(outage)) => return self.pause(agent, outage, run),
            (None, _) => Pause::lift(&*self.site.machine, &agent.id)
                .map_err(Halt::from)
                .and_then(|()| self.conclude(assignment, bench, &report, run, &env)),
        };
        self.keep_or_park(concluded)
    }

    fn conclude(
        &mut self,
        assignment: &Assignment,
        bench: &Bench,
        report: &Report,
        run: Run,
        env: &[(String, String)],
    ) -> Result<(), Halt> {
        let inspected = match &report.ending {
            Ending::Failed(reason) => Err(format!("The agent failed: {reason}.")),
            _ => bench.inspect(assignment, &self.label("Workspace", &[])),
        };
        let work = match inspected {
            Ok(work) => work,
            Err(fault) => return self.fail_attempt(&with_last_words(fault, report), run),
        };
        if let (Outcome::Edge(_), Some(code)) = (&work.outcome, &assignment.code)
            && let Some(fault) = self.verify(code.project, &assignment.checks, env)?
        {
            return self.fail_attempt(&fault, run);
        }
        let run = Run { result: work.outcome.name().to_owned(), ..run };
        let label = self.label_for(&run, &self.issue.title, None);
        let work = Handover::new(assignment, work, run, &label)?;
        work.keep(&*self.site.machine, self.issue.number)?;
        self.hand_off(&work)
    }

    /// Finished work stays noted while a later try could still push it. A failure that waiting cannot cure parks it.
    fn keep_or_park(&mut self, handed_off: Result<(), Halt>) -> Result<(), Halt> {
        match handed_off {
            Err(Halt::Failed(error)) if error.is_unavailable() || self.desk.check_room().is_err() => {
                return Err(error.into());
            }
            Err(Halt::Stopped) => return handed_off,
            _ => Handover::forget(&*self.site.machine, self.issue.number)?,
        }
        // Running the agent again would cost as much and end the same way.
        let Err(Halt::Failed(error)) = handed_off else { return handed_off };
        self.park(&format!("The work could not be handed off: {error}. `bm explain` says where it is saved."), "")
    }

    fn pause(&mut self, agent: &CodingAgent, outage: &Outage, run: Run) -> Result<(), Halt> {
        let (pause, is_news) = Pause::begin(
            &*self.site.machine,
            &agent.id,
            self.issue.number,
            outage,
            self.workflow().limits.retry_delay,
        )?;
        self.desk.say(&format!("{} is paused until {:.0}: {}", agent.id, pause.until, outage.reason));
        self.claim.record.note_run(Run { result: Run::UNAVAILABLE.to_owned(), ..run });
        let mut record = self.record();
        if record.is_losing_runs_to_outages(&self.claim.lease.run) {
            let reason = format!("The model became unavailable in the middle of {MOST_LOST_RUNS} paid runs in a row.");
            return self.park(&reason, &outage.reason);
        }
        if !is_news {
            return Ok(());
        }
        record.owe_comment(notice::agent_needs_a_person(&agent.id, &self.claim.lease.machine, &outage.reason));
        self.commit(record, "Report that the agent cannot be used")
    }

    fn fail_attempt(&mut self, fault: &str, run: Run) -> Result<(), Halt> {
        let (status, limits) = (self.status()?, self.workflow().limits);
        // Not twice running, or a run that fills the disk itself would be repeated all night.
        let was_excused = self.claim.record.runs.iter().rev().nth(1).is_some_and(|last| last.result == Run::DISK_FULL);
        if let (Err(full), false) = (self.desk.check_room(), was_excused) {
            self.claim.record.note_run(Run { result: Run::DISK_FULL.to_owned(), ..run });
            return Err(full.into());
        }
        self.patiently(Self::look_again)?;
        let mut record = self.record();
        record.note_run(Run { result: Run::FAILED.to_owned(), ..run });
        let headline = shorten(fault.lines().next().unwrap_or_default(), 300);
        self.say(&format!("failed attempt {} of {}: {headline}", record.attempts + 1, limits.attempts));
        record.fail_attempt(&limits, fault, self.now());
        let edits = vec![(failure_path(self.issue.number), Some(notes::failure(&status.name, fault)))];
        self.commit_notes(&record, &format!("{}: an attempt failed", status.name), |_| Ok(edits.clone()))
    }
}

/// An agent that ended badly has usually said why.
fn with_last_words(fault: String, report: &Report) -> String {
    let exit = match (&report.ending, report.exit_code) {
        (Ending::Finished, Some(0) | None) => return fault,
        (Ending::Finished, Some(code)) => format!(" The agent exited with {code}."),
        _ => String::new(),
    };
    match report.last_words.trim() {
        "" => format!("{fault}{exit}"),
        words => format!("{fault}{exit}\n\nIts last output:\n\n{}", fenced("text", words)),
    }
}

fn cost(usage: Usage) -> Cost {
    let Usage { input_tokens, cache_read_tokens, cache_write_tokens, output_tokens, cost_usd } = usage;
    Cost { input_tokens, cache_read_tokens, cache_write_tokens, output_tokens, usd: cost_usd }
}
