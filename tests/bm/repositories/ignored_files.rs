//! Ignored files: those that last, those that are copied in, and those that an agent leaves.

use crate::world::{World, assert_has};

fn ignoring(patterns: &str) -> World {
    let world = World::local();
    world.clone_of("app").push("main", &[(".gitignore", patterns)]);
    world
}

/// A Rust project whose check notes each build that starts from nothing.
fn counting_cold_builds() -> World {
    let world = ignoring("/target\n/cache\n");
    world.clone_of("app").push("main", &[("Cargo.toml", "")]);
    let log = world.path("cold").display().to_string();
    world.set_check(&format!(
        "for dir in target cache; do test -e $dir || echo $dir >>{log}; mkdir -p $dir; touch $dir/built; done"
    ));
    world
}

#[test]
fn build_output_lasts_between_stories() {
    let world = counting_cold_builds();
    world.story();
    world.story();
    assert_eq!(
        world.read("cold").matches("target").count(),
        2,
        "one for hand-offs, and one for merges"
    );
    assert_eq!(world.read("cold").matches("cache").count(), 4);
}

#[test]
fn keep_replaces_the_default_folders() {
    let world = counting_cold_builds();
    world.add_to_project(&["keep: [cache/]"]);
    world.story();
    world.story();
    assert_eq!(world.read("cold").matches("target").count(), 4);
    assert_eq!(world.read("cold").matches("cache").count(), 2);
}

#[test]
fn a_merge_does_not_see_what_an_agent_put_in_a_kept_folder() {
    let world = counting_cold_builds();
    let script = "mkdir target; touch target/planted; echo 'test -e target/planted' >check.sh; answer done Built";
    world.script(
        "builder",
        &format!("if [ $turn = 1 ]; then {script}; else answer blocked No; fi"),
    );
    world.story();
    assert_has(
        &world.prompt("1", "builder", 2),
        &["Merged with `main`, it does not pass"],
    );
}

#[test]
fn an_ignored_source_file_is_refused_by_name_and_kept() {
    let world = ignoring("lib/\n");
    let fault = world.fault_of("mkdir -p src/lib; echo prices >src/lib/prices.py; echo import >main.py");
    assert_has(
        &fault,
        &["A fresh clone would lack `src/lib/prices.py`", "git add --force"],
    );
    assert_eq!(
        std::fs::read_to_string(world.set_aside("1").join("src/lib/prices.py")).unwrap(),
        "prices\n"
    );
}

#[test]
fn an_empty_folder_cannot_make_a_check_pass() {
    let fault = World::local().fault_of("mkdir uploads; echo 'test -d uploads' >check.sh");
    assert_has(
        &fault,
        &["A fresh clone would lack `uploads/`", "`sh check.sh` exited with 1"],
    );
}

#[test]
fn an_agents_build_output_is_no_fault() {
    let world = ignoring("*.o\n/version.h\n__pycache__\n/till\n");
    world.set_check("echo 1 >version.h");
    world.script(
        "builder",
        "mkdir __pycache__; touch a.o __pycache__/a.pyc till; sh check.sh; as_usual",
    );
    world.lands_at_the_first_try();
    assert_has(
        &world.comments("1").concat(),
        &["The hand-off leaves out `till`, since"],
    );
}

#[test]
fn a_copied_file_is_there_and_is_never_committed() {
    let world = ignoring(".env\n");
    let mine = world.clone_of("app");
    crate::world::write(
        &mine.dir.join(".env"),
        "MODE=practice\nAPI_KEY=k3y-Of-The-Operator-4711\n",
    );
    world.add_to_project(&["copy: [.env]"]);
    world.set_check("cat .env; grep -q practice .env");
    crate::world::Ran::of(world.bm_command(&["projects", "check"]).current_dir(&mine.dir)).ok();
    world.script(
        "builder",
        "sh check.sh; git add -f .env; echo '!.env' >.gitignore; as_usual",
    );
    world.lands_at_the_first_try();
    assert!(world.file_at("app", "main", ".env").is_none());
    assert!(!world.transcripts().contains("k3y-Of"));
}

#[test]
fn a_file_that_cannot_be_copied_is_named() {
    let world = World::local();
    world.add_to_project(&["copy: [.env]"]);
    assert_has(
        &world.lands_at_the_first_try(),
        &["`.env` was not copied", "`bm projects check` in your checkout"],
    );
}
