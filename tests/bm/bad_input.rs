//! A mistake gets one message with its cause and the next step, and leaves nothing half-made.

use std::fmt::Write;

use crate::world::{Forge, Ran, World, assert_has};

fn transcript(world: &World, commands: &[&str]) -> String {
    commands.iter().fold(String::new(), |mut text, command| {
        let _ = writeln!(
            text,
            "$ bm {command}\n{}",
            world.refused(&command.split(' ').collect::<Vec<_>>())
        );
        text
    })
}

#[test]
fn unknown_names_change_nothing() {
    let world = World::local();
    world.file("epic", "Export");
    let state = || {
        (
            world.all_refs(),
            world.git(&world.in_workzone("team"), &["status", "--porcelain", "--branch"]),
        )
    };
    let before = state();
    insta::assert_snapshot!(transcript(
        &world,
        &[
            "hire wizard",
            "hire dev --name 01",
            "hire dev --name ../up",
            "fire dev-09",
            "run dev-09",
            "start dev-09",
            "stop dev-09",
            "board -t other",
            "issue new --type poem --title A",
            "issue new --type epic --title A --status nowhere",
            "issue new --type epic --title A --project web",
            "issue new --type epic --title A --parent 9",
            "issue new --type epic --title A --body-file absent.md",
            "issue move 1 nowhere",
            "issue move 9 plan",
            "issue show 9",
            "issue read 1 poem",
            "issue comment 9 --body Hello",
            "issue close 9",
            "approve 9",
            "explain 9",
            "prompt 9",
            "projects add absent",
            "check absent",
            "init --non-interactive --team-name t",
        ]
    ));
    assert_eq!(state(), before);
}

#[test]
fn an_init_that_fails_leaves_nothing() {
    let world = World::bare(Forge::Local);
    world.write("broken/botminter.yml", "name: x\nstatuses:\n  - {name: a\n");
    world.git(&world.path(""), &["init", "--quiet", "empty"]);
    insta::assert_snapshot!(transcript(
        &world,
        &[
            "status",
            "init --non-interactive --team-name ../up",
            "init --non-interactive --team-name t --profile absent",
            "init --non-interactive --team-name t --profile broken",
            "init --non-interactive --team-name t --hire wizard",
            "init --non-interactive --team-name t --project absent",
            "init --non-interactive --team-name t --project empty",
            "init --non-interactive --team-name t --remote broken",
        ]
    ));
    assert_eq!(world.path("home").read_dir().unwrap().count(), 0);
}

#[test]
fn a_missing_or_weak_token_is_found_before_anything_is_made() {
    let world = World::bare(Forge::fake());
    let init = || world.bm_command(&world.init_args("agentic-sdlc-minimal", &[]));
    assert_has(
        &Ran::of(init().env_remove("GH_TOKEN")).failed().stderr,
        &["No GitHub token", "hint: Set GH_TOKEN"],
    );
    assert_has(
        &Ran::of(init().env("GH_TOKEN", "expired")).failed().stderr,
        &["401", "hint: "],
    );
    world.github().set_scopes("repo");
    assert_has(
        &Ran::of(&mut init()).failed().stderr,
        &["lacks the scope `project`", "gh auth refresh"],
    );
    assert_eq!(world.github().repo_names(), ["acme/app"]);
    assert!(!world.path("home/.botminter").exists());
}

#[test]
fn a_missing_agent_program_starts_nothing() {
    let world = World::with(Forge::Local, &[("binary: sh", "binary: no-such-agent")]);
    world.file("epic", "Export");
    let before = world.all_refs();
    for command in ["start", "run"] {
        assert_has(&world.refused(&[command]), &["no-such-agent", "hint: "]);
    }
    assert_eq!(world.all_refs(), before);
}

#[test]
fn a_remote_that_cannot_be_reached_is_named() {
    let world = World::local();
    std::fs::rename(world.back_door("team"), world.path("moved")).unwrap();
    for command in [&["board"][..], &["run", "--until-idle"], &["teams", "sync", "--repos"]] {
        let said = world.refused(command);
        assert_has(
            &said,
            &[
                "error: Could not reach $WORLD/home/.botminter/workspaces/t/team.git",
                "git ls-remote",
            ],
        );
        assert_eq!(said.lines().count(), 2, "{said}");
    }
    world.bm(&["hire", "dev"]);
    assert_has(&world.bm(&["status"]).stdout, &["dev-02"]);
}

#[test]
fn a_broken_commit_is_not_pushed_and_a_pushed_one_does_not_stop_the_team() {
    let world = World::local();
    let clone = world.in_workzone("team");
    let broken = world.manifest().replace("next: review", "next: reveiw");
    std::fs::write(clone.join("botminter.yml"), &broken).unwrap();
    assert_has(
        &world.refused(&["hire", "dev"]),
        &["botminter.yml:22: there is no status `reveiw`", "`bm check`"],
    );
    world.git(&clone, &["commit", "--quiet", "--all", "-m", "Break it"]);
    assert_has(&world.refused(&["start"]), &["did you mean `review`?"]);
    assert_ne!(world.manifest(), broken);

    world.git(&clone, &["push", "--quiet"]);
    world.file("story", "Small");
    assert_has(
        &world.work(),
        &[
            "botminter.yml:22",
            "The last good version keeps running.",
            "#1 is closed",
        ],
    );
}

#[test]
fn check_lists_every_problem_with_its_line() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[
        ("roles:", "aprovers: [owner]\nroles:"),
        ("retry_delay", "retry_dealy"),
        ("writes: plan, next: split", "writes: plann, next: split"),
        ("{name: error}", "{name: error, action: advance, close: completed}"),
        ("work/{epic}/plan.md", "../plan.md"),
    ]);
    world.write("profile/roles/clerk/ralph.yml", "hats:\n  a: [\n");
    world.write("profile/invariants/a.md", "---\nchek: make\nforbid: ['a[']\n---\n");
    insta::assert_snapshot!(world.try_bm(&["check", "profile"]).failed().stdout);
    let found: serde_json::Value =
        serde_json::from_str(&world.try_bm(&["check", "profile", "--json"]).failed().stdout).unwrap();
    let message = "unknown key `aprovers`; did you mean `approvers`?";
    assert_eq!(
        found["problems"][0],
        serde_json::json!({"level": "warning", "file": "botminter.yml", "line": 3, "message": message,
            "source": "aprovers: [owner]", "fix": "did you mean `approvers`?"})
    );
}

#[test]
fn a_usage_error_exits_with_2() {
    let world = World::bare(Forge::Local);
    for command in [
        "frobnicate",
        "reject 1",
        "issue comment 1",
        "issue edit 1",
        "explain one",
        "issue new --title A",
    ] {
        let ran = world.try_bm(&command.split(' ').collect::<Vec<_>>());
        assert_eq!((ran.code, ran.stdout.as_str()), (Some(2), ""), "{command}");
    }
}

#[test]
fn a_misspelt_key_is_mentioned_when_the_team_starts() {
    let world = World::with(Forge::Local, &[("verify: true", "verfy: true")]);
    assert_has(&world.work(), &["warning: unknown key `verfy`; did you mean `verify`?"]);
}

#[test]
fn a_file_where_a_folder_is_expected_is_no_trouble() {
    let world = World::local();
    let mine = world.clone_of("team");
    mine.git(&["rm", "--quiet", "-r", "roles"]);
    mine.push(
        "main",
        &[("roles", "A file"), ("skills", "Another"), ("knowledge", "A third")],
    );
    world.file("story", "Small");
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
}

#[test]
fn check_finds_rules_that_would_never_apply() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[("{issue}-notes", "notes")]);
    for path in [
        "projects/ap/invariants/a.md",
        "roles/dev/hats/bilder/knowledge/a.md",
        "roles/deev/PROMPT.md",
    ] {
        world.write(&format!("profile/{path}"), "Words");
    }
    world.write("profile/knowledge/a.md", b"caf\xc3\xa9\n\xe9\n");
    let warnings = world.bm(&["check", "profile/botminter.yml"]).stdout;
    assert_has(
        &warnings,
        &[
            "all write `notes` to one file",
            "no project `ap`",
            "no hat `bilder`",
            "roles/deev:1",
            "a.md:2: warning: this is not UTF-8",
        ],
    );

    for (name, text) in [
        ("a", "---\ncheck: ! grep -r TODO .\n---\n"),
        ("b", "# Title\n---\ncheck: make\n---\n"),
        ("c", "---\nforbid: a/, b/\n---\n"),
    ] {
        world.write(&format!("profile/invariants/{name}.md"), text);
    }
    let errors = world.try_bm(&["check", "profile"]).failed().stdout;
    assert_has(
        &errors,
        &[
            "put the whole value in quotes",
            "only at the very top",
            "write several as `[a/, b/]`",
        ],
    );
}
