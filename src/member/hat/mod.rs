//! A hat step from start to end: prepare, run the agent, check, and hand off or record the fault.

mod assignment;
mod bench;
mod brief;
mod publish;

pub use assignment::Assignment;

use self::bench::Bench;
use super::claim::Halt;
use super::pause::Pause;
use super::rescue::{self, Running};
use super::turn::Turn;
use super::{EpicBranch, Workspace};
use crate::agent::{Ending, Job, Report, Usage};
use crate::team::{CodingAgent, Project};
use crate::text::{fenced, shorten};
use crate::workflow::artifact::Outcome;
use crate::workflow::layout::{failure_path, request_path};
use crate::workflow::notes;
use crate::workflow::record::{Cost, Run};

impl Turn<'_> {
    pub fn run_hat(&mut self) -> Result<(), Halt> {
        let (site, desk, remote) = (self.site, self.desk, &*self.site.remote);
        if remote.files(&EpicBranch::of(remote, &self.issue)?.head, &request_path(self.issue.number))?.is_empty() {
            // A person deleted the branch or the file, so the request is committed again first.
            self.claim.record.start = None;
            return Ok(());
        }
        let assignment = match Assignment::new(site, self.team, self.member, &self.issue, &self.claim.record)? {
            Ok(assignment) => assignment,
            Err(reason) => return self.park(&reason, ""),
        };
        let agent = desk.choose_agent(&self.team.manifest)?;
        let prompt = assignment.prompt(self.rules_at, agent)?;
        let bench = Bench::lay_out(&assignment, desk.workspace(), &self.label("Workspace", &[]))?;
        if let Some(agent_dir) = &agent.agent_dir {
            desk.link_skills(agent_dir, &assignment.skills()?)?;
        }
        let running = Running::begin(self, bench.folders())?;
        let worked = self.work(&assignment, &bench, agent, &prompt);
        let is_handed_off =
            self.claim.record.runs.last().is_some_and(|run| run.id == self.claim.lease.run && run.accepted);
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
            result: "stopped".to_owned(),
            exit_code: report.exit_code,
            cost: report.usage.map(cost),
        };
        self.patience = limits.lease.max(std::time::Duration::from_mins(1));
        let concluded = match halt {
            Some(halt) => Err(halt),
            None => self.conclude(assignment, bench, agent, &report, &run, &env),
        };
        // What a run cost is recorded however it ended.
        if self.claim.record.runs.iter().all(|recorded| recorded.id != run.id) {
            let result = if matches!(report.ending, Ending::Unavailable { .. }) { "unavailable" } else { "stopped" };
            self.claim.record.runs.push(Run { result: result.to_owned(), ..run });
        }
        match concluded {
            // Running the agent again would cost as much and end the same way.
            Err(Halt::Failed(error)) if !error.is_unavailable() => self
                .park(&format!("The work could not be handed off: {error}. `bm explain` says where it is saved."), ""),
            concluded => concluded,
        }
    }

    fn conclude(
        &mut self,
        assignment: &Assignment,
        bench: &Bench,
        agent: &CodingAgent,
        report: &Report,
        run: &Run,
        env: &[(String, String)],
    ) -> Result<(), Halt> {
        let machine = &*self.site.machine;
        let inspected = match &report.ending {
            Ending::Stopped => return Err(Halt::Stopped),
            Ending::Unavailable { reason, until } => {
                let pause = Pause::begin(machine, &agent.id, reason, *until, self.workflow().limits.retry_delay)?;
                self.desk.say(&format!("{} is paused until {:.0}: {reason}", agent.id, pause.until));
                return Ok(());
            }
            Ending::Failed(reason) => Err(format!("The agent failed: {reason}.")),
            Ending::Finished => bench.inspect(assignment, &self.label("Workspace", &[])),
        };
        Pause::lift(machine, &agent.id)?;
        let work = match inspected {
            Ok(work) => work,
            Err(fault) => return self.fail_attempt(&with_last_words(fault, report), run),
        };
        if let (Outcome::Edge(_), Some(code)) = (&work.outcome, &assignment.code)
            && let Some(fault) = self.verify(code.project, &assignment.checks, env)?
        {
            return self.fail_attempt(&fault, run);
        }
        self.hand_off(assignment, &work, Run { result: work.outcome.name().to_owned(), ..run.clone() })
    }

    fn fail_attempt(&mut self, fault: &str, run: &Run) -> Result<(), Halt> {
        let (status, limits) = (self.status()?, self.workflow().limits);
        self.patiently(Self::look_again)?;
        let mut record = self.record_with(Run { result: "failed".to_owned(), ..run.clone() });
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
