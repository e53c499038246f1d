//! A failed check is the agent's fault only if it fails again alone, and passes on the base.

use crate::world::{Forge, World, assert_has, on_both_boards};

/// The check fails until the project has a file `fixed`, and three stories were filed before anyone knew.
fn with_a_failing_base(forge: Forge) -> World {
    let world = World::new(forge);
    world.set_check("test -e fixed || { echo 'rounding is wrong'; exit 1; }");
    for title in ["Rolls", "Buns", "Tarts"] {
        world.file("story", title);
    }
    world.work();
    world
}

fn builds(world: &World) -> Vec<String> {
    let mut runs = world.runs();
    runs.retain(|run| run.ends_with("builder"));
    runs.sort();
    runs
}

on_both_boards! {
    fn a_failing_base_is_reported_once_and_costs_no_run(forge) {
        let world = with_a_failing_base(forge);
        assert_has(&world.work(), &["`sh check.sh` already fails on `main`"]);
        assert_eq!(world.runs(), ["1 builder"]);
        assert_eq!(["1", "2", "3"].map(|issue| world.comments(issue).len()), [1, 0, 0]);
        assert_has(&world.last_comment("1"), &["the base fails its own checks", "rounding is wrong"]);
        assert_has(&world.explain("2"), &["already fails on `main`", "bm projects check app"]);

        world.clone_of("app").push("main", &[("fixed", "")]);
        world.work();
        assert_eq!(world.board(), ["1 done closed", "2 done closed", "3 done closed"]);
        assert_eq!(builds(&world), ["1 builder", "2 builder", "3 builder"]);
    }
}

#[test]
fn a_new_story_can_repair_the_base() {
    let world = with_a_failing_base(Forge::Local);
    world.script("builder", "as_usual; [ $BM_ISSUE != 4 ] || touch fixed");
    world.story();
    assert!(world.board().iter().all(|row| row.ends_with("done closed")));
    assert_eq!(builds(&world).len(), 4);
}

#[test]
fn a_person_can_name_a_held_story_as_the_repair() {
    for repair in ["1", "3"] {
        let world = with_a_failing_base(Forge::Local);
        world.script(
            "builder",
            &format!("as_usual; [ $BM_ISSUE != {repair} ] || touch fixed"),
        );
        world.comment(repair, "/bm retry");
        let said = world.work();
        assert!(world.board().iter().all(|row| row.ends_with("done closed")), "{said}");
    }
}

#[test]
fn a_cure_on_the_machine_is_noticed_by_a_check_of_the_project() {
    let world = World::local();
    world.add_to_project(&[&format!("setup: ['test -e {}']", world.path("database").display())]);
    world.story();
    assert!(world.runs().is_empty());
    assert_has(
        &world.try_bm(&["projects", "check"]).failed().stdout,
        &["failed", "exited with 1"],
    );
    assert_has(&world.try_bm(&["doctor"]).stdout, &["fails on `main`"]);

    world.write("database", "");
    let checked = world.json(&["projects", "check", "app"]);
    assert_eq!(
        [&checked[0]["passed"], &checked[0]["commands"][1]["passed"]],
        [true, true]
    );
    assert_has(&world.bm(&["doctor"]).stdout, &["passed on `main`"]);
    world.work();
    assert_eq!(world.status("1"), "done");
}

#[test]
fn a_base_that_breaks_before_the_merge_sends_nothing_back() {
    let world = World::with(Forge::Local, &[("action: merge,", "action: merge, role: clerk,")]);
    world.story();
    world.clone_of("app").push("main", &[("broken", "")]);
    world.bm(&["hire", "clerk"]);
    world.work();
    assert_eq!(world.status("1"), "land");
    world.change("app", "git rm -q broken; git commit -qm Repair");
    world.work();
    assert_eq!(world.status("1"), "done");
    assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
}

#[test]
fn a_flaky_check_costs_no_run() {
    let world = World::local();
    let flaked = world.path("flaked").display().to_string();
    world.set_check(&format!("test -e {flaked} || {{ touch {flaked}; exit 1; }}"));
    assert_has(&world.lands_at_the_first_try(), &["passed at the second try"]);
}

#[test]
fn a_new_dependency_is_set_up_before_the_work_is_blamed() {
    let world = World::local();
    world
        .clone_of("app")
        .push("main", &[(".gitignore", "installed\n"), ("wanted", "")]);
    world.add_to_project(&["setup: ['cp wanted installed']"]);
    world.script(
        "builder",
        "echo flour >wanted; echo 'grep flour installed' >check.sh; answer done Built",
    );
    world.lands_at_the_first_try();
}

#[test]
fn the_base_is_tried_once_for_many_failures() {
    let world = World::local();
    world.set_check(&format!(
        "test -e broken || echo base >>{}; test ! -e broken",
        world.path("tried").display()
    ));
    world.script("builder", "touch broken; answer done Built");
    world.story();
    assert_eq!(world.status("1"), "error");
    assert_eq!(world.read("tried"), "base\n");
}

#[test]
fn a_check_of_the_change_itself_is_not_tried_on_the_base() {
    let world = World::local();
    let invariant = "---\ncheck: git diff --name-only origin/main | grep feature\nhats: [builder]\n---\nAdd a feature.";
    world.push_to_team(&[("invariants/feature.md", invariant)]);
    assert_has(&world.fault_of("echo x >x"), &["invariants/feature.md"]);
}

/// Returns shell that waits until a member wants to run its failed check again, alone.
fn until_a_member_waits_to_check_alone(world: &World) -> String {
    let logs = world.path("home/.botminter/logs");
    format!(
        "until grep -rq 'to run a check alone' {}; do sleep 0.05; done",
        logs.display()
    )
}

#[test]
fn members_whose_checks_want_one_port_take_turns() {
    let world = World::local();
    world.bm(&["hire", "dev"]);
    // A folder stands for the port. The first check holds it until a second has failed for it, and waits.
    let wait = until_a_member_waits_to_check_alone(&world);
    let port = world.path("port").display().to_string();
    world.set_check(&format!("mkdir {port} || exit 1; {wait}; rmdir {port}"));
    world.file("story", "Rolls");
    world.story();
    assert_eq!(world.board(), ["1 done closed", "2 done closed"]);
    assert_eq!(builds(&world), ["1 builder", "2 builder"]);
}

#[test]
fn a_port_that_another_members_agent_holds_costs_no_run() {
    let world = World::local();
    world.bm(&["hire", "dev"]);
    let port = world.path("port").display().to_string();
    world.set_check(&format!(
        "test ! -e {port} || {{ echo 'Address already in use'; exit 1; }}"
    ));
    let wait = until_a_member_waits_to_check_alone(&world);
    let script = format!(
        "if [ $BM_ISSUE = 1 ]; then touch {port}; {wait}; rm {port}; \
         else until [ -e {port} ]; do sleep 0.05; done; fi; as_usual"
    );
    world.script("builder", &script);
    world.file("story", "Rolls");
    world.story();
    assert_eq!(world.board(), ["1 done closed", "2 done closed"]);
    assert_eq!(builds(&world), ["1 builder", "2 builder"]);
}

#[test]
fn colour_codes_are_left_out_of_a_checks_output() {
    let world = World::local();
    world.set_check(r"printf '\033[31m4 failed\033[39m of 9\n'; exit 1");
    assert_has(
        &world.try_bm(&["projects", "check"]).failed().stdout,
        &["    4 failed of 9\n"],
    );
}
