//! Whatever an agent did with git lands whole, or is refused by name and kept.

use crate::world::{World, assert_has};

#[test]
fn commits_on_a_branch_of_its_own_and_loose_edits_all_land() {
    let world = World::local();
    world.script(
        "builder",
        "git switch -qc mine; echo 1 >a; git add a; git commit -qm One; echo 2 >b; answer done Built",
    );
    world.lands_at_the_first_try();
    assert_eq!(world.files_on_main(), ["README.md", "a", "b", "check.sh"]);
}

#[test]
fn work_that_is_left_out_of_the_files_is_refused_and_kept() {
    let world = World::local();
    for (left, named) in [
        ("echo lost >>README.md; git stash -q", "left in a stash"),
        ("echo lost >new; git stash -qu; echo other >other", "left in a stash"),
        (
            "git switch -qc side; echo lost >new; git add new; git commit -qm New; git switch -q -",
            "the branch `side`",
        ),
        (
            "echo lost >new; git add new; git commit -qm New; git switch -q main",
            "the branch `story/",
        ),
        (
            "git switch -q --detach; echo lost >new; git add new; git commit -qm New; git switch -q -",
            "a detached `HEAD`",
        ),
    ] {
        assert_has(&world.fault_of(left), &[named]);
    }
    assert_has(&world.git(&world.set_aside("1"), &["stash", "show", "-p"]), &["+lost"]);
}

#[test]
fn the_next_run_can_bring_a_stash_back() {
    let world = World::local();
    let apply = r#"$(grep -o 'git stash apply [0-9a-f]*' "$here/1-builder-2.prompt")"#;
    world.script(
        "builder",
        &format!("if [ $turn = 1 ]; then echo found >>README.md; git stash -q; else {apply}; fi; answer done Built"),
    );
    world.story();
    assert_eq!(world.file_at("app", "main", "README.md").unwrap(), "# App\nfound\n");
}

#[test]
fn a_stash_or_a_branch_whose_changes_are_in_the_files_is_no_fault() {
    let world = World::local();
    let script = "echo 1 >>README.md; git stash -q; git stash apply -q; git commit -qam One; git branch backup; \
                  git commit -q --amend -m Better; as_usual";
    world.script("builder", script);
    world.lands_at_the_first_try();
}

#[test]
fn going_back_to_the_base_does_not_undo_an_earlier_hand_off() {
    let world = World::local();
    world.script(
        "builder",
        "if [ $turn = 2 ]; then git switch -q main; echo x >x; answer done Built; else as_usual; fi",
    );
    world.script(
        "reviewer",
        "if [ $turn = 1 ]; then answer rejected Again; else as_usual; fi",
    );
    world.story();
    assert_has(&world.prompt("1", "builder", 3), &["lacks work from `story/1-small`"]);
    assert!(world.file_at("app", "main", "feature-1.txt").is_some());
}

#[test]
fn what_is_only_staged_lands() {
    let world = World::local();
    world.clone_of("app").push("main", &[("settings.local", "mine\n")]);
    let script = "echo '*.local' >.gitignore; git rm -q --cached settings.local; echo 1 >sample.local; git add -f sample.local; \
                  git update-index --chmod=+x check.sh; git update-index --assume-unchanged README.md; echo 2 >README.md; \
                  answer done Built";
    world.script("builder", script);
    world.lands_at_the_first_try();
    assert_eq!(
        world.files_on_main(),
        [".gitignore", "README.md", "check.sh", "sample.local"]
    );
    assert_has(&world.remote("app", &["ls-tree", "main", "check.sh"]), &["100755"]);
    assert_eq!(world.file_at("app", "main", "README.md").unwrap(), "2\n");
}

#[test]
fn modes_links_and_odd_names_land_as_they_were_made() {
    let world = World::local();
    world.script(
        "builder",
        "chmod +x check.sh; ln -s README.md START; echo a >'crème [1].txt'; echo b >./-rf; answer done Built",
    );
    world.lands_at_the_first_try();
    let tree = world.remote(
        "app",
        &[
            "-c",
            "core.quotePath=false",
            "ls-tree",
            "--format=%(objectmode) %(path)",
            "main",
        ],
    );
    assert_eq!(
        tree,
        "100644 -rf\n100644 README.md\n120000 START\n100755 check.sh\n100644 crème [1].txt"
    );
}

#[test]
fn a_link_to_the_workspace_itself_is_refused() {
    assert_has(
        &World::local().fault_of(r#"ln -s "$PWD/README.md" link"#),
        &["The link `link` names this workspace"],
    );
}

#[test]
fn a_push_that_is_refused_for_a_file_goes_back_to_the_hat() {
    let world = World::local();
    let hook = "while read old new ref; do if git cat-file -e $new:dump.bin 2>/dev/null; then \
                echo 'file dump.bin is over the limit'; exit 1; fi; done";
    world.before_each_push("app", hook);
    assert_has(
        &world.fault_of("echo large >dump.bin"),
        &["refused the commit", "dump.bin is over the limit"],
    );
}
