//! `bm knowledge list` and `show`.

use crate::world::{World, assert_has, write};

#[test]
fn knowledge_is_listed_by_scope_and_nothing_else_is_shown() {
    let world = World::local();
    assert_has(
        &world.bm(&["knowledge", "list"]).stdout,
        &["No knowledge or invariants."],
    );
    for (path, text) in [
        ("members/dev-01/hats/builder/knowledge/tools.md", "# Tools"),
        ("members/dev-01/projects/app/knowledge/notes.md", "# Notes"),
        (
            "members/dev-01/invariants/tidy.md",
            "---\ncheck: 'true'\n---\nStay tidy.",
        ),
        (
            "projects/app/knowledge/deep/api.md",
            "# The API\n\nIt is \u{1b}[31msmall.\n",
        ),
        ("knowledge/style.md", "# Style"),
        ("roles/dev/knowledge/unhired.md", "# Applies to nobody"),
    ] {
        write(&world.in_workzone("team").join(path), text);
    }
    std::os::unix::fs::symlink("../roles", world.in_workzone("team/knowledge/link")).unwrap();
    insta::assert_snapshot!(world.bm(&["knowledge", "list"]).stdout, @r"
    Scope           File                                            Title
    team            knowledge/style.md                              Style
    project         projects/app/knowledge/deep/api.md              The API
    member          members/dev-01/invariants/tidy.md               Stay tidy.
    member-project  members/dev-01/projects/app/knowledge/notes.md  Notes
    hat             members/dev-01/hats/builder/knowledge/tools.md  Tools
    ");
    let tidy = serde_json::json!([
        {"scope": "member", "kind": "invariant", "path": "members/dev-01/invariants/tidy.md", "title": "Stay tidy."}
    ]);
    assert_eq!(world.json(&["knowledge", "list", "--scope", "member", "-t", "t"]), tidy);

    let shown = world
        .bm(&["knowledge", "show", "./projects/app/knowledge/deep/api.md"])
        .stdout;
    assert_eq!(shown, "# The API\n\nIt is [31msmall.\n");
    assert_has(
        &world.refused(&["knowledge", "show", "knowledge/stile.md"]),
        &["The nearest is `knowledge/style.md`"],
    );
    assert_has(
        &world.refused(&["knowledge", "show", "knowledge/link/dev/ralph.yml"]),
        &["has no file"],
    );
    for other in ["botminter.yml", "knowledge/../botminter.yml", "/knowledge/style.md", ""] {
        assert_has(
            &world.refused(&["knowledge", "show", other]),
            &["is not a file in a `knowledge/`"],
        );
    }
}

#[test]
fn a_learning_reaches_the_team_with_its_epic_and_names_its_source() {
    let world = World::local();
    world.script(
        "builder",
        "echo '# The port is 8080' >\"$BM_TEAM_DIR/knowledge/port.md\"; as_usual",
    );
    world.script("reviewer", "answer questions 'Is it?'");
    world.push_to_team(&[("knowledge/style.md", "# Style")]);
    world.file("story", "Serve");
    world.work();
    assert_has(&world.prompt("1", "builder", 1), &["If you learnt something"]);
    assert!(!world.bm(&["knowledge", "list"]).stdout.contains("port.md"));

    world.script("reviewer", "as_usual");
    world.comment("1", "Yes");
    world.work();
    insta::assert_snapshot!(world.bm(&["knowledge", "list"]).stdout, @r"
    Scope  File                Title             From
    team   knowledge/port.md   The port is 8080  #1, dev-01 as builder
    team   knowledge/style.md  Style             -
    ");
    assert_has(
        &world.bm(&["knowledge", "show", "knowledge/port.md"]).stderr,
        &["From #1, dev-01 as builder on 20"],
    );
    assert_eq!(world.json(&["knowledge", "list"])[0]["origins"][0]["issue"], 1);
    world.file("epic", "Later");
    assert_has(&world.bm(&["prompt", "2"]).stdout, &["The port is 8080"]);
}
