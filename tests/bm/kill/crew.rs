//! The members' processes, spread over two machines: starting, killing and restarting them.

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use crate::world::{Ran, World, signal, wait_until};

pub struct Crew<'a> {
    world: &'a World,
    homes: [PathBuf; 2],
    pub members: Vec<Member>,
    /// `bm run` gives up when the forge keeps failing before its loop has begun.
    pub may_fail_to_start: bool,
    starts: usize,
    failed_starts: usize,
}

pub struct Member {
    name: String,
    pub machine: usize,
    process: Option<Child>,
    due: Instant,
    has_met_faults: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reach {
    /// Any git that it had started goes on.
    Process,
    Group,
}

impl<'a> Crew<'a> {
    pub fn new(world: &'a World, size: usize) -> Self {
        let member = |index: usize| Member {
            name: format!("dev-{:02}", index + 1),
            machine: index % 2,
            process: None,
            due: Instant::now(),
            has_met_faults: false,
        };
        let homes = [world.path("home/.botminter"), world.second_machine()];
        let members = (0..size).map(member);
        Self {
            world,
            homes,
            members: members.collect(),
            may_fail_to_start: false,
            starts: 0,
            failed_starts: 0,
        }
    }

    /// Starts those that are due, and fails if one has ended by itself.
    pub fn tend(&mut self) {
        for index in 0..self.members.len() {
            let member = &mut self.members[index];
            if let Some(status) = member.process.as_mut().and_then(|process| process.try_wait().unwrap()) {
                member.process = None;
                let said = self.world.read(&format!("{}.out", member.name));
                let said = said.rsplit("== started").next().unwrap();
                let is_excused = member.has_met_faults && status.code() == Some(1) && !said.contains("Ctrl-C stops");
                assert!(is_excused, "{} ended by itself, {status}:{said}", member.name);
                self.failed_starts += 1;
            }
            if !member.is_running() && member.due <= Instant::now() {
                self.start(index);
            }
        }
    }

    pub fn kill(&mut self, index: usize, reach: Reach, downtime: Duration) {
        let mut process = self.members[index].process.take().unwrap();
        // It is not yet reaped, so its id, which is also its group's, is still its own.
        match reach {
            Reach::Process => process.kill().unwrap(),
            Reach::Group => killpg(Pid::from_raw(process.id().cast_signed()), Signal::SIGKILL).unwrap(),
        }
        self.log(index, &format!("killed ({reach:?})"));
        process.wait().unwrap();
        self.members[index].due = Instant::now() + downtime;
    }

    /// Keeps a machine's members down, those that were about to restart included.
    pub fn keep_down(&mut self, machine: usize, downtime: Duration) {
        for member in self.members.iter_mut().filter(|member| member.machine == machine) {
            member.due = Instant::now() + downtime;
        }
    }

    /// What the leases of the member's running loop are signed with.
    pub fn session(&self, index: usize) -> Option<String> {
        let Member {
            name, machine, process, ..
        } = &self.members[index];
        let note = self.homes[*machine].join(format!("workspaces/t/.members/{name}/loop.json"));
        let note: Value = serde_json::from_slice(&fs::read(note).ok()?).ok()?;
        if note["pid"] != process.as_ref()?.id() {
            return None;
        }
        Some(note["session"].as_str().unwrap().to_owned())
    }

    /// Stops every loop as an operator would, and lets each machine finish what that cut short.
    pub fn stop(&mut self) {
        for process in self.members.iter_mut().filter_map(|member| member.process.as_mut()) {
            signal(process.id(), Signal::SIGTERM);
        }
        for member in &mut self.members {
            wait_until("a member stops", || {
                member
                    .process
                    .as_mut()
                    .is_none_or(|process| process.try_wait().unwrap().is_some())
            });
            member.process = None;
        }
        for member in self.members.iter().take(self.homes.len()) {
            let mut command = self.world.bm_command(&["run", &member.name, "--until-idle"]);
            Ran::of(command.env("BM_HOME", &self.homes[member.machine])).ok();
        }
    }

    fn start(&mut self, index: usize) {
        let output = self.log(index, "started");
        let member = &mut self.members[index];
        let mut command = self.world.bm_command(&["run", &member.name]);
        command.env("BM_HOME", &self.homes[member.machine]).process_group(0);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(output);
        member.process = Some(command.spawn().unwrap());
        member.has_met_faults = self.may_fail_to_start;
        self.starts += 1;
    }

    /// Gives the file, which also takes what the member says.
    fn log(&self, index: usize, event: &str) -> File {
        let path = self.world.path(&format!("{}.out", self.members[index].name));
        let mut file = File::options().append(true).create(true).open(path).unwrap();
        writeln!(file, "== {event} at {}", jiff::Timestamp::now()).unwrap();
        file
    }
}

impl Member {
    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }
}

impl fmt::Display for Crew<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let restarts = self.starts - self.members.len();
        write!(
            f,
            "restarts: {restarts}, of which {} after a start that faults defeated",
            self.failed_starts
        )
    }
}

impl Drop for Crew<'_> {
    fn drop(&mut self) {
        for index in 0..self.members.len() {
            if self.members[index].is_running() {
                self.kill(index, Reach::Group, Duration::ZERO);
            }
        }
    }
}
