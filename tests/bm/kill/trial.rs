//! One trial from start to end: make the team, kill while it works, let it finish, and audit.

use std::path::Path;
use std::time::{Duration, Instant};

use super::crew::Crew;
use super::evidence::{self, Evidence};
use super::killer::{Killer, Tally};
use super::person::{APPROVER, Person};
use super::{audit, faults, tracker};
use crate::world::{Forge, Ran, World, holds_in_time};

pub const STORIES_PER_EPIC: usize = 3;
/// Only turns a hang into a failure.
const STALLED: Duration = Duration::from_mins(3);
const TICK: Duration = Duration::from_millis(20);
const GLANCE: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy)]
pub struct Size {
    pub members: usize,
    /// Epics, their stories and lone stories, in all.
    pub issues: usize,
    pub kills: usize,
    pub lease_seconds: u64,
}

impl Size {
    pub fn unless_overridden(self) -> Self {
        Self {
            members: setting("BM_KILL_MEMBERS").unwrap_or(self.members),
            issues: setting("BM_KILL_ISSUES").unwrap_or(self.issues),
            kills: setting("BM_KILL_KILLS").unwrap_or(self.kills),
            ..self
        }
    }

    pub fn epics(self) -> usize {
        self.issues / (STORIES_PER_EPIC + 2)
    }

    fn lone_stories(self) -> usize {
        self.issues - self.epics() * (STORIES_PER_EPIC + 1)
    }
}

/// Panics unless the audit finds nothing.
pub fn run(forge: Forge, size: Size) -> (Evidence, Tally) {
    let seed = setting("BM_KILL_SEED").unwrap_or_else(|| fastrand::u32(..).into());
    let began = Instant::now();
    println!("BM_KILL_SEED={seed}, {size:?}");
    let world = make_team(forge, size);
    let _kept = KeptOnFailure(&world, seed);
    let mut crew = Crew::new(&world, size.members);
    file_issues(&world, size);

    let mut killer = Killer::new(&world, size, seed);
    let mut person = Person::new(&world);
    faults::start(&world, seed);
    crew.may_fail_to_start = matches!(world.forge, Forge::Hub(_));
    let mut has_finished = play(&world, &mut crew, &mut person, |crew, _| {
        killer.is_done_after_tick(crew)
    });
    let faulted = faults::stop(&world);
    crew.may_fail_to_start = false;
    person.may_accept_the_first_epic = true;
    has_finished = has_finished && play(&world, &mut crew, &mut person, |_, closed| closed >= size.issues);
    crew.stop();
    assert!(
        holds_in_time(|| world.processes().is_empty()),
        "these outlived the team: {:#?}",
        world.processes()
    );

    let evidence = Evidence::gather(&world);
    let tally = killer.tally;
    let findings = audit::findings(&evidence, size);
    println!("{tally}\n{crew}\n{evidence}");
    if let Some(faulted) = &faulted {
        println!("{faulted}");
    }
    println!(
        "findings: {}\nwall time: {} s",
        findings.len(),
        began.elapsed().as_secs()
    );
    assert!(findings.is_empty(), "{}", findings.join("\n"));
    assert!(has_finished, "the team stalled");
    assert_eq!(tally.kills, size.kills);
    if let Some(faulted) = &faulted {
        faulted.assert_about_a_tenth();
    }
    (evidence, tally)
}

fn make_team(forge: Forge, size: Size) -> World {
    let world = World::bare(forge);
    let agent = world.write("agent/work.sh", include_str!("work.sh"));
    let rules = format!("approvers: [{APPROVER}]\nlimits: {{lease: {}s, ", size.lease_seconds);
    world.write_profile(&[("AGENT", agent.to_str().unwrap()), ("limits: {", &rules)]);
    let url = world.url("app");
    let staff = vec!["dev"; size.members].join(",");
    world.bm(&world.init_args(
        "profile",
        &["--project", &url, "--verify", "sh check.sh", "--hire", &staff],
    ));
    for repo in ["team", "app"] {
        // So that the audit sees every commit that a remote ever accepted.
        world.remote(repo, &["config", "core.logAllRefUpdates", "always"]);
    }
    world
}

fn file_issues(world: &World, size: Size) {
    for n in 1..=size.epics() {
        let epic = world.file("epic", &format!("Epic {n}"));
        // It comes before any request, so it must not count.
        world.comment(&epic, "Approved");
    }
    for n in 1..=size.lone_stories() {
        world.file("story", &format!("Lone story {n}"));
    }
}

/// Keeps the members running and the gates answered. `is_over` is told how many issues are closed. False on a stall.
fn play(
    world: &World,
    crew: &mut Crew,
    person: &mut Person,
    mut is_over: impl FnMut(&mut Crew, usize) -> bool,
) -> bool {
    let mut progress = (0, 0);
    let mut progressed_at = Instant::now();
    let mut looked_at = Instant::now();
    while !is_over(crew, progress.0) {
        crew.tend();
        if looked_at.elapsed() > GLANCE {
            let issues = tracker::issues(world);
            person.answer(&issues);
            let now = (
                issues.iter().filter(|issue| issue.is_closed).count(),
                evidence::steps_begun(world),
            );
            looked_at = Instant::now();
            if std::mem::replace(&mut progress, now) != now {
                progressed_at = looked_at;
            }
        }
        if progressed_at.elapsed() > STALLED {
            return false;
        }
        std::thread::sleep(TICK);
    }
    true
}

fn setting<T: std::str::FromStr>(name: &str) -> Option<T> {
    Some(
        std::env::var(name)
            .ok()?
            .parse()
            .unwrap_or_else(|_| panic!("{name} must be a number")),
    )
}

/// The seed fixes the dice but not the scheduler, so a failure may never come again.
struct KeptOnFailure<'a>(&'a World, u64);

impl Drop for KeptOnFailure<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        let world = self.0;
        let place = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("kill-{}", self.1));
        let _ = std::fs::remove_dir_all(&place);
        Ran::of(world.command("cp").args(["-RP", "."]).arg(&place));
        if let Forge::Hub(hub) = &world.forge {
            Ran::of(
                world
                    .command("cp")
                    .arg("-R")
                    .args(["team", "app"].map(|repo| world.back_door(repo)))
                    .arg(&place),
            );
            let _ = std::fs::write(place.join("hub.json"), hub.state().to_string());
        }
        eprintln!("The logs and repositories are kept in {}", place.display());
    }
}
