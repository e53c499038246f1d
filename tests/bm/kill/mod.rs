//! The kill test: members are killed at random while they work, and an audit then judges what they left.

mod audit;
mod crew;
mod doctored;
mod evidence;
mod faults;
mod history;
mod killer;
mod person;
mod records;
mod tracker;
mod trial;

use trial::Size;

use crate::world::Forge;

const SMALL: Size = Size {
    members: 3,
    issues: 10,
    kills: 12,
    lease_seconds: 5,
};
const FULL: Size = Size {
    members: 8,
    issues: 100,
    kills: 200,
    lease_seconds: 10,
};

#[test]
fn a_small_team_outlasts_kills() {
    trial::run(Forge::Local, SMALL);
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn a_small_team_outlasts_kills_and_faults_on_the_hub() {
    trial::run(
        Forge::hub(),
        Size {
            issues: 6,
            lease_seconds: 8,
            ..SMALL
        },
    );
}

#[test]
#[ignore = "takes minutes: `.ci/run kill`"]
fn full_size_with_a_local_board() {
    at_full_size(Forge::Local);
}

#[test]
#[ignore = "takes minutes, and needs the hub: `.ci/run kill`"]
fn full_size_with_a_faulty_hub() {
    at_full_size(Forge::hub());
}

/// At this size, chance cannot excuse a trial that missed what it is there to try.
fn at_full_size(forge: Forge) {
    let (evidence, tally) = trial::run(forge, FULL.unless_overridden());
    assert!(
        tally.of_holders * 2 > tally.kills,
        "most kills must hit a member that holds an issue"
    );
    let takeovers = evidence.takeovers;
    assert!(
        takeovers.same_machine > 0 && takeovers.other_machine > 0,
        "both kinds of takeover must occur"
    );
}
