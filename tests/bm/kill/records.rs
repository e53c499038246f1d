//! The leases in the issues' records. They aim the kills and give figures; no hand-off is judged by them.

use serde::Deserialize;

use super::history::Remote;
use crate::world::World;

const RECORDS: &str = "refs/bm/issues/";

#[derive(Deserialize)]
struct Record {
    lease: Option<Lease>,
}

#[derive(Deserialize)]
struct Lease {
    machine: String,
    session: String,
}

#[derive(Default, Clone, Copy)]
pub struct Takeovers {
    pub same_machine: usize,
    pub other_machine: usize,
}

/// The sessions that hold a lease.
pub fn holders(world: &World) -> Vec<String> {
    let team = Remote::open(world, "team");
    team.refs(RECORDS)
        .iter()
        .filter_map(|name| Some(lease(&team, name)?.session))
        .collect()
}

/// The records that hold a lease.
pub fn held(team: &Remote) -> Vec<String> {
    team.refs(RECORDS)
        .into_iter()
        .filter(|name| lease(team, name).is_some())
        .collect()
}

/// How often a lease passed from one loop to another with no release between.
pub fn takeovers(team: &Remote) -> Takeovers {
    let mut takeovers = Takeovers::default();
    for name in team.refs(RECORDS) {
        let leases: Vec<_> = team
            .past(&name)
            .iter()
            .map(|commit| lease(team, &commit.to_string()))
            .collect();
        for pair in leases.windows(2) {
            match pair {
                [Some(old), Some(new)] if old.machine != new.machine => takeovers.other_machine += 1,
                [Some(old), Some(new)] if old.session != new.session => takeovers.same_machine += 1,
                _ => {}
            }
        }
    }
    takeovers
}

fn lease(team: &Remote, revision: &str) -> Option<Lease> {
    serde_yaml::from_str::<Record>(&team.text(&format!("{revision}:record.yml"))?)
        .unwrap()
        .lease
}
