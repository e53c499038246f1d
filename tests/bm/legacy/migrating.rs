//! `bm migrate`, and the teams that it leaves.

use super::routes;
use crate::world::{Forge, NO_SANDBOX, World, assert_has, on_both_boards};

const BRANCH: &str = "process/declared-workflow";
const BUILD: &str = "echo \"$BM_HAT\" >>\"code-$BM_ISSUE.txt\"; answer done Done.";

/// Gives what it printed for the operator to judge.
fn migrate_and_merge(world: &World) -> String {
    let said = world.bm(&["migrate"]).stderr;
    world.git(&world.in_workzone("team"), &["merge", "--quiet", BRANCH]);
    world.bm(&["teams", "sync", "--repos"]);
    for hat in ["qe_test_designer", "dev_implementer", "dev_implement-red"] {
        world.script(hat, BUILD);
    }
    world.neutral(&said)
}

#[test]
fn the_diff_is_shown_and_only_a_branch_is_made() {
    let world = World::inherited(Forge::Local, "third", NO_SANDBOX);
    let clone = world.in_workzone("team");
    let manifest = world.manifest();
    let state = || {
        world.all_refs()
            + &world.git(&clone, &["status", "--short", "--branch"])
            + &world.git(&clone, &["worktree", "list"])
    };
    let before = state();
    let tried = world.bm(&["migrate", "--dry-run"]).stdout;
    assert_eq!(world.git(&clone, &["branch", "--list", BRANCH]), "");

    let done = world.bm(&["migrate"]);
    assert_eq!((&done.stdout, state()), (&tried, before));
    assert_eq!(done.stdout.trim_end(), world.git(&clone, &["diff", "main", BRANCH]));
    let removed = world.git(&clone, &["diff", "--numstat", "main", BRANCH, "botminter.yml"]);
    assert!(
        manifest.starts_with("# Our own remark.") && removed.contains("\t0\t"),
        "{removed}"
    );
    insta::assert_snapshot!(
        world
            .neutral(&(done.stdout + &done.stderr))
            .lines()
            .filter(|line| !line.starts_with("index "))
            .collect::<Vec<_>>()
            .join("\n")
    );
    assert_has(
        &world.refused(&["migrate"]),
        &["has a branch `process/declared-workflow` already"],
    );
    world.git(&clone, &["merge", "--quiet", BRANCH]);
    world.git(&clone, &["branch", "--delete", BRANCH]);
    assert_has(
        &world.refused(&["migrate"]),
        &["No status is left that has a stock step"],
    );
    assert_has(&World::local().refused(&["migrate"]), &["nothing to migrate"]);
}

#[test]
fn a_story_goes_through_every_generations_migrated_team() {
    for (team, runs) in [("first", 4), ("second", 4), ("third", 4), ("planning", 2)] {
        let world = World::inherited(Forge::Local, team, NO_SANDBOX);
        migrate_and_merge(&world);
        let story = world.file("story", "Export");
        let said = world.work();
        assert_eq!(
            (world.runs().len(), world.board()),
            (runs, vec![format!("{story} done closed")]),
            "{team}: {said}"
        );
        assert!(world.file_at("app", "main", "code-1.txt").is_some());
    }
}

#[test]
fn the_first_generation_moves_to_todays_layout_with_its_text() {
    let world = World::inherited(Forge::Local, "first", NO_SANDBOX);
    let memory = "## Fixes\n\n### mem-1-a\n> The port is 8080\n<!-- tags: | created: 2026-02-01 -->\n";
    crate::world::write(&world.in_workzone("superman-ada/app/.ralph/agent/memories.md"), memory);
    assert_has(
        &migrate_and_merge(&world),
        &["moved to today's layout", "members/superman-ada/knowledge/memories.md"],
    );
    let read = |path: &str| std::fs::read_to_string(world.in_workzone("team").join(path)).unwrap();
    assert_has(
        &read("members/superman-ada/ralph.yml"),
        &[
            "Read `team/members/superman-ada/knowledge/`",
            "- team/coding-agent/skills",
        ],
    );
    assert_has(
        &read("members/superman-ada/knowledge/memories.md"),
        &["- The port is 8080"],
    );
    assert_has(
        &(read("roles/superman/ralph.yml") + &read("coding-agent/skills/gh/SKILL.md")),
        &["{{member_dir}}", "item-edit"],
    );
}

#[test]
fn a_chain_becomes_one_hats_knowledge_and_the_teams_own_status_stays_prose() {
    let world = World::inherited(Forge::Local, "planning", NO_SANDBOX);
    assert_has(
        &migrate_and_merge(&world),
        &[
            "`dev_implement-red` now does the work of `dev_implement-green`, `dev_implement-review`",
            "`eng:cw:review` stays prose: it can lead to `eng:legal:review`",
        ],
    );
    world.file("story", "Export");
    assert_has(
        &world.bm(&["prompt", "1"]).stdout,
        &["dev_implement-green.md", "bm keeps the board"],
    );
    assert!(
        routes(&world, world.in_workzone("team"))
            .contains(&"engineer-01 eng:legal:review legal.review legal".to_owned())
    );
}

#[test]
fn an_issue_goes_between_declared_and_prose_statuses() {
    let world = World::inherited(Forge::Local, "planning", NO_SANDBOX);
    migrate_and_merge(&world);
    world.script("cw_write", BUILD);
    world.script(
        "cw_review",
        "git -C projects/app fetch -q; git -C projects/app branch -r >\"$here/found\"; move eng:legal:review",
    );
    world.script("legal", "move snt:gate:merge; ralph emit snt.gate");
    world.file("docs", "Guide");
    assert_eq!(world.new_runs(), ["1 cw_write", "1 cw_review", "1 legal"]);
    assert_has(&world.read("agent/found"), &["origin/story/1-guide"]);
    assert_has(
        &world.prompt("1", "cw_review", 1),
        &["`origin/epic/1-guide`", "`origin/story/1-guide`"],
    );
    assert_eq!(
        (world.board(), world.file_at("app", "main", "code-1.txt")),
        (vec!["1 done closed".into()], Some("cw_write\n".into()))
    );
}

#[test]
fn a_story_whose_code_is_not_found_waits_for_a_person_instead_of_closing() {
    let world = World::inherited(Forge::Local, "third", NO_SANDBOX);
    let author = world.clone_of("app");
    author.git(&["branch", "export"]);
    author.push("export", &[("export.txt", "CSV")]);
    migrate_and_merge(&world);
    world.card("snt:gate:merge", "");
    world.work();
    assert_has(&world.last_comment("1"), &["It should have code by now"]);

    author.git(&["push", "--quiet", "origin", "export:feature/1-export"]);
    world.comment("1", "/bm retry");
    world.work();
    assert_eq!(world.file_at("app", "main", "export.txt").as_deref(), Some("CSV"));
}

on_both_boards! {
    fn issues_in_flight_keep_their_status_their_children_and_their_code(forge) {
        let world = World::inherited(forge, "third", NO_SANDBOX);
        world.card("eng:arch:in-progress", "");
        world.card("eng:dev:implement", "Parent: #1");
        world.card("human:po:design-review", "");
        world.script("dev_implementer", "cd projects/app; git switch -qc feature/story-2-export; echo CSV >export.txt
            git add .; git commit -qm Export; git push -q origin HEAD; move eng:dev:code-review");
        world.work();
        let before = world.board();

        migrate_and_merge(&world);
        assert_eq!(world.board(), before);
        world.script("dev_code_reviewer", "cp export.txt \"$here/reviewed\"; answer questions 'Which format?'");
        assert_eq!(world.new_runs(), ["2 dev_code_reviewer"]);
        assert_eq!((world.board(), world.read("agent/reviewed")), (before, "CSV\n".to_owned()));

        world.script("dev_code_reviewer", "answer approved Fine.");
        world.comment("2", "CSV");
        world.work();
        assert_eq!(world.board(), ["1 human:po:accept", "2 done closed", "3 human:po:design-review"]);
        assert_eq!(world.file_at("app", "main", "export.txt").as_deref(), Some("CSV\n"));
        assert!(world.in_workzone("engineer-01/projects/app/export.txt").exists());
    }
}
