//! Steps that need no agent, stories that must take turns, and epics across projects.

use crate::world::{Forge, World, assert_has};

#[test]
fn a_command_step_leaves_its_output_and_its_exit_picks_the_edge() {
    let lint = "next: lint}\n  - {name: lint, run: [echo looking, '! grep \"turn 1\" feature-*'], next: {done: review, failed: build}}";
    let world = World::with(Forge::Local, &[("next: review}", lint)]);
    world.file("story", "Export");
    world.work();
    assert_eq!(world.runs(), ["1 builder", "1 builder", "1 reviewer"]);
    assert_has(
        &world.prompt("1", "builder", 2),
        &["why the work was sent back", "exited with 1", "Built in turn 1"],
    );
    assert_has(
        &world.file_at("team", "main", "handoffs/1/steps/lint.md").unwrap(),
        &["`echo looking` passed", "looking\n"],
    );
}

#[test]
fn a_route_goes_by_type_or_label() {
    let sort =
        "statuses:\n  - {name: sort, action: route, next: {kind/chore: done, model/big: design-gate, else: accept}}";
    let world = World::with(
        Forge::Local,
        &[("story: build", "story: sort, chore: sort"), ("statuses:", sort)],
    );
    world.file("chore", "One");
    world.file("story", "Two");
    world.bm(&["issue", "new", "--type", "story", "--title", "Three", "--model", "big"]);
    world.work();
    assert_eq!(world.board(), ["1 done closed", "2 accept", "3 design-gate"]);
}

fn planned(world: &World, stories: &[(&str, &str)]) {
    let section =
        |(id, fields): &(&str, &str)| format!("## {id}: Part\\n{fields}\\n### Acceptance criteria\\n- It works\\n");
    world.script(
        "planner",
        &format!("answer done '{}'", stories.iter().map(section).collect::<String>()),
    );
}

#[test]
fn stories_that_share_a_file_take_turns_even_across_epics() {
    let world = World::with(Forge::Local, &[("epic: design", "epic: plan")]);
    world.script("builder", "answer questions 'May I?'");
    planned(
        &world,
        &[
            ("A", "- Files: src/a.rs"),
            ("B", "- Files: docs/b.md, src/"),
            ("C", "- Files: c.md"),
        ],
    );
    world.file("epic", "First");
    world.work();
    planned(&world, &[("A", "- Files: c.md")]);
    world.file("epic", "Second");
    world.work();
    assert_eq!(world.runs(), ["1 planner", "2 builder", "4 builder", "5 planner"]);
    assert_has(
        &(world.explain("3") + &world.explain("6")),
        &["It and #2 will both touch `src`", "It and #4 will both touch `c.md`"],
    );

    world.bm(&["issue", "close", "2"]);
    world.work();
    assert_eq!(world.runs().split_off(4), ["3 builder"]);
}

#[test]
fn one_epic_spans_two_projects() {
    let world = World::local();
    world.create_project("web", &[("index.html", "Hello")]);
    world.bm(&["projects", "add", &world.url("web"), "--verify", "test -e index.html"]);
    world.bm(&["teams", "sync", "--repos"]);
    world.bm(&[
        "issue",
        "new",
        "--type",
        "epic",
        "--title",
        "Export",
        "--project",
        "web,app",
    ]);
    world.script("designer", "cp ../web/index.html \"$here/seen\"; as_usual");
    planned(&world, &[("A", ""), ("B", "- Depends on: A\\n- Project: Web")]);
    world.work();
    world.approve("1");
    assert_eq!(
        (world.read("agent/seen"), world.status("1")),
        ("Hello".to_owned(), "accept".to_owned())
    );
    assert!(
        world.file_at("app", "main", "feature-2.txt").is_some()
            && world.file_at("web", "main", "feature-3.txt").is_some()
    );
    assert_has(
        &world.prompt("3", "builder", 1),
        &[
            "projects/app/knowledge/design-1.md",
            "The project is in `projects/web/`",
        ],
    );
}

#[test]
fn an_epic_with_code_of_its_own_still_sees_what_its_later_stories_merged() {
    let steps = "await-stories, next: try}\n  - {name: try, event: review, next: {approved: polish}}\n  - {name: polish, event: build, next: accept}";
    let world = World::with(
        Forge::Local,
        &[("epic: design", "epic: plan"), ("await-stories, next: accept}", steps)],
    );
    world.script(
        "reviewer",
        "[ $BM_STATUS != try ] || ls feature-* >\"$here/seen\"; as_usual",
    );
    planned(&world, &[("A", "")]);
    world.file("epic", "Export");
    world.work();
    planned(&world, &[("A", ""), ("B", "")]);
    world.bm(&["reject", "1", "-m", "More"]);
    world.work();
    assert_eq!(
        world.read("agent/seen"),
        "feature-1.txt\nfeature-2.txt\nfeature-3.txt\n"
    );
}
