//! Members that race, die or freeze.

use std::time::{Duration, SystemTime};

use nix::sys::signal::Signal;

use super::{assert_rescued, hand_offs, in_mid_run};
use crate::world::{Forge, Ran, Running, World, assert_has, on_both_boards, wait_until};

/// Makes a push to the team remote wait, once, when one of its refs matches the shell pattern.
fn hold_push(world: &World, repo: &str, pattern: &str) {
    let here = world.path("agent").display().to_string();
    let wait = format!("touch {here}/holding; while [ -d {here} ] && [ ! -e {here}/released ]; do sleep 0.05; done");
    world.before_each_push(repo, &format!("case $(cat) in {pattern}) {wait};; esac"));
}

on_both_boards! {
    fn two_machines_with_one_login_and_one_member_name_work_a_step_once(forge) {
        let world = World::new(forge);
        let second = world.second_machine();
        world.file("epic", "Export");
        if let Forge::Fake(github) = &world.forge {
            github.repo("acme/team").freeze_cards();
        }
        let there = Running::start(world.bm_command(&["run", "--until-idle"]).env("BM_HOME", &second));
        world.work();
        there.finish().ok();
        world.work();
        assert_eq!((world.runs().len(), world.comments("1").len()), (1, 1));
    }

    fn a_member_killed_in_mid_run_is_followed_at_once_on_its_machine(forge) {
        let world = World::with(forge, &[("limits: {", "limits: {attempts: 1, ")]);
        drop(in_mid_run(&world));
        world.work();
        assert_eq!(world.board(), ["1 done closed"]);
        assert_rescued(&world);
    }

    fn a_member_killed_between_its_two_pushes_does_not_run_the_agent_again(forge) {
        let world = World::new(forge);
        hold_push(&world, "app", "*refs/heads/story/*");
        world.file("story", "Small");
        let running = world.spawn(&["run"]);
        world.await_hold();
        drop(running);
        world.release();
        wait_until("the code arrives", || !world.refs("app", "refs/heads/story/").is_empty());
        assert_has(&world.work(), &["has finished work from an earlier try"]);
        assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
        assert_eq!((world.board(), hand_offs(&world, "builder")), (vec!["1 done closed".into()], 1));
    }

    fn what_a_dead_member_owed_the_board_is_settled_from_another_machine(forge) {
        let world = World::with(forge, &[("limits: {", "limits: {lease: 3s, ")]);
        let second = world.second_machine();
        world.script("designer", r#"as_usual; mv "$here/hook" "$(cat "$here/hooks")""#);
        hold_push(&world, "team", "*refs/heads/epic/*");
        let hook = format!("{}/hooks/pre-receive", world.back_door("team"));
        std::fs::rename(&hook, world.path("agent/hook")).unwrap();
        world.write("agent/hooks", &hook);
        world.file("epic", "Export");
        let running = world.spawn(&["run"]);
        world.await_hold();
        drop(running);
        world.release();
        wait_until("the hand-off arrives", || hand_offs(&world, "designer") == 1);
        assert_eq!(world.status("1"), "design");

        let _there = Running::start(world.bm_command(&["run"]).env("BM_HOME", &second));
        wait_until("the gate is asked", || world.comments("1").len() == 1);
        assert_eq!((world.runs().len(), world.status("1")), (1, "design-gate".into()));
    }

    fn a_member_that_wakes_after_its_lease_can_publish_nothing(forge) {
        let world = World::with(forge, &[("limits: {", "limits: {lease: 6s, ")]);
        let second = world.second_machine();
        let frozen = in_mid_run(&world);
        frozen.signal(Signal::SIGSTOP);
        let there = Running::start(world.bm_command(&["run"]).env("BM_HOME", &second));
        wait_until("the other machine finishes", || {
            Ran::of(world.bm_command(&["board"]).env("BM_HOME", &second)).ok().stdout.starts_with("No open issues")
        });
        drop(there);
        world.release();
        frozen.signal(Signal::SIGCONT);
        frozen.finish().ok();
        assert_eq!(hand_offs(&world, "builder"), 1);
        assert!(world.file_at("app", &world.branch("app", "story/1"), "half.txt").is_none());
        assert_rescued(&world);
    }
}

#[test]
fn a_run_longer_than_the_lease_keeps_it() {
    let world = World::with(Forge::Local, &[("limits: {", "limits: {lease: 6s, ")]);
    let running = in_mid_run(&world);
    let renewals = || {
        world
            .remote("team", &["log", "--format=%s", "refs/bm/issues/1"])
            .matches("Renew")
            .count()
    };
    wait_until("the lease is renewed past its first term", || renewals() >= 3);
    world.release();
    running.finish().ok();
    assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
}

#[test]
fn eight_members_make_their_workspaces_at_once_and_repair_what_is_half_made() {
    let world = World::local();
    for _ in 0..7 {
        world.bm(&["hire", "dev"]);
    }
    world.bm(&["teams", "sync", "--repos"]);
    let broken = |path: &str| world.in_workzone(path);
    for n in 1..=4 {
        std::fs::remove_dir_all(broken(&format!("dev-0{n}"))).unwrap();
    }
    std::fs::remove_dir_all(broken(".clones")).unwrap();
    crate::world::write(&broken("dev-05/projects/app/README.md"), "A checkout with no `.git`");
    std::fs::write(broken(".members/dev-06/team.index.lock"), "").unwrap();
    std::fs::write(broken(".members/dev-07/team.index"), "cut off").unwrap();
    for _ in 0..8 {
        world.file("epic", "Export");
    }
    world.script("designer", "hold; as_usual");
    let loops: Vec<_> = (1..=8)
        .map(|n| world.spawn(&["run", &format!("dev-0{n}"), "--until-idle"]))
        .collect();
    wait_until("all eight are at work", || world.runs().len() == 8);
    world.release();
    for running in loops {
        running.finish().ok();
    }
    assert_eq!(
        world.board().iter().filter(|row| row.ends_with("design-gate")).count(),
        8
    );
    assert_eq!(world.runs().len(), 8);
}

#[test]
fn locks_that_a_killed_git_left_are_cleared() {
    let world = World::local();
    world.file("story", "Small");
    let copies = world
        .in_workzone(".clones")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut locks: Vec<_> = copies
        .filter(|path| path.is_dir())
        .map(|copy| copy.join("refs/heads/main.lock"))
        .collect();
    locks.push(world.in_workzone("team.git/refs/heads/board.lock"));
    world.push_to_team(&[("knowledge/new.md", "# New")]);
    for lock in locks {
        std::fs::File::create(lock)
            .unwrap()
            .set_modified(SystemTime::now() - Duration::from_mins(5))
            .unwrap();
    }
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
}

#[test]
fn writers_on_two_machines_lose_no_change_to_a_local_board() {
    let world = World::local();
    let second = world.second_machine();
    world.file("epic", "First");
    let here = |args: &[&str]| world.spawn(args);
    let there = |args: &[&str]| Running::start(world.bm_command(args).env("BM_HOME", &second));
    let mut writers = vec![
        there(&["issue", "close", "1"]),
        here(&["issue", "comment", "1", "--body", "Mine"]),
    ];
    let new_issue = ["issue", "new", "--type", "epic", "--title", "More"];
    for _ in 0..3 {
        writers.push(there(&new_issue));
        writers.push(here(&new_issue));
    }
    for writer in writers {
        writer.finish().ok();
    }
    assert_eq!(
        (world.board().len(), &world.board()[0], world.comments("1")),
        (7, &"1 design closed".into(), vec!["Mine".into()])
    );
}

#[test]
fn work_that_git_cannot_take_is_set_aside_and_the_member_goes_on() {
    let world = World::local();
    let nested = "git init -q nested; git -C nested -c user.name=a -c user.email=a@b.test commit -q --allow-empty -m A";
    world.script(
        "builder",
        &format!("as_usual; case $turn in 1) {nested};; 2) git stash -qu; rm \"$BM_ARTIFACT\";; esac"),
    );
    world.file("story", "Small");
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
    world.bm(&["fire", "dev-01"]);
    let folder = |n: usize| std::path::PathBuf::from(world.json(&["explain", "1"])["set_aside"][n].as_str().unwrap());
    assert!(folder(0).join("nested/.git").exists() && world.file_at("app", "main", "nested").is_none());
    assert_eq!(
        world.git(&folder(1), &["show", "stash^3:feature-1.txt"]),
        "Built in turn 2"
    );
}
