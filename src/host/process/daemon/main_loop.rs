//! The daemon's loop: pass on news, poll, and see to each member.
//!
//! It scans nothing itself. It reads the rules from the copy of the team repo that the members' scans keep fresh.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::state::{self, DaemonLock, DaemonState, Poll};
use super::supervised_member::{SupervisedMember, WakeCursor};
use super::{WebhookQueue, control};
use crate::engine::{Stop, TeamBackend};
use crate::host::logs::log_file;
use crate::host::process::{background, runner};
use crate::host::{LocalTeam, Progress, sync};
use crate::team::Team;
use crate::util::error::{Context, Result};
use crate::util::text::{count, one_line};

const TICK: Duration = Duration::from_millis(200);

pub struct Daemon<'a> {
    local_team: &'a LocalTeam,
    echo: Progress<'a>,
    tenure: DaemonLock<'a>,
    interrupted: Arc<AtomicBool>,
    /// Found at the start, since an upgrade leaves this process with a path that is gone.
    program: PathBuf,
    backend: TeamBackend,
    team: Arc<Team>,
    posts: BTreeMap<String, SupervisedMember<'a>>,
    poll: Poll,
    polls: u64,
}

impl<'a> Daemon<'a> {
    /// Fails if the team has a daemon already. The rules must have been pulled.
    pub fn take(local_team: &'a LocalTeam, echo: Progress<'a>) -> Result<Self> {
        let backend = local_team.backend()?;
        Ok(Self {
            local_team,
            echo,
            interrupted: runner::on_signals()?,
            program: std::env::current_exe().context(|| "Could not find the program `bm`")?,
            team: backend.load_team()?.team,
            backend,
            tenure: DaemonLock::take(local_team)?.ok_or_else(|| control::already_running(local_team))?,
            posts: BTreeMap::new(),
            poll: Poll::default(),
            polls: 0,
        })
    }

    /// Works until a signal comes, and then stops the members.
    pub fn run(mut self, webhook_queue: &WebhookQueue, address: Option<SocketAddr>, interval: Duration) -> Result<()> {
        let record = DaemonState::of_this_process(self.local_team, address, interval);
        self.tenure.announce(&record)?;
        self.say(&format!("Started (pid {}) in {record}.", record.pid));
        let mut next_poll = Instant::now();
        while !self.interrupted.load(Ordering::Relaxed) {
            if self.tenure.is_deleted() {
                self.say("Its .json file was deleted, so nobody could find this daemon to stop it.");
                break;
            }
            if let Err(switch) = self.local_team.check_kill_switch() {
                self.say(&format!("{switch}."));
                break;
            }
            self.answer(webhook_queue);
            if Instant::now() >= next_poll {
                next_poll = Instant::now() + interval;
                self.poll(interval);
            }
            self.see_to_members();
            webhook_queue.listen(TICK);
        }
        self.shut_down()
    }

    fn answer(&mut self, webhook_queue: &WebhookQueue) {
        if let Some(batch) = webhook_queue.take_refusals(Instant::now()) {
            self.say(&format!(
                "Refused {}. The last: {}",
                count(batch.count, "request", "requests"),
                batch.latest
            ));
        }
        if let Some(batch) = webhook_queue.take_deliveries(Instant::now()) {
            self.local_team.wake_members();
            let deliveries = count(batch.count, "delivery", "deliveries");
            self.say(&format!(
                "Woke the members for {deliveries}. The last: {}",
                batch.latest.event
            ));
            self.poll.last_event_id = batch.latest.id;
            self.tenure.show(&self.poll);
        }
    }

    fn poll(&mut self, interval: Duration) {
        // Running loops poll by themselves, so they are woken only to make them do it sooner.
        if self.polls > 0 && interval < self.team.workflow().limits.poll {
            self.local_team.wake_members();
        }
        self.polls += 1;
        self.poll.last_poll_at = Some(Timestamp::now());
        self.tenure.show(&self.poll);
    }

    fn see_to_members(&mut self) {
        if let Ok(current) = self.backend.load_team() {
            self.team = current.team;
        }
        let Self {
            local_team,
            echo,
            program,
            backend,
            team,
            posts,
            polls,
            ..
        } = self;
        let news = WakeCursor {
            bell: local_team.last_wakeup(),
            polls: *polls,
        };
        let say = |line: &str| say(local_team, *echo, line);
        for member in &team.members {
            let launch = || {
                sync::make_workspace(local_team, backend, team, &member.name)?;
                background::launch(local_team, program, &member.name)
            };
            let post = posts
                .entry(member.name.clone())
                .or_insert_with(|| SupervisedMember::new(local_team, &member.name));
            post.reconcile(member.is_persistent, &news, launch, &say);
        }
        // A member that was fired ends its own loop, which must still be reaped.
        posts.retain(|name, post| team.members.iter().any(|member| member.name == *name) || post.reap());
    }

    fn shut_down(mut self) -> Result<()> {
        let (local_team, echo) = (self.local_team, self.echo);
        let say = |line: &str| say(local_team, echo, line);
        say("Stopping the members.");
        self.posts.values_mut().for_each(SupervisedMember::recall);
        let halted = background::force_stop(local_team, &local_team.locked_members(), Stop::Now, &say);
        background::wait_for(Duration::from_secs(5), || {
            !self.posts.values_mut().any(SupervisedMember::reap)
        });
        say("Stopped.");
        halted.map(drop)
    }

    fn say(&self, line: &str) {
        say(self.local_team, self.echo, line);
    }
}

fn say(local_team: &LocalTeam, echo: Progress, line: &str) {
    let line = one_line(line);
    // Work goes on without a log.
    let _ = log_file::append(&state::log(local_team), &line);
    echo(&line);
}
