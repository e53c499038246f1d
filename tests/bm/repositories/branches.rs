//! An issue's branch is the one in its record.

use crate::world::{Forge, World, on_both_boards};

fn push_branch(world: &World, repo: &str, name: &str) -> String {
    let theirs = world.clone_of(repo);
    theirs.git(&["branch", name]);
    theirs.push(name, &[("unfinished.txt", "Half done\n")]);
    world.remote(repo, &["rev-parse", name])
}

on_both_boards! {
    fn a_colleagues_branch_is_left_alone_even_with_the_very_name(forge) {
        let world = World::new(forge);
        let names = ["story/1-loyalty", "story/1-small", "story/1-small-2/part"];
        let tips = names.map(|name| push_branch(&world, "app", name));
        world.lands_at_the_first_try();
        assert_eq!(names.map(|name| world.remote("app", &["rev-parse", name])), tips);
        assert_eq!(world.json(&["explain", "1"])["code"]["branch"], "story/1-small-3");
        assert!(world.file_at("app", "main", "unfinished.txt").is_none());
    }
}

#[test]
fn a_name_that_is_taken_during_the_run_is_given_up() {
    let world = World::local();
    world.script("builder", "hold; as_usual");
    world.file("story", "Small");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    let tip = push_branch(&world, "app", "story/1-small");
    world.release();
    running.finish().ok();
    assert_eq!(world.remote("app", &["rev-parse", "story/1-small"]), tip);
    assert_eq!(world.files_on_main(), ["README.md", "check.sh", "feature-1.txt"]);
}

#[test]
fn a_branch_called_story_or_epic_rules_out_only_the_slash() {
    let world = World::local();
    world.bm(&["teams", "sync", "--repos"]);
    world.remote("app", &["branch", "story"]);
    world.remote("team", &["branch", "epic"]);
    world.lands_at_the_first_try();
    let explained = world.json(&["explain", "1"]);
    assert_eq!(
        [&explained["code"]["branch"], &explained["epic_branch"]],
        ["story-1-small", "epic-1-small"]
    );
}

#[test]
fn a_persons_epic_branch_is_not_merged() {
    let world = World::local();
    world.bm(&["teams", "sync", "--repos"]);
    push_branch(&world, "team", "epic/1-mine");
    world.lands_at_the_first_try();
    assert!(world.file_at("team", "main", "unfinished.txt").is_none());
}

#[test]
fn only_the_teams_own_branches_are_cleared_away() {
    let world = World::with(Forge::Local, &[("retry_delay: 0s", "retry_delay: 0s, keep: 0s")]);
    world.remote("app", &["branch", "story/1-merged-long-ago"]);
    world.story();
    world.story();
    assert!(world.refs("app", "refs/heads/story/1-small").is_empty());
    assert_eq!(world.refs("app", "refs/heads/story/1-merged").len(), 1);
}
