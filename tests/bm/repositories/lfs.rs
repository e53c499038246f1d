//! Git LFS content is there, and new content reaches the remote.

use crate::world::{World, assert_has};

const ATTRIBUTES: &str = "*.png filter=lfs diff=lfs merge=lfs -text\n";

/// The operator has git-lfs, but has never run `git lfs install`.
fn with_a_logo(world: World) -> World {
    let commands = format!(
        "git remote set-url origin file://{}; git lfs install --local; printf '{ATTRIBUTES}' >.gitattributes; \
         echo loaf >logo.png; echo 'set -e; test ! -e logo.png || grep -q loaf logo.png; git diff --exit-code' >check.sh; \
         git add -A; git commit -qm Logo",
        world.url("app")
    );
    world.change("app", &commands);
    world
}

fn in_a_fresh_clone(world: &World, path: &str) -> String {
    let clone = format!(
        "git clone -q file://{} fresh; cd fresh; git lfs install --local >/dev/null; git lfs pull",
        world.url("app")
    );
    world.shell(&world.path(""), &format!("{clone}; cat {path}"))
}

#[test]
#[ignore = "needs git-lfs and bubblewrap"]
fn content_is_there_and_new_content_can_be_cloned() {
    let world = with_a_logo(World::guarded("{sandbox: required, caches: [WORLD/agent]}"));
    world.script("builder", "rm logo.png; git checkout logo.png; grep loaf logo.png; echo bun >bun.png; git add -A; git commit -qm Bun; answer done Built");
    world.script("reviewer", "grep bun bun.png; as_usual");
    world.lands_at_the_first_try();
    assert_has(&world.file_at("app", "main", "bun.png").unwrap(), &["oid sha256:"]);
    assert_eq!(in_a_fresh_clone(&world, "logo.png bun.png"), "loaf\nbun\n");
}

#[test]
#[ignore = "needs git-lfs"]
fn a_story_can_be_the_first_to_use_it() {
    let world = World::local();
    world.script(
        "builder",
        &format!("printf '{ATTRIBUTES}' >.gitattributes; echo bun >bun.png; answer done Built"),
    );
    world.lands_at_the_first_try();
    assert_eq!(in_a_fresh_clone(&world, "bun.png"), "bun\n");
}

#[test]
#[ignore = "needs git-lfs"]
fn a_pointer_to_nothing_is_refused() {
    let world = with_a_logo(World::local());
    let pointer = format!(
        r"version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 4\n",
        "a".repeat(64)
    );
    assert_has(
        &world.fault_of(&format!("printf '{pointer}' >bun.png")),
        &["`bun.png` is a Git LFS pointer"],
    );
}

#[test]
fn a_project_that_needs_git_lfs_is_refused_without_it() {
    let world = World::local();
    world.create_project("art", &[(".gitattributes", ATTRIBUTES)]);
    let only_git = world.path("only-git");
    std::fs::create_dir(&only_git).unwrap();
    std::os::unix::fs::symlink(world.shell(&only_git, "command -v git").trim(), only_git.join("git")).unwrap();
    let mut add = world.bm_command(&["projects", "add", &world.url("art")]);
    assert_has(
        &crate::world::Ran::of(add.env("PATH", only_git)).failed().stderr,
        &["`git-lfs` is not installed"],
    );
}
