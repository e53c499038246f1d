//! What finished work leaves is cleared away or bounded, and a full disk stops the team harmlessly.

use std::fs::File;

use crate::world::{Forge, Ran, World, assert_has, on_both_boards};

on_both_boards! {
    fn merged_branches_go_once_they_have_been_kept_long_enough_and_other_work_stays(forge) {
        let world = World::new(forge);
        world.script("builder", "as_usual; [ $turn = 2 ] || touch broken");
        world.script("reviewer", r#"if [ "$BM_ISSUE" = 2 ]; then answer blocked No; else as_usual; fi"#);
        for title in ["Merged", "Dropped", "Pushed to"] {
            world.file("story", title);
        }
        world.work();
        world.bm(&["issue", "close", "2", "--reason", "not-planned"]);
        world.clone_of("app").push("story/3-pushed-to", &[("later.txt", "Later")]);
        assert_eq!(world.refs("app", "refs/heads/story/").len(), 3);

        world.push_to_team(&[("botminter.yml", &world.manifest().replace("limits: {", "limits: {keep: 0s, "))]);
        world.work();
        assert_eq!(world.refs("app", "refs/heads/story/"), ["refs/heads/story/2-dropped", "refs/heads/story/3-pushed-to"]);
        assert_eq!(world.refs("team", "refs/heads/epic/"), ["refs/heads/epic/2-dropped"]);
        let rescues = world.refs("app", "refs/bm/rescue/");
        assert!(matches!(&rescues[..], [only] if only.starts_with("refs/bm/rescue/2/")), "{rescues:?}");
        assert_has(&world.bm(&["issue", "read", "1", "notes"]).stdout, &["Built #1."]);
    }
}

#[test]
fn a_finished_issue_leaves_no_build_output_and_one_commit_of_its_record() {
    let world = World::local();
    world.clone_of("app").push("main", &[(".gitignore", "target/\n")]);
    world.script("builder", "mkdir target; touch target/big; as_usual");
    world.script("reviewer", "test -e target/big; as_usual");
    world.file("story", "Small");
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
    assert!(!world.in_workzone("dev-01/projects/app/target").exists());
    assert_eq!(world.remote("team", &["rev-list", "--count", "refs/bm/issues/1"]), "1");
    assert_eq!(world.json(&["explain", "1"])["runs"].as_array().unwrap().len(), 2);
}

#[test]
fn the_oldest_transcripts_go_first() {
    let world = World::local();
    let runs = world.in_workzone(".members/dev-01/runs");
    std::fs::create_dir_all(&runs).unwrap();
    for (name, days) in [("old.log", 2), ("new.log", 1)] {
        let file = File::create(runs.join(name)).unwrap();
        file.set_len(100 << 20).unwrap();
        file.set_modified(std::time::SystemTime::now() - std::time::Duration::from_hours(24 * days))
            .unwrap();
    }
    world.file("epic", "Export");
    world.work();
    assert!(!runs.join("old.log").exists() && runs.join("new.log").exists());
}

#[test]
fn nothing_starts_on_a_disk_that_is_short_of_room() {
    let world = World::local();
    world.file("epic", "Export");
    let before = world.all_refs();
    let said = Ran::of(
        world
            .bm_command(&["run", "--until-idle"])
            .env("BM_MIN_FREE_MB", "999999999999"),
    )
    .failed()
    .stderr;
    assert_has(&said, &["has less than 999999999999 MiB free, so no work is started"]);
    assert_eq!(world.all_refs(), before);
}

#[test]
#[ignore = "needs a mount namespace of its own, to make a small disk"]
fn a_disk_that_fills_in_mid_run_costs_no_attempt_and_corrupts_nothing() {
    let world = World::bare(Forge::Local);
    std::fs::create_dir(world.path("disk")).unwrap();
    Ran::of(
        world
            .command("mount")
            .args(["-t", "tmpfs", "-o", "size=32m", "small", "disk"]),
    )
    .ok();
    world.git(&world.path(""), &["init", "--bare", "shared.git"]);
    world.write_profile(&[("limits: {", "limits: {attempts: 1, ")]);
    let places = [
        "--workzone",
        "disk",
        "--remote",
        "shared.git",
        "--project",
        "app.git",
        "--hire",
        "dev",
    ];
    world.bm(&world.init_args("profile", &places));
    let running = super::in_mid_run(&world);
    Ran::of(world.command("sh").args(["-c", "cat /dev/zero >disk/filler"])).failed();
    world.release();
    assert_has(&running.finish().failed().stderr, &["has less than 3 MiB free"]);

    std::fs::remove_file(world.path("disk/filler")).unwrap();
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
    super::assert_rescued(&world);
    for copy in world
        .path("disk/t/.clones")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
    {
        world.git(&copy, &["fsck", "--no-dangling"]);
    }
    Ran::of(world.command("umount").arg("disk")).ok();
}
