//! A workspace is like a fresh clone, and checks run on the commit that is pushed.

use crate::world::{World, assert_has, on_both_boards};

on_both_boards! {
    fn a_workspace_has_the_tags_the_branches_and_the_real_origin(forge) {
        let world = World::new(forge);
        world.change("app", "git tag -a v1.4.0 -m Release; git push -q origin HEAD:refs/heads/stable");
        let check = format!(
            "git describe | grep ^v1.4.0; git rev-parse origin/stable origin/HEAD; test $(git remote get-url origin) = {}",
            world.url("app")
        );
        world.set_check(&check);
        world.script("builder", "sh check.sh; as_usual");
        world.lands_at_the_first_try();
    }

    fn a_new_default_branch_gets_the_next_story(forge) {
        let world = World::new(forge);
        world.story();
        world.remote("app", &["branch", "develop", "main"]);
        world.remote("app", &["symbolic-ref", "HEAD", "refs/heads/develop"]);
        let said = world.lands_at_the_first_try();
        assert_has(&said, &["`develop`, which has replaced `main`"]);
        assert!(world.file_at("app", "develop", "feature-2.txt").is_some());
        assert!(world.file_at("app", "main", "feature-2.txt").is_none());
    }
}

#[test]
fn a_renamed_default_branch_is_followed() {
    let world = World::local();
    world.story();
    world.remote("app", &["branch", "--move", "main", "trunk"]);
    world.lands_at_the_first_try();
    assert!(world.file_at("app", "trunk", "feature-2.txt").is_some());
}

#[test]
fn checks_run_on_the_pushed_commits_with_a_clean_tree() {
    let world = World::local();
    world.configure_git("[user]\nname = Owner\nemail = owner@example.test");
    world.add_to_project(&[
        "setup: ['echo more >>README.md; echo made >\"set up.txt\"']",
        "merge_method: squash",
    ]);
    let heads = world.path("heads");
    world.set_check(&format!(
        "test -z \"$(git status --porcelain)\"; test -e 'set up.txt'; git rev-parse HEAD >>{}",
        heads.display()
    ));
    world.lands_at_the_first_try();
    let pushed = world.remote("app", &["rev-parse", "story/1-small", "main"]);
    assert_eq!(world.read("heads").trim(), pushed);
    assert_eq!(
        world.remote("app", &["diff", "--name-only", "main~", "main"]),
        "feature-1.txt"
    );
}

#[test]
fn a_member_that_never_touches_a_project_has_no_checkout_of_it() {
    let world = World::local();
    world.bm(&["hire", "clerk"]);
    world.lands_at_the_first_try();
    assert!(world.in_workzone("dev-01/projects/app").exists());
    assert!(!world.in_workzone("clerk-01/projects/app").exists());
}

#[test]
fn the_operators_git_settings_change_nothing_that_lands() {
    let world = World::local();
    let ignore = world.write("home/ignore", "*.txt\n");
    let attributes = world.write("home/attributes", "* text eol=crlf\n");
    world.configure_git(&format!(
        "[core]\nautocrlf = true\nsafecrlf = true\nsymlinks = false\nignoreCase = true\nexcludesFile = {}\n\
         attributesFile = {}\nhooksPath = /nowhere\n[safe]\nbareRepository = explicit\n[feature]\nmanyFiles = true\n\
         [status]\nshowUntrackedFiles = no\n[color]\nui = always\n[push]\npushOption = ci.skip\nfollowTags = true",
        ignore.display(),
        attributes.display()
    ));
    world.script(
        "builder",
        r"as_usual; printf 'a\r\n' >dos.txt; ln -s README.md link; mv README.md readme.md",
    );
    world.lands_at_the_first_try();
    world.write("home/.gitconfig", "");
    assert_eq!(
        world.files_on_main(),
        ["check.sh", "dos.txt", "feature-1.txt", "link", "readme.md"]
    );
    assert_eq!(world.file_at("app", "main", "dos.txt").unwrap(), "a\r\n");
    assert_has(&world.remote("app", &["ls-tree", "main", "link"]), &["120000"]);
}

#[test]
fn an_agents_own_push_goes_nowhere() {
    let world = World::local();
    world.script("builder", "git push origin HEAD:refs/heads/stray || true; as_usual");
    world.lands_at_the_first_try();
    assert!(world.refs("app", "refs/heads/stray").is_empty());
}

#[test]
fn a_project_passes_on_only_the_variables_that_it_names() {
    let world = World::local();
    world.add_to_project(&["pass_env: [DATABASE_URL]", "setup: ['test -n \"$DATABASE_URL\"']"]);
    let check = "test \"$DATABASE_URL\" = postgres://db; test -z \"${OTHER:-}\"";
    world.set_check(check);
    world.script("builder", &format!("{check}; as_usual"));
    world.file("story", "Small");
    let mut run = world.bm_command(&["run", "--until-idle"]);
    crate::world::Ran::of(run.env("DATABASE_URL", "postgres://db").env("OTHER", "no")).ok();
    assert_eq!(world.status("1"), "done");
    assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
}

#[test]
fn a_projects_paths_and_variables_are_checked() {
    let world = World::local();
    let manifest = world.in_workzone("team/botminter.yml");
    let keys = "copy: [../.env]\n    keep: ['/tmp', .git]\n    pass_env: [A=b, GH_TOKEN]\n    verify:\n";
    std::fs::write(
        &manifest,
        std::fs::read_to_string(&manifest).unwrap().replace("verify:\n", keys),
    )
    .unwrap();
    let checked = world
        .try_bm(&["check", world.in_workzone("team").to_str().unwrap()])
        .failed();
    assert_has(
        &(checked.stdout + &checked.stderr),
        &[
            "`../.env` must be a path from the top",
            "`/tmp` must be",
            "`.git` must be",
            "`A=b` is not a variable's name",
            "`GH_TOKEN`",
        ],
    );
}
