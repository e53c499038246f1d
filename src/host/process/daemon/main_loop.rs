//! The daemon's loop: turn webhooks and polls into wake-ups, and keep each member's process running.
//!
//! The daemon scans nothing itself. It loads the team from the mirror of the team repo, which the members keep fresh.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::state::{self, DaemonLock, DaemonState, PollState};
use super::supervised_member::{SupervisedMember, WakeCursor};
use super::{WebhookQueue, control};
use crate::engine::{Stop, TeamBackend};
use crate::host::logs::log_file;
use crate::host::process::{background, runner};
use crate::host::{LocalTeam, Progress, sync};
use crate::team::Team;
use crate::util::error::{Context, Result};
use crate::util::text::{count, one_line};

/// The longest time between two iterations of the loop.
const TICK: Duration = Duration::from_millis(200);
/// How long the daemon waits at shutdown for its stopped children to exit.
const REAP_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Daemon<'a> {
    local_team: &'a LocalTeam,
    log: DaemonLog<'a>,
    lock: DaemonLock<'a>,
    /// Set by a signal.
    interrupted: Arc<AtomicBool>,
    /// The path of `bm`. It is found at the start, because after an upgrade the system reports a path that is gone.
    program: PathBuf,
    backend: TeamBackend,
    team: Arc<Team>,
    members: BTreeMap<String, SupervisedMember<'a>>,
    poll_state: PollState,
    poll_count: u64,
}

/// Writes lines to the daemon's log file, and to the terminal if the daemon is in the foreground.
struct DaemonLog<'a> {
    path: PathBuf,
    progress: Progress<'a>,
}

impl<'a> Daemon<'a> {
    /// Acquires the daemon's lock, and fails if the team has a daemon already. The team repo must have been pulled.
    pub fn acquire(local_team: &'a LocalTeam, progress: Progress<'a>) -> Result<Self> {
        let backend = local_team.backend()?;
        let interrupted = runner::listen_for_signals()?;
        let program = std::env::current_exe().context(|| "Could not find the program `bm`")?;
        let team = backend.load_team()?.team;
        let Some(lock) = DaemonLock::try_acquire(local_team)? else {
            return Err(control::already_running(local_team));
        };

        Ok(Self {
            local_team,
            log: DaemonLog {
                path: state::log_path(local_team),
                progress,
            },
            lock,
            interrupted,
            program,
            backend,
            team,
            members: BTreeMap::new(),
            poll_state: PollState::default(),
            poll_count: 0,
        })
    }

    /// Runs until a signal comes, the kill switch is on or the daemon's state file is deleted. Then stops the members.
    pub fn run(mut self, webhook_queue: &WebhookQueue, address: Option<SocketAddr>, interval: Duration) -> Result<()> {
        let state = DaemonState::of_this_process(self.local_team, address, interval);
        self.lock.publish_state(&state)?;
        self.log.write(&format!("Started (pid {}) in {state}.", state.pid));

        let mut next_poll = Instant::now();
        while !self.interrupted.load(Ordering::Relaxed) {
            if self.lock.is_state_file_deleted() {
                self.log
                    .write("Its .json file was deleted, so nobody could find this daemon to stop it.");
                break;
            }
            if let Err(kill_switch) = self.local_team.check_kill_switch() {
                self.log.write(&format!("{kill_switch}."));
                break;
            }

            self.handle_webhooks(webhook_queue);
            if Instant::now() >= next_poll {
                next_poll = Instant::now() + interval;
                self.poll(interval);
            }
            self.reload_team();
            self.reconcile_members();
            webhook_queue.wait_for_delivery(TICK);
        }
        self.shut_down()
    }

    fn handle_webhooks(&mut self, webhook_queue: &WebhookQueue) {
        if let Some(batch) = webhook_queue.take_refusals(Instant::now()) {
            let requests = count(batch.count, "request", "requests");
            let reason = batch.latest;
            self.log.write(&format!("Refused {requests}. The last: {reason}"));
        }

        if let Some(batch) = webhook_queue.take_deliveries(Instant::now()) {
            self.local_team.wake_members();
            let deliveries = count(batch.count, "delivery", "deliveries");
            let event = batch.latest.event;
            self.log
                .write(&format!("Woke the members for {deliveries}. The last: {event}"));
            self.poll_state.last_event_id = batch.latest.id;
            self.lock.publish_poll_state(&self.poll_state);
        }
    }

    fn poll(&mut self, interval: Duration) {
        // Running loops poll by themselves, so they are woken only if the daemon's interval is the shorter.
        let is_first_poll = self.poll_count == 0;
        if !is_first_poll && interval < self.team.workflow().limits.poll {
            self.local_team.wake_members();
        }

        self.poll_count += 1;
        self.poll_state.last_poll_at = Some(Timestamp::now());
        self.lock.publish_poll_state(&self.poll_state);
    }

    fn reload_team(&mut self) {
        match self.backend.load_team() {
            Ok(loaded) => self.team = loaded.team,
            // The members must still be supervised. They load the team too, and report the error in their logs.
            Err(error) => tracing::trace!(%error, "keeping the team that was last loaded"),
        }
    }

    fn reconcile_members(&mut self) {
        let cursor = WakeCursor {
            last_wakeup: self.local_team.last_wakeup(),
            poll_count: self.poll_count,
        };
        let log = |line: &str| self.log.write(line);

        for member in &self.team.members {
            let spawn = || {
                sync::make_workspace(self.local_team, &self.backend, &self.team, &member.name)?;
                background::spawn(self.local_team, &self.program, &member.name)
            };
            let supervised = self
                .members
                .entry(member.name.clone())
                .or_insert_with(|| SupervisedMember::new(self.local_team, &member.name));
            supervised.reconcile(member.is_persistent, &cursor, spawn, &log);
        }

        // A member that was fired ends its own loop. It is kept here until its process has been reaped.
        self.members.retain(|name, supervised| {
            if self.team.members.iter().any(|member| member.name == *name) {
                return true;
            }
            supervised.reap();
            supervised.has_child()
        });
    }

    fn shut_down(mut self) -> Result<()> {
        self.log.write("Stopping the members.");
        for supervised in self.members.values() {
            supervised.terminate_if_starting();
        }

        let log = |line: &str| self.log.write(line);
        let stopped = background::stop_and_wait(self.local_team, &self.local_team.known_members(), Stop::Now, &log);
        background::wait_for(REAP_TIMEOUT, || {
            for supervised in self.members.values_mut() {
                supervised.reap();
            }
            !self.members.values().any(SupervisedMember::has_child)
        });
        self.log.write("Stopped.");

        stopped?;
        Ok(())
    }
}

impl DaemonLog<'_> {
    fn write(&self, line: &str) {
        let line = one_line(line);
        // The daemon goes on without a log, as it must on a full disk.
        let _ = log_file::append(&self.path, &line);
        (self.progress)(&line);
    }
}
