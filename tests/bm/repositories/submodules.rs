//! Submodules are checked out, and a change to one lands only if a fresh clone could have it.

use crate::world::{World, assert_has};

/// `app` has `vendor/rates` by a relative URL, and that has `inner` by an absolute one.
fn with_submodules(world: World) -> World {
    world.configure_git("[protocol \"file\"]\nallow = always");
    world.create_project("inner", &[("unit.txt", "percent\n")]);
    world.create_project("rates", &[("vat.txt", "7\n")]);
    world.change(
        "rates",
        &format!(
            "git submodule -q add {} inner; git commit -qm Inner",
            world.url("inner")
        ),
    );
    world.change(
        "app",
        "git submodule -q add ../rates.git vendor/rates; git commit -qm Rates",
    );
    world.set_check("cat vendor/rates/vat.txt vendor/rates/inner/unit.txt; test -z \"$(git status --porcelain)\"");
    world
}

fn pinned(world: &World) -> String {
    world.remote("app", &["rev-parse", "main:vendor/rates"])
}

#[test]
fn nested_submodules_are_there_and_the_usual_setup_does_no_harm() {
    let world = with_submodules(World::local());
    world.add_to_project(&["setup: ['git submodule update --init --recursive', 'touch vendor/rates/configured']"]);
    let before = pinned(&world);
    world.script("builder", "cat vendor/rates/inner/unit.txt; as_usual");
    world.lands_at_the_first_try();
    assert_eq!(pinned(&world), before);
}

#[test]
fn a_submodule_can_be_moved_to_a_commit_that_its_remote_has() {
    let world = with_submodules(World::local());
    world.clone_of("rates").push("main", &[("vat.txt", "19\n")]);
    world.script(
        "builder",
        "git -C vendor/rates checkout -q origin/main; answer done Built",
    );
    world.script("reviewer", "grep 19 vendor/rates/vat.txt; as_usual");
    world.lands_at_the_first_try();
    assert_eq!(pinned(&world), world.remote("rates", &["rev-parse", "main"]));
}

#[test]
fn a_submodule_can_be_removed() {
    let world = with_submodules(World::local());
    world.script(
        "builder",
        "git rm -q vendor/rates; echo true >check.sh; answer done Built",
    );
    world.lands_at_the_first_try();
    assert_eq!(world.files_on_main(), [".gitmodules", "README.md", "check.sh"]);
}

#[test]
fn a_change_within_a_submodule_is_refused_and_kept() {
    let world = with_submodules(World::local());
    let before = pinned(&world);
    for (change, named) in [
        (
            "echo 19 >vendor/rates/vat.txt",
            "`vendor/rates` has changes (`vat.txt`)",
        ),
        (
            "echo part >vendor/rates/inner/unit.txt",
            "`vendor/rates` has changes (`inner`)",
        ),
        (
            "echo 19 >vendor/rates/vat.txt; git -C vendor/rates commit -qam More",
            "which its remote does not have",
        ),
        (
            "echo 19 >vendor/rates/vat.txt; git -C vendor/rates stash -q",
            "has changes (a stash or a branch)",
        ),
    ] {
        assert_has(&world.fault_of(change), &[named]);
    }
    assert_eq!(pinned(&world), before);
    assert_eq!(
        std::fs::read_to_string(world.set_aside("1").join("vendor/rates/vat.txt")).unwrap(),
        "19\n"
    );
}

#[test]
fn an_agent_cannot_have_another_repository_fetched_for_it() {
    let world = with_submodules(World::local());
    world.create_project("private", &[("secret.txt", "Mine\n")]);
    for change in [
        format!("git submodule -q add {} vendor/more", world.url("private")),
        format!(
            "git config -f .gitmodules submodule.vendor/rates.url {}",
            world.url("private")
        ),
    ] {
        assert_has(&world.fault_of(&change), &["is new or has a new URL"]);
    }
    let clones = std::fs::read_dir(world.in_workzone(".clones")).unwrap();
    assert!(
        clones
            .flatten()
            .all(|clone| !clone.file_name().to_string_lossy().starts_with("private"))
    );
}

#[test]
fn a_private_submodule_is_fetched_with_the_operators_token() {
    let world = World::new(crate::world::Forge::fake());
    world.create_project("rates", &[("vat.txt", "7\n")]);
    let commit = world.remote("rates", &["rev-parse", "main"]);
    world.change(
        "app",
        &format!(
            "printf '[submodule \"rates\"]\\npath = rates\\nurl = ../rates.git\\n' >.gitmodules; git add .gitmodules; \
             git update-index --add --cacheinfo 160000,{commit},rates; git commit -qm Rates"
        ),
    );
    world.set_check("cat rates/vat.txt; ! grep -r token- .git/config rates/.git/config");
    world.lands_at_the_first_try();
}

#[test]
#[ignore = "needs bubblewrap"]
fn submodules_work_in_a_sandbox_that_cannot_see_their_remotes() {
    let world = with_submodules(World::guarded("{sandbox: required, caches: [WORLD/agent]}"));
    world.add_to_project(&["setup: ['git submodule update --init --recursive', 'git -C vendor/rates log']"]);
    world.lands_at_the_first_try();
}
