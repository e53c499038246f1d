//! Several stories that wait to merge go together.

use crate::world::{Forge, World, assert_has};

/// Notes which stories each run of the checks saw. `rule` may fail it, and has `$seen` and `$run`.
fn with_waiting_stories(forge: Forge, count: usize, rule: &str) -> World {
    let world = World::with(
        forge,
        &[
            ("action: merge,", "action: merge, role: clerk,"),
            ("verify: true, next: review", "next: land"),
        ],
    );
    let log = world.write("checked", "").display().to_string();
    let check = format!("seen=$(ls feature-* | tr -cd 0-9); echo $seen >>{log}; run=$(wc -l <{log})\n{rule}");
    world.clone_of("app").push("main", &[("check.sh", &check)]);
    for number in 0..count {
        world.file("story", &format!("Part {number}"));
    }
    world.work();
    world.bm(&["hire", "clerk"]);
    world
}

/// Gives what each run of the checks saw.
fn merge(world: &World) -> Vec<String> {
    world.bm(&["run", "clerk-01", "--until-idle"]);
    world.read("checked").lines().map(str::to_owned).collect()
}

fn a_batch_is_verified_once(forge: Forge) {
    let world = with_waiting_stories(forge, 3, "");
    assert_eq!(merge(&world).iter().map(String::len).collect::<Vec<_>>(), [3]);
    assert!(world.board().iter().all(|row| row.ends_with("done closed")));
    assert_eq!(
        world
            .remote("app", &["ls-tree", "--name-only", "main"])
            .matches("feature-")
            .count(),
        3
    );
    if let Forge::Hub(_) = world.forge {
        assert!(
            world
                .pull_requests("app")
                .iter()
                .all(|pull| pull["merged_at"].is_string())
        );
    }
}

#[test]
fn a_batch_is_verified_once_on_the_fake() {
    a_batch_is_verified_once(Forge::fake());
}

#[test]
#[ignore = "needs the hub"]
fn a_batch_is_verified_once_on_the_hub() {
    a_batch_is_verified_once(Forge::hub());
}

#[test]
fn a_failure_is_halved_down_to_its_culprit_and_only_what_passed_reaches_main() {
    let world = with_waiting_stories(
        Forge::Local,
        4,
        "case $seen in *1*3*) echo 'One and three clash'; exit 1 ;; esac",
    );
    assert_eq!(merge(&world), ["1234", "1234", "12", "123", "123", "124"]);
    assert_eq!(
        world.board(),
        ["1 done closed", "2 done closed", "3 build", "4 done closed"]
    );
    assert_has(&world.bm(&["prompt", "3"]).stdout, &["One and three clash"]);
}

#[test]
fn a_flaky_run_is_repeated_once() {
    let world = with_waiting_stories(Forge::Local, 2, "[ $run != 1 ]");
    assert_eq!(
        (merge(&world), world.status("2")),
        (vec!["12".to_owned(); 2], "done".to_owned())
    );
}

#[test]
fn a_story_that_a_person_takes_back_during_the_checks_does_not_land() {
    let world = with_waiting_stories(Forge::Local, 2, "");
    let started = world.path("started");
    let go = world.path("go");
    let wait = format!(
        "touch {}; while [ ! -e {} ]; do sleep 0.05; done",
        started.display(),
        go.display()
    );
    world.clone_of("app").push("main", &[("check.sh", &wait)]);
    let running = world.spawn(&["run", "clerk-01", "--until-idle"]);
    crate::world::wait_until("the checks run", || started.exists());
    world.bm(&["issue", "move", "2", "error"]);
    world.write("go", "");
    running.finish().ok();
    assert_eq!(
        (world.status("1"), world.file_at("app", "main", "feature-2.txt")),
        ("done".to_owned(), None)
    );
}
