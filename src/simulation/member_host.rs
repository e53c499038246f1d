//! Simulated machines, and the life of a member's loop on one: it runs, dies, and is started again.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::agent::Model;
use super::board::Client;
use super::clock::Crash;
use super::git::Copy;
use super::world::{APP, LEASE, TEAM, World};
use crate::agent::{Agent, CheckResult, Job, JobPaths, OnTick, SandboxConfig, TokenEnv};
use crate::board::CacheHorizon;
use crate::engine::state::audit::AuditEntry;
use crate::engine::{
    AdvisoryLock, AgentRunner, Credentials, LocalLock, LockMode, Machine, MemberLog, Pass, Peers, ScopedToken, Session,
    StepError, Stop, StopSignal, TeamBackend, Worker, Workspace, WorkspaceFiles,
};
use crate::git::Repo;
use crate::guard::{Guard, GuardPaths, Secrets};
use crate::team::scope::Skill;
use crate::team::{CodingAgent, Manifest, Permissions, Project};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Lease;

pub struct Host {
    /// Up to two leases either way, and it never heals.
    skew: SignedDuration,
    pub notes: BTreeMap<String, String>,
    sessions: BTreeSet<String>,
}

struct Computer {
    world: Arc<World>,
    host: usize,
}

struct SimulatedMember {
    world: Arc<World>,
    session: String,
    workspace: Workspace,
}

impl Host {
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        let most = if rng.bool() {
            2 * LEASE.as_secs().cast_signed()
        } else {
            1
        };
        Self {
            skew: SignedDuration::from_secs(rng.i64(-most..=most)),
            notes: BTreeMap::new(),
            sessions: BTreeSet::new(),
        }
    }
}

pub fn serve(world: &Arc<World>, host: usize, member: &str) {
    loop {
        let session = format!("{:x}", world.state().rng.u32(..));
        world.state().hosts[host].sessions.insert(session.clone());
        let dir = std::path::PathBuf::from(format!("/{host}/{member}"));
        let simulated_member = SimulatedMember {
            world: world.clone(),
            session,
            workspace: Workspace {
                home: dir.clone(),
                state: dir.clone(),
                dir,
            },
        };
        match catch_unwind(AssertUnwindSafe(|| live(&simulated_member, host, member))) {
            Err(cause) if cause.is::<Crash>() => world.state().hosts[host].sessions.remove(&simulated_member.session),
            Err(cause) => resume_unwind(cause),
            Ok(()) => unreachable!("nobody is fired"),
        };
        let downtime = LEASE.mul_f64(3.0 * world.state().rng.f64().powi(3));
        world.sleep(downtime);
    }
}

fn live(simulated_member: &SimulatedMember, host: usize, member: &str) {
    let world = &simulated_member.world;
    let machine = Arc::new(Computer {
        world: world.clone(),
        host,
    });
    let backend = TeamBackend::new(
        machine.repo(TEAM).unwrap(),
        Arc::new(Client(world.clone())),
        machine.clone(),
        &crate::legacy::BotMinter,
    );
    while backend
        .remote
        .fetch()
        .and_then(|()| backend.records.init_metadata(IssueNumber(0), None))
        .is_err()
    {}
    let mut worker = Worker::new(&backend, simulated_member, member);
    loop {
        match worker.pass() {
            Pass::Worked => {}
            Pass::Idle(idle) => world.sleep(idle.time_to_next_pass(machine.now())),
            Pass::Dismissed => return,
        }
    }
}

impl Machine for Computer {
    fn id(&self) -> Result<String> {
        Ok(format!("host-{}", self.host))
    }

    fn now(&self) -> Timestamp {
        let state = self.world.state();
        Timestamp::constant(1_800_000_000, 0) + state.clock.now + state.hosts[self.host].skew
    }

    fn is_abandoned(&self, lease: &Lease) -> bool {
        self.id().unwrap() == lease.machine && !self.world.state().hosts[self.host].sessions.contains(&lease.session)
    }

    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>> {
        Ok(Arc::new(Copy {
            world: self.world.clone(),
            host: self.host,
            url: if url == APP { APP } else { TEAM },
        }))
    }

    fn get_state(&self, name: &str) -> Option<String> {
        self.world.state().hosts[self.host].notes.get(name).cloned()
    }

    /// Members always race, which is the harder case.
    fn try_advisory_lock(&self, _: &str) -> Option<AdvisoryLock> {
        Some(Box::new(()))
    }

    /// Simulated checks share no port.
    fn try_lock(&self, _: &str, _: LockMode) -> Result<Option<LocalLock>> {
        Ok(Some(Box::new(())))
    }

    fn check_workspace(&self, project: &str, _: u32) -> Workspace {
        let dir = std::path::PathBuf::from(format!("/{}/checks/{project}", self.host));
        Workspace {
            home: dir.clone(),
            state: dir.clone(),
            dir,
        }
    }

    fn clear_caches(&self, _: &Workspace) -> Result<()> {
        Ok(())
    }

    fn variable(&self, _: &str) -> Option<String> {
        None
    }

    fn copied_secrets(&self, _: &Project) -> Vec<String> {
        Vec::new()
    }

    fn app_address(&self) -> Result<Option<String>> {
        Ok(None)
    }

    fn audit(&self, _: &AuditEntry) -> Result<()> {
        Ok(())
    }

    fn put_state(&self, name: &str, note: Option<&str>) -> Result<()> {
        self.world.brink();
        let notes = &mut self.world.state().hosts[self.host].notes;
        notes.remove(name);
        notes.extend(note.map(|note| (name.to_owned(), note.to_owned())));
        Ok(())
    }
}

impl Session for SimulatedMember {
    fn session_id(&self) -> &str {
        &self.session
    }

    fn nonce(&self) -> String {
        format!("{:x}", self.world.state().rng.u32(..))
    }
}

impl StopSignal for SimulatedMember {
    fn stop_requested(&self) -> Option<Stop> {
        None
    }

    fn sleep(&self, duration: Duration) {
        self.world.sleep(duration);
    }

    fn trigger_kill_switch(&self, _: &str) -> Result<()> {
        unreachable!("there are no simulated tripwires")
    }
}

impl MemberLog for SimulatedMember {
    fn log(&self, line: &str) {
        self.world.state().note(line);
    }
}

impl Peers for SimulatedMember {
    fn cache_horizon(&self, _: Duration) -> Option<CacheHorizon> {
        None
    }

    fn wake_others(&self) {}
}

impl AgentRunner for SimulatedMember {
    fn default_agent<'a>(&self, manifest: &'a Manifest) -> Result<&'a CodingAgent> {
        Ok(&manifest.agents[0])
    }

    fn agent(&self, _: &CodingAgent) -> Box<dyn Agent> {
        Box::new(Model(self.world.clone()))
    }

    fn sandbox_config(&self, _: &Guard, paths: JobPaths) -> Result<SandboxConfig> {
        Ok(SandboxConfig {
            job_paths: paths,
            ..SandboxConfig::default()
        })
    }

    fn guard_places(&self) -> GuardPaths {
        GuardPaths::default()
    }

    fn run_check(&self, _: &str, _: &Job, on_tick: &mut OnTick) -> Result<CheckResult> {
        Ok(Model(self.world.clone()).check(on_tick))
    }

    fn kill_orphans(&self, _: &str) {}
}

impl Credentials for SimulatedMember {
    fn secrets(&self) -> Secrets {
        Secrets::default()
    }

    fn issue_token(&self, _: Permissions, _: Option<&Project>) -> Result<ScopedToken, StepError> {
        unreachable!("no simulated hat has permissions")
    }

    fn unscoped_token(&self) -> Result<Option<TokenEnv>> {
        unreachable!("the simulated workflow is all declared")
    }
}

impl WorkspaceFiles for SimulatedMember {
    fn workspace(&self) -> &Workspace {
        &self.workspace
    }

    fn link_skills(&self, _: &str, _: &[Skill]) -> Result<()> {
        Ok(())
    }

    fn take_messages(&self, _: IssueNumber) -> String {
        String::new()
    }

    fn check_free_space(&self) -> Result<()> {
        Ok(())
    }

    fn trim_transcripts(&self) {}
}
