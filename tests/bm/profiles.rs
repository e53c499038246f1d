//! Profiles: the operator's copies, their versions, agent tags, and what a newer one would change.

use crate::looking::on_a_terminal;
use crate::world::{Forge, World, assert_has, write};

const COPY: &str = "home/.config/botminter/profiles/agentic-sdlc-minimal";
const NAME: &str = "agentic-sdlc-minimal";

#[test]
fn an_extracted_profile_comes_first_and_is_never_lost() {
    let world = World::bare(Forge::Local);
    let set_version = |version: &str| {
        let manifest = world.read(&format!("{COPY}/botminter.yml"));
        let line = manifest.lines().find(|line| line.starts_with("version:")).unwrap();
        world.write(
            &format!("{COPY}/botminter.yml"),
            manifest.replacen(line, &format!("version: {version}"), 1),
        );
    };
    let has_our_file = |team: &str| {
        let said = world.bm(&["init", "--non-interactive", "--team-name", team]).stderr;
        (
            world
                .path(&format!("home/.botminter/workspaces/{team}/team/knowledge/ours.md"))
                .exists(),
            said,
        )
    };
    assert_has(&world.bm(&["profiles", "list"]).stdout, &[NAME, "built in"]);
    assert_has(
        &world.bm(&["profiles", "describe", NAME]).stdout,
        &["sentinel", "kind/epic", "CLAUDE.md"],
    );
    assert_has(
        &world.refused(&["profiles", "describe", "kanban"]),
        &["neither a profile", NAME],
    );
    assert_has(
        &world.bm(&["profiles", "init"]).stdout,
        &["Extracted", COPY, "botminter/minty"],
    );
    assert_has(&world.bm(&["profiles", "init"]).stdout, &["is up to date"]);

    world.write(&format!("{COPY}/knowledge/ours.md"), "# Ours");
    assert_has(&world.bm(&["profiles", "init"]).stdout, &["Kept", "--force"]);
    set_version("10.0");
    assert_has(
        &world.bm(&["profiles", "list"]).stderr,
        &["is v10.0, and the built-in one is v"],
    );
    let mut asked = on_a_terminal(world.bm_command(&["profiles", "init"]));
    assert_has(&asked.exp_string("[y/N]").unwrap(), &["found v10.0", "a downgrade"]);
    asked.send_line("").unwrap();
    asked.exp_string("Kept").unwrap();
    assert!(has_our_file("a").0);
    assert_has(&world.bm(&["teams", "show"]).stdout, &[COPY]);
    assert_has(&world.bm(&["profiles", "diff"]).stderr, &["would change nothing"]);

    set_version("0.9");
    let (has_it, said) = has_our_file("b");
    assert!(!has_it && said.contains("The earlier copy is in"), "{said}");
    assert_eq!(
        world.read(&format!("{COPY}/../.replaced/{NAME}-1/knowledge/ours.md")),
        "# Ours"
    );

    world.write(
        &format!("{COPY}/botminter.yml"),
        format!("name: {NAME}\nstatuses: [{{name: 'po:triage'}}]"),
    );
    assert_has(&world.bm(&["profiles", "list"]).stderr, &["declares no steps"]);
    assert_has(
        &world.bm(&["profiles", "init", "--force"]).stdout,
        &[&format!("{NAME}-2")],
    );
}

#[test]
fn tagged_blocks_and_context_files_are_fitted_to_the_agent() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[("agent_dir:", "context_file: NOTES.md, agent_dir:")]);
    let context = "All.\n<!-- +agent:script -->\nOurs.\n<!-- -agent -->\n  <!-- +agent:other -->\nTheirs.\n";
    world.write("profile/context.md", context);
    world.write("profile/roles/dev/context.md", context);
    world.write(
        "profile/roles/clerk/ralph.yml",
        "# +agent:other\nhats: 1\n# -agent\n# +agent:script\nhats: {}\n",
    );
    let tags = &world.json(&["profiles", "describe", "profile", "--show-tags"])["tags"];
    assert_eq!(
        (tags.as_object().unwrap().len(), &tags["context.md"]),
        (3, &serde_json::json!(["other", "script"]))
    );

    world.bm(&world.init_args("profile", &["--hire", "dev"]));
    write(&world.in_workzone("team/roles/clerk/context.md"), context);
    world.bm(&["hire", "clerk"]);
    let read = |path: &str| std::fs::read_to_string(world.in_workzone("team").join(path)).ok();
    for folder in ["", "members/dev-01/", "members/clerk-01/"] {
        assert_eq!(read(&format!("{folder}NOTES.md")).unwrap(), "All.\nOurs.\n");
        assert_eq!(read(&format!("{folder}context.md")), None);
    }
    assert_eq!(read("members/clerk-01/ralph.yml").unwrap(), "hats: {}\n");
}

#[test]
fn the_diff_is_a_patch_that_keeps_the_teams_own_edits() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    for name in ["dropped", "contested"] {
        world.write(&format!("profile/knowledge/{name}.md"), "First.\n");
    }
    world.bm(&world.init_args("profile", &["--project", "app.git", "--hire", "dev"]));
    assert_has(
        &world.refused(&["profiles", "diff"]),
        &["`small`, is not on this machine"],
    );
    assert_eq!(world.bm(&["profiles", "diff", "profile"]).stdout, "");

    let clone = world.in_workzone("team");
    let hats = world.read("profile/roles/dev/ralph.yml");
    write(
        &clone.join("members/dev-01/ralph.yml"),
        hats.replace("Keep it small.", "Keep it tiny."),
    );
    write(&clone.join("knowledge/contested.md"), "The team's.\n");
    world.write_profile(&[("poll: 1s", "poll: 2s")]);
    world.write(
        "profile/roles/dev/ralph.yml",
        hats.replace("Review it.", "Review it twice."),
    );
    world.write("profile/knowledge/contested.md", "The profile's.\n");
    world.write("profile/knowledge/new.md", "No line end");
    std::fs::remove_file(world.path("profile/knowledge/dropped.md")).unwrap();

    let changes = world.json(&["profiles", "diff", "profile"])["changes"]
        .as_array()
        .unwrap()
        .clone();
    let listed: Vec<_> = changes
        .iter()
        .map(|c| format!("{} {} {}", c["path"], c["change"], c["conflict"]))
        .collect();
    insta::assert_snapshot!(listed.join("\n").replace('"', ""), @r"
    botminter.yml changed false
    knowledge/contested.md changed true
    knowledge/dropped.md removed false
    knowledge/new.md added false
    members/dev-01/ralph.yml changed false
    roles/dev/ralph.yml changed false
    ");
    let diff = world.bm(&["profiles", "diff", "profile"]);
    assert_has(
        &diff.stderr,
        &["would change 6 files", "the same lines in `knowledge/contested.md`"],
    );
    world.git(
        &clone,
        &["apply", world.write("newer.patch", diff.stdout).to_str().unwrap()],
    );
    let read = |path: &str| std::fs::read_to_string(clone.join(path)).unwrap();
    assert_has(
        &read("members/dev-01/ralph.yml"),
        &["Keep it tiny.", "Review it twice."],
    );
    assert_has(&read("botminter.yml"), &["poll: 2s", "name: app"]);
    assert_has(
        &read("knowledge/contested.md"),
        &["<<<<<<< team\nThe team's.\n", "The profile's.\n>>>>>>> profile"],
    );
    write(&clone.join("knowledge/contested.md"), "The profile's.\n");
    assert_eq!(world.bm(&["profiles", "diff", "profile"]).stdout, "");
}
