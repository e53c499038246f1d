//! A hat step from start to end: prepare, run the agent, check, and hand off or record the fault.

mod assignment;
mod bench;
mod brief;
mod handover;
mod publish;
mod verdict;

use std::path::PathBuf;
use std::sync::Arc;

pub use assignment::Assignment;

use self::bench::Bench;
use self::handover::Handover;
use super::claim::Halt;
use super::rescue::{self, Running};
use super::run::Mission;
use super::turn::Turn;
use super::verify::{self, Check};
use super::{EpicBranch, Workspace};
use crate::agent::Area;
use crate::error::Result;
use crate::guard::{Need, Warden};
use crate::team::{Access, Choice, Permissions, Project};
use crate::workflow::artifact::asks_for_help;
use crate::workflow::layout::request_path;
use crate::workflow::prompt;

/// All that one try at a hat step works with.
struct Shift<'a> {
    assignment: Assignment<'a>,
    bench: Bench,
    choice: Choice<'a>,
    warden: Arc<Warden>,
    env: Vec<(String, String)>,
    /// The project's `setup` failed, and the hat is to repair it.
    repairs_setup: bool,
}

impl Shift<'_> {
    fn agent_dir(&self, workspace: &Workspace) -> Option<PathBuf> {
        self.choice.agent.agent_dir.as_ref().map(|dir| workspace.dir.join(dir))
    }

    fn checks(&self) -> Vec<Check> {
        let setup = self.assignment.project().filter(|_| self.repairs_setup).map(verify::setup);
        [setup.unwrap_or_default(), self.assignment.checks.clone()].concat()
    }
}

impl<'a> Turn<'a> {
    pub fn run_hat(&mut self) -> Result<(), Halt> {
        let (site, desk, remote) = (self.site, self.desk, &*self.site.remote);
        if remote.files(&EpicBranch::of(remote, &self.issue)?.head, &request_path(self.issue.number))?.is_empty() {
            // A person deleted the branch or the file, so the request is committed again first.
            self.claim.record.start = None;
            return Ok(());
        }
        if let Some(work) = Handover::kept(&*site.machine, self.issue.number, &self.claim.record) {
            self.say("has finished work from an earlier try, which is handed off now");
            let handed_off = self.resume(work);
            return self.keep_or_park(handed_off);
        }
        let hat = self.member.hat_for(self.status()?).ok_or(Halt::Overtaken)?;
        let Some(choice) = self.ready_agent(hat)? else { return Ok(()) };
        let mut shift = match self.prepare(choice)? {
            Ok(shift) => shift,
            Err(reason) => return self.park(&reason, ""),
        };
        let running = Running::begin(self, shift.bench.folders())?;
        let worked = self.work(&mut shift);
        let Shift { assignment, bench, env, warden, .. } = &shift;
        let is_handed_off =
            self.claim.record.runs.last().filter(|run| run.id == self.claim.lease.run).is_some_and(|run| {
                run.accepted
                    || (asks_for_help(&run.result)
                        && bench.holds_only_the_artifact(assignment, &self.label("Workspace", &[])))
            });
        let saved =
            if is_handed_off { running.end(site, self.member) } else { rescue::recover(site, desk, &self.member.name) };
        let clean_up = |()| assignment.project().map_or(Ok(()), |project| self.clean_up(project, env, warden));
        worked.and(saved.map_err(Halt::from).and_then(clean_up))
    }

    /// The inner error is a reason that only a person can remove.
    fn prepare(&self, choice: Choice<'a>) -> Result<Result<Shift<'a>, String>, Halt> {
        let (workspace, record) = (self.desk.workspace(), &self.claim.record);
        let assignment = match Assignment::new(self.site, self.team, self.member, &self.issue, record)? {
            Ok(assignment) => assignment,
            Err(reason) => return Ok(Err(reason)),
        };
        if let Some(agent_dir) = &choice.agent.agent_dir {
            self.desk.link_skills(agent_dir, &assignment.skills()?)?;
        }
        let may_push = assignment.permissions() == Some(Permissions::RepoWrite);
        let warden = Arc::new(self.warden(assignment.project()).for_hat(may_push, record.rulings.clone()));
        let env = self.environment_for(&assignment);
        let bench = Bench::lay_out(&assignment, workspace, &self.label("Workspace", &[]))?;
        Ok(bench.map(|bench| Shift { assignment, bench, choice, warden, env, repairs_setup: false }))
    }

    fn environment_for(&self, assignment: &Assignment) -> Vec<(String, String)> {
        let artifact = self.desk.workspace().dir.join(Workspace::TEAM).join(&assignment.artifact_path);
        let own = [("BM_HAT", assignment.hat.id.clone()), ("BM_ARTIFACT", artifact.to_string_lossy().into_owned())];
        self.environment(assignment.project())
            .into_iter()
            .chain(own.map(|(name, value)| (name.to_owned(), value)))
            .collect()
    }

    /// The variables that agents and checks share.
    pub fn environment(&self, project: Option<&Project>) -> Vec<(String, String)> {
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

    fn work(&mut self, shift: &mut Shift) -> Result<(), Halt> {
        let mut prompt = shift.assignment.prompt(self.rules_at, shift.choice.agent)?;
        if let Some(fault) = self.set_up(shift)? {
            // The issue's own code may be the cause, and then only this hat can cure it.
            let Assignment { hat, code, .. } = &shift.assignment;
            shift.repairs_setup = hat.access == Access::Write && code.as_ref().is_some_and(|code| code.tip.is_some());
            if !shift.repairs_setup {
                return self.fail_attempt(&fault, None);
            }
            prompt += &prompt::broken_setup(&fault);
        }
        prompt += &self.desk.take_messages(self.issue.number);
        let (Shift { assignment, choice, warden, env, .. }, desk) = (&*shift, self.desk);
        let loan = assignment.permissions().map(|permissions| desk.lend_token(permissions, assignment.project()));
        let loan = match loan.transpose()?.transpose() {
            Ok(loan) => loan,
            Err(reason) => return self.park(&reason, ""),
        };
        let skills = shift.agent_dir(desk.workspace()).map(|dir| dir.join("skills"));
        let mission = Mission {
            hat: assignment.hat,
            choice,
            dir: &desk.workspace().dir,
            cell: &desk.cell(&warden.guard, self.area_for(shift)?)?,
            warden,
            env,
            forge: loan.as_ref().map(|loan| &loan.forge),
            skills: skills.as_deref(),
            is_at_home: false,
        };
        let ran = self.run_agent(&mission, &prompt)?;
        drop(loan);
        let run = ran.run.clone();
        let judged = self.judge(shift, ran);
        self.audit_run(&run);
        self.keep_or_park(judged)
    }

    fn area_for(&self, shift: &Shift) -> Result<Area> {
        let (workspace, mut area) = (self.desk.workspace(), self.area(shift.assignment.project())?);
        let documents = workspace.dir.join(Workspace::TEAM);
        area.readable.retain(|path| *path != documents);
        area.readable.extend(shift.agent_dir(workspace));
        for project in shift.assignment.other_projects() {
            let folder = Workspace::project(&project.name);
            area.readable.extend([
                workspace.checkout(&*self.site.repo_of(project)?, &folder).objects(),
                workspace.dir.join(folder),
            ]);
        }
        let is_frozen = shift.assignment.hat.access == Access::Read && shift.warden.guard.sandbox != Need::Off;
        if let Some(project) = area.writable.first().filter(|_| is_frozen) {
            area.frozen = Some((project.clone(), shift.bench.tracked_code()?));
        }
        area.writable.push(documents);
        Ok(area)
    }

    /// Runs the project's `setup` commands, and gives the fault of the first that fails.
    fn set_up(&mut self, shift: &mut Shift) -> Result<Option<String>, Halt> {
        let Some(project) = shift.assignment.project().filter(|project| !project.setup.is_empty()) else {
            return Ok(None);
        };
        let fault = self.verify(project, &verify::setup(project), &shift.env, &shift.warden);
        shift.bench.note_setup(&shift.assignment, &self.label("Workspace", &[]))?;
        Running::begin(self, shift.bench.folders())?;
        fault
    }

    /// Finished work stays noted while a later try could still push it. A failure that waiting cannot cure parks it.
    fn keep_or_park(&mut self, handed_off: Result<(), Halt>) -> Result<(), Halt> {
        match handed_off {
            Err(Halt::Failed(error)) if error.is_unavailable() || self.desk.check_room().is_err() => {
                return Err(error.into());
            }
            Err(Halt::Stopped) => return handed_off,
            _ => Handover::forget(&*self.site.machine, self.issue.number, &self.claim.record)?,
        }
        // Running the agent again would cost as much and end the same way.
        let Err(Halt::Failed(error)) = handed_off else { return handed_off };
        self.park(&format!("The work could not be handed off: {error}. `bm explain` says where it is saved."), "")
    }
}
