//! Chooses when to kill, and whom. The team's progress sets the pace, so a slow machine gets the same trial.

use std::fmt;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::crew::{Crew, Reach};
use super::trial::Size;
use super::{evidence, records};
use crate::world::World;

/// Every issue takes two hats.
const STEPS_PER_ISSUE: usize = 2;
/// A power cut kills a machine's members together, which leaves their leases to the other machine.
const KILLS_PER_POWER_CUT: usize = 40;
/// How long a kill that is meant for a holder waits for there to be one.
const AMBUSH: Duration = Duration::from_secs(3);

pub struct Killer<'a> {
    world: &'a World,
    size: Size,
    dice: Rng,
    next: Option<Aim>,
    next_power_cut: usize,
    pub tally: Tally,
}

#[derive(Clone, Copy)]
struct Aim {
    at: Instant,
    wants_a_holder: bool,
}

#[derive(Default, Clone, Copy)]
pub struct Tally {
    pub kills: usize,
    pub of_holders: usize,
    of_groups: usize,
    power_cuts: usize,
}

impl<'a> Killer<'a> {
    pub fn new(world: &'a World, size: Size, seed: u64) -> Self {
        let mut dice = Rng::with_seed(seed);
        let next_power_cut = dice.usize(..=size.kills.min(KILLS_PER_POWER_CUT) / 2);
        Self {
            world,
            size,
            dice,
            next: None,
            next_power_cut,
            tally: Tally::default(),
        }
    }

    /// Kills if it is time. True once every kill is spent.
    pub fn is_done_after_tick(&mut self, crew: &mut Crew) -> bool {
        if self.tally.kills == self.size.kills {
            return true;
        }
        match self.next {
            None if self.is_behind_the_team() => {
                // Without the delay, every kill would come just as an agent starts.
                let at = Instant::now() + Duration::from_millis(self.dice.u64(..700));
                self.next = Some(Aim {
                    at,
                    wants_a_holder: self.dice.u8(..100) < 80,
                });
            }
            Some(aim) if aim.at <= Instant::now() => self.strike(crew, aim),
            _ => {}
        }
        false
    }

    /// The last kill falls due with a tenth of the steps yet to begin.
    fn is_behind_the_team(&self) -> bool {
        let steps = self.size.issues * STEPS_PER_ISSUE * 9 / 10;
        evidence::steps_begun(self.world) * self.size.kills > self.tally.kills * steps
    }

    fn strike(&mut self, crew: &mut Crew, aim: Aim) {
        let running: Vec<_> = (0..crew.members.len())
            .filter(|&index| crew.members[index].is_running())
            .collect();
        let mut targets = running.clone();
        if aim.wants_a_holder && aim.at.elapsed() < AMBUSH {
            let holders = records::holders(self.world);
            targets.retain(|&index| crew.session(index).is_some_and(|session| holders.contains(&session)));
        }
        let Some(victim) = self.dice.choice(targets) else {
            return;
        };
        self.next = None;
        if self.tally.kills < self.next_power_cut {
            let reach = if self.dice.bool() { Reach::Process } else { Reach::Group };
            return self.kill(crew, victim, reach);
        }
        let machine = crew.members[victim].machine;
        for index in running {
            if crew.members[index].machine == machine && self.tally.kills < self.size.kills {
                self.kill(crew, index, Reach::Group);
            }
        }
        crew.keep_down(machine, Duration::from_secs(self.size.lease_seconds).mul_f64(1.5));
        self.tally.power_cuts += 1;
        self.next_power_cut += KILLS_PER_POWER_CUT;
    }

    fn kill(&mut self, crew: &mut Crew, victim: usize, reach: Reach) {
        let session = crew.session(victim);
        crew.kill(victim, reach, Duration::from_millis(self.dice.u64(..1_500)));
        self.tally.kills += 1;
        self.tally.of_groups += usize::from(reach == Reach::Group);
        self.tally.of_holders +=
            usize::from(session.is_some_and(|session| records::holders(self.world).contains(&session)));
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            kills,
            of_holders,
            of_groups,
            power_cuts,
        } = self;
        write!(
            f,
            "kills: {kills}, {of_holders} of a member holding an issue, {of_groups} of a whole process group; "
        )?;
        write!(f, "power cuts: {power_cuts}")
    }
}
