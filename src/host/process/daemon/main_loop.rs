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

use super::state::{self, Poll, Record, Tenure};
use super::supervised_member::{News, Post};
use super::{Doorbell, control};
use crate::engine::{Site, Stop};
use crate::host::logs::log_file;
use crate::host::process::{background, runner};
use crate::host::{Office, Say, sync};
use crate::team::Team;
use crate::util::error::{Context, Result};
use crate::util::text::{count, one_line};

const TICK: Duration = Duration::from_millis(200);

pub struct Supervisor<'a> {
    office: &'a Office,
    echo: Say<'a>,
    tenure: Tenure<'a>,
    interrupted: Arc<AtomicBool>,
    /// Found at the start, since an upgrade leaves this process with a path that is gone.
    program: PathBuf,
    site: Site,
    team: Arc<Team>,
    posts: BTreeMap<String, Post<'a>>,
    poll: Poll,
    polls: u64,
}

impl<'a> Supervisor<'a> {
    /// Fails if the team has a daemon already. The rules must have been pulled.
    pub fn take(office: &'a Office, echo: Say<'a>) -> Result<Self> {
        let site = office.site()?;
        Ok(Self {
            office,
            echo,
            interrupted: runner::on_signals()?,
            program: std::env::current_exe().context(|| "Could not find the program `bm`")?,
            team: site.rules()?.team,
            site,
            tenure: Tenure::take(office)?.ok_or_else(|| control::already_running(office))?,
            posts: BTreeMap::new(),
            poll: Poll::default(),
            polls: 0,
        })
    }

    /// Works until a signal comes, and then stops the members.
    pub fn run(mut self, doorbell: &Doorbell, address: Option<SocketAddr>, interval: Duration) -> Result<()> {
        let record = Record::of_this_process(self.office, address, interval);
        self.tenure.announce(&record)?;
        self.say(&format!("Started (pid {}) in {record}.", record.pid));
        let mut next_poll = Instant::now();
        while !self.interrupted.load(Ordering::Relaxed) {
            if self.tenure.is_deleted() {
                self.say("Its .json file was deleted, so nobody could find this daemon to stop it.");
                break;
            }
            if let Err(switch) = self.office.check_kill_switch() {
                self.say(&format!("{switch}."));
                break;
            }
            self.answer(doorbell);
            if Instant::now() >= next_poll {
                next_poll = Instant::now() + interval;
                self.poll(interval);
            }
            self.see_to_members();
            doorbell.listen(TICK);
        }
        self.shut_down()
    }

    fn answer(&mut self, doorbell: &Doorbell) {
        if let Some(batch) = doorbell.take_refusals(Instant::now()) {
            self.say(&format!("Refused {}. The last: {}", count(batch.count, "request", "requests"), batch.latest));
        }
        if let Some(batch) = doorbell.take_deliveries(Instant::now()) {
            self.office.wake_members();
            let deliveries = count(batch.count, "delivery", "deliveries");
            self.say(&format!("Woke the members for {deliveries}. The last: {}", batch.latest.event));
            self.poll.last_event_id = batch.latest.id;
            self.tenure.show(&self.poll);
        }
    }

    fn poll(&mut self, interval: Duration) {
        // Running loops poll by themselves, so they are woken only to make them do it sooner.
        if self.polls > 0 && interval < self.team.workflow().limits.poll {
            self.office.wake_members();
        }
        self.polls += 1;
        self.poll.last_poll_at = Some(Timestamp::now());
        self.tenure.show(&self.poll);
    }

    fn see_to_members(&mut self) {
        if let Ok(current) = self.site.rules() {
            self.team = current.team;
        }
        let Self { office, echo, program, site, team, posts, polls, .. } = self;
        let news = News { bell: office.bell(), polls: *polls };
        let say = |line: &str| say(office, *echo, line);
        for member in &team.members {
            let launch = || {
                sync::make_workspace(office, site, team, &member.name)?;
                background::launch(office, program, &member.name)
            };
            let post = posts.entry(member.name.clone()).or_insert_with(|| Post::new(office, &member.name));
            post.see_to(member.is_persistent, &news, launch, &say);
        }
        // A member that was fired ends its own loop, which must still be reaped.
        posts.retain(|name, post| team.members.iter().any(|member| member.name == *name) || post.reap());
    }

    fn shut_down(mut self) -> Result<()> {
        let (office, echo) = (self.office, self.echo);
        let say = |line: &str| say(office, echo, line);
        say("Stopping the members.");
        self.posts.values_mut().for_each(Post::recall);
        let halted = background::halt(office, &office.seated_members(), Stop::Now, &say);
        background::wait_for(Duration::from_secs(5), || !self.posts.values_mut().any(Post::reap));
        say("Stopped.");
        halted.map(drop)
    }

    fn say(&self, line: &str) {
        say(self.office, self.echo, line);
    }
}

fn say(office: &Office, echo: Say, line: &str) {
    let line = one_line(line);
    // Work goes on without a log.
    let _ = log_file::append(&state::log(office), &line);
    echo(&line);
}
