//! `bm knowledge list` and `show`.

use crate::world::{World, assert_has, write};

#[test]
fn knowledge_is_listed_by_scope_and_nothing_else_is_shown() {
    let world = World::local();
    assert_has(&world.bm(&["knowledge", "list"]).stdout, &["No knowledge or invariants."]);
    for (path, text) in [
        ("members/dev-01/hats/builder/knowledge/tools.md", "# Tools"),
        ("members/dev-01/projects/app/knowledge/notes.md", "# Notes"),
        ("members/dev-01/invariants/tidy.md", "---\ncheck: 'true'\n---\nStay tidy."),
        ("projects/app/knowledge/deep/api.md", "# The API\n\nIt is \u{1b}[31msmall.\n"),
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

    let shown = world.bm(&["knowledge", "show", "./projects/app/knowledge/deep/api.md"]).stdout;
    assert_eq!(shown, "# The API\n\nIt is [31msmall.\n");
    assert_has(&world.refused(&["knowledge", "show", "knowledge/stile.md"]), &["The nearest is `knowledge/style.md`"]);
    assert_has(&world.refused(&["knowledge", "show", "knowledge/link/dev/ralph.yml"]), &["has no file"]);
    for other in ["botminter.yml", "knowledge/../botminter.yml", "/knowledge/style.md", ""] {
        assert_has(&world.refused(&["knowledge", "show", other]), &["is not a file in a `knowledge/`"]);
    }
}
