//! Each kind of repository works as a project, or is refused with its true cause.

use std::io::Write;

use super::{init, land_a_story, mirror, shell, without_a_team};
use crate::world::{World, assert_has};

/// Written past the harness's capture, so that a skipped test shows.
fn skip(reason: &str) {
    #[expect(
        clippy::explicit_write,
        reason = "the test runner would swallow what `eprintln!` prints"
    )]
    writeln!(std::io::stderr(), "skipped: {reason}").unwrap();
}

#[track_caller]
fn assert_works(making: &str, project: &str) {
    let world = without_a_team();
    shell(&world, making);
    init(&world, project).ok();
    land_a_story(&world);
    assert_eq!(
        world.git(&world.path(project), &["show", "main:feature-1.txt"]),
        "Built in turn 1"
    );
    assert_eq!(world.git(&world.path(project), &["status", "--porcelain"]), "");
}

#[track_caller]
fn assert_refused(world: &World, project: &str, words: &[&str]) {
    let said = init(world, project).failed().stderr;
    assert_has(&said, words);
    assert!(!said.contains("network") && !said.contains("Could not reach"), "{said}");
    assert!(!world.in_workzone("").exists());
}

#[test]
fn a_reftable_checkout_works() {
    let world = without_a_team();
    if world
        .try_git(&world.path(""), &["init", "--ref-format=reftable", "trial"])
        .code
        != Some(0)
    {
        return skip("this git has no reftable");
    }
    assert_works("git clone -q --ref-format=reftable app.git work", "work");
}

#[test]
fn a_sparse_checkout_works() {
    assert_works("git clone -q --sparse app.git work", "work");
}

#[test]
fn a_linked_worktree_works() {
    assert_works(
        "git clone -q app.git first; git -C first worktree add -q -b side ../work",
        "work",
    );
}

#[test]
fn a_checkout_with_a_separate_git_folder_works() {
    assert_works("git clone -q --separate-git-dir=store app.git work", "work");
}

#[test]
fn a_submodules_folder_works() {
    let making =
        r#"git init -q outer; git -C outer -c protocol.file.allow=always submodule -q add "$PWD/app.git" work"#;
    assert_works(making, "outer/work");
}

#[test]
fn a_detached_checkout_that_borrows_its_objects_works() {
    assert_works(
        "git clone -q --shared app.git work; git -C work switch -q --detach",
        "work",
    );
}

#[test]
fn a_repository_that_cannot_work_is_refused_with_the_cause_and_the_cure() {
    let world = without_a_team();
    world.clone_of("app").push("main", &[("README.md", "# App, again\n")]);
    shell(
        &world,
        r#"git init -q --object-format=sha256 sha; git -C sha commit -q --allow-empty -m First
        git clone -q --depth 1 "file://$PWD/app.git" shallow
        git -C app.git config uploadpack.allowFilter true; git clone -q --filter=blob:none "file://$PWD/app.git" partial
        git -C partial remote set-url origin "$PWD/moved"
        git -C app.git bundle create -q ../app.bundle --all
        git init -q empty
        git clone -q app.git outer; mkdir outer/inner
        git clone -q app.git detached; git -C detached switch -q --detach; git -C detached branch -qD main
        git clone -q app.git future; git -C future config core.repositoryFormatVersion 1
        git -C future config extensions.timeTravel true
        git clone -q --bare app.git lender; git clone -q --shared lender borrower; rm -rf lender
        git clone -q app.git parent; git -C parent worktree add -q ../orphan; rm -rf parent"#,
    );
    for (project, words) in [
        ("sha", ["SHA-256", "--object-format=sha1"]),
        ("shallow", ["shallow clone", "git fetch --unshallow"]),
        ("partial", ["partial clone", "git fetch --refetch"]),
        ("app.bundle", ["bundle", "git clone app.bundle"]),
        ("empty", ["has no commits", "first commit"]),
        (
            "outer/inner",
            ["not the top folder", "outer, the repository that it is in"],
        ),
        ("detached", ["detached HEAD", "git switch"]),
        ("future", ["format that this git cannot read", "timetravel"]),
        ("borrower", ["lacks some of its objects", "alternates"]),
        ("orphan", ["is not there", "git worktree repair"]),
    ] {
        assert_refused(&world, project, &words);
    }
}

#[test]
fn a_team_remote_with_sha256_ids_is_refused() {
    let world = without_a_team();
    shell(&world, "git init -q --bare --object-format=sha256 team.git");
    assert_has(
        &world.refused(&world.init_args("profile", &["--remote", "team.git"])),
        &["SHA-256"],
    );
}

#[test]
fn history_that_fails_the_operators_checks_is_refused_until_they_allow_it() {
    let world = without_a_team();
    shell(
        &world,
        r#"cd app.git; git config --global transfer.fsckObjects true
        printf 'tree %s\nauthor a <a@example.test> 1 +00000x\ncommitter a <a@example.test> 1 +0000\n\nOld\n' \
            "$(git rev-parse 'main^{tree}')" | git hash-object -t commit -w --literally --stdin >refs/heads/old"#,
    );
    assert_refused(
        &world,
        "app.git",
        &["fsckObjects", "badTimezone", "fetch.fsck.<fault> ignore"],
    );
    shell(&world, "git config --global fetch.fsck.badTimezone ignore");
    init(&world, "app.git").ok();
}

#[test]
fn another_users_repository_is_refused_until_it_is_trusted() {
    let world = without_a_team();
    if !world
        .command("chown")
        .args(["-R", "4321", "app.git"])
        .output()
        .unwrap()
        .status
        .success()
    {
        return skip("only root can give a folder away");
    }
    assert_refused(
        &world,
        "app.git",
        &["another user", "git config --global --add safe.directory"],
    );
    shell(&world, r#"git config --global safe.directory "$PWD/app.git""#);
    init(&world, "app.git").ok();
    land_a_story(&world);
}

#[test]
fn the_mirror_follows_every_change_to_tags_and_branches() {
    let world = World::local();
    let mut changes = vec![
        "git tag light main; git tag -am One v1 main; git tag key main:README.md; git branch topic main",
        "git tag -f light v1; git tag -f key main:check.sh",
        "git tag -d v1; git branch -D topic; git branch topic/one main",
    ];
    if cfg!(target_os = "linux") {
        changes.push(r#"git branch Main main; git branch "$(printf 'caf\351')" main"#);
    }
    let refs = |dir: &std::path::Path| world.git(dir, &["for-each-ref", "refs/heads", "refs/tags"]);
    for change in changes {
        shell(&world, &format!("cd app.git; {change}"));
        world.bm(&["teams", "sync"]);
        assert_eq!(
            refs(&mirror(&world, "app")),
            refs(&world.path("app.git")),
            "after {change}"
        );
    }
    land_a_story(&world);
}
