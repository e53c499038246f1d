//! What a prose hat finds around it.

use crate::world::{Forge, Ran, World, assert_has, write};

#[test]
fn a_hat_gets_the_layout_the_token_and_the_operators_environment() {
    let world = World::inherited(Forge::fake(), "third", "");
    world.card("eng:arch:design", "");
    world.script(
        "arch_designer",
        r#"{ pwd; cat CLAUDE.md .claude/skills/github-project/SKILL.md; ls -A . .claude
        git -C projects/app branch --show-current; echo "$GH_TOKEN $JIRA_USER ${CLAUDECODE:-unset} $*"; } >"$here/found"
        echo "the token is $GH_TOKEN"
        cd team; echo Design >design.md; git add .; git commit -qm Design; git push -q origin HEAD:main"#,
    );
    Ran::of(
        world
            .bm_command(&["run", "--until-idle"])
            .env("JIRA_USER", "jo")
            .env("CLAUDECODE", "1"),
    )
    .ok();
    assert_has(
        &world.neutral(&world.read("agent/found")),
        &[
            "$WORLD/home/.botminter/workspaces/t/engineer-01\n",
            "- team_repo: acme/team\n- gh_org: acme\n- project_number: 1\n- role: engineer\n<!-- /BM",
            "name: github-project",
            "PROMPT.md\nprojects\nralph.yml\nteam\n",
            "settings.json",
            "\nengineer-01\ntoken-owner jo unset",
            "--setting-sources project,local",
        ],
    );
    assert_has(&world.bm(&["status"]).stdout, &["Sandbox: none for prose hats"]);
    assert_eq!(world.file_at("team", "main", "design.md").as_deref(), Some("Design\n"));
    let runs = std::fs::read_dir(world.in_workzone(".members/engineer-01/runs")).unwrap();
    assert_has(
        &runs
            .map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap())
            .collect::<String>(),
        &["the token is [redacted]"],
    );
}

#[test]
fn the_prompt_has_the_hat_and_no_scanner_with_placeholders_filled_in() {
    let world = World::inherited(Forge::Local, "second", "");
    world.card("dev:implement", "");
    let previewed = world.bm(&["prompt", "1"]).stdout;
    world.work();
    assert_eq!(world.prompt("1", "dev_implementer", 1), previewed);
    insta::assert_snapshot!(previewed);
    let context = std::fs::read_to_string(world.in_workzone("superman-atlas/CLAUDE.md")).unwrap();
    assert_has(&context, &["team/members/superman-atlas/knowledge/"]);
}

#[test]
fn botminters_own_workspace_is_caught_up_and_loses_nothing() {
    let world = World::inherited(Forge::Local, "second", "");
    let home = world.in_workzone("superman-atlas");
    let git = |dir: &str, args: &[&str]| world.git(&world.in_workzone(dir), args);
    write(
        &home.join(".botminter.workspace"),
        "# BotMinter's\nmember: superman-atlas\n",
    );
    write(&home.join("ralph.yml"), "# Edited here\n");
    git("superman-atlas", &["init", "--quiet"]);
    for (repo, folder) in [("team", "team"), ("app", "projects/app")] {
        git(
            "superman-atlas",
            &[
                "-c",
                "protocol.file.allow=always",
                "submodule",
                "add",
                "--quiet",
                &world.url(repo),
                folder,
            ],
        );
        git(
            &format!("superman-atlas/{folder}"),
            &["switch", "--quiet", "--create", "superman-atlas"],
        );
    }
    git(
        "superman-atlas/projects/app",
        &["switch", "--quiet", "--create", "feature/story-1-export"],
    );
    git(
        "superman-atlas/projects/app",
        &["commit", "--quiet", "--allow-empty", "-m", "Not pushed"],
    );
    write(&home.join("projects/app/README.md"), "Not committed");
    world.push_to_team(&[("knowledge/new.md", "# New")]);

    world.card("dev:implement", "");
    assert_eq!(world.new_runs(), ["1 dev_implementer"]);
    assert!(home.join("team/knowledge/new.md").exists());
    assert_eq!(
        git("superman-atlas/projects/app", &["log", "-1", "--format=%s"]),
        "Not pushed"
    );
    assert_eq!(
        git("superman-atlas/projects/app", &["status", "--short"]),
        " M README.md"
    );
    let kept = Ran::of(
        world
            .command("sh")
            .args(["-c", "cat .ralph/copies/ralph.yml.until-*"])
            .current_dir(&home),
    );
    assert_eq!(kept.ok().stdout, "# Edited here\n");
}

#[test]
fn a_first_generation_hat_works_inside_the_project() {
    let world = World::inherited(Forge::Local, "first", "");
    world.card("po:accept", "");
    world.script("po_reviewer", r#"{ pwd; cat README.md CLAUDE.md; ralph tools skill load gh; git status --short; ls .botminter; } >"$here/found""#);
    assert_eq!(world.new_runs(), ["1 po_reviewer"]);
    insta::assert_snapshot!(world.neutral(&world.read("agent/found")), @r"
    $WORLD/home/.botminter/workspaces/t/superman-ada/app
    # App
    Your notes are in `.botminter/team/superman-ada/knowledge/`.
    Use `gh project item-edit`.
    agent
    botminter.yml
    members
    team
    ");
}

#[test]
fn a_project_catches_up_though_the_teams_context_file_covers_its_own() {
    let world = World::inherited(Forge::Local, "first", "");
    world.script(
        "po_reviewer",
        r#"cat new.txt CLAUDE.md >"$here/found"; git status --short >"$here/changed""#,
    );
    for version in ["First", "Second"] {
        world
            .clone_of("app")
            .push("main", &[("CLAUDE.md", version), ("new.txt", version)]);
        world.card("po:accept", "");
        world.work();
        assert_has(&world.read("agent/found"), &[&format!("{version}Your notes are in")]);
        assert_eq!(world.read("agent/changed"), "");
    }
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_guard_puts_prose_hats_in_the_sandbox() {
    let world = World::inherited(Forge::Local, "second", "");
    let shown = ["agent", "app.git"]
        .map(|path| world.path(path).display().to_string())
        .join(", ");
    let remote = world.back_door("team");
    world.edit_manifest(
        "limits:",
        &format!("guard: {{sandbox: required, caches: [{shown}], readable: [{remote}]}}\nlimits:"),
    );
    world.write("home/.ssh/id", "private");
    world.card("dev:implement", "");
    world.script(
        "dev_implementer",
        r#"{ cat ~/.ssh/id || echo hidden; echo "${JIRA_USER:-unset}"; } >"$here/found" 2>/dev/null
        ralph tools memory add 'It is quiet in here'; ralph emit dev.approved"#,
    );
    world.script("qe_verifier", "ralph emit human.interact 'Is it?'");
    Ran::of(world.bm_command(&["run", "--until-idle"]).env("JIRA_USER", "jo")).ok();
    assert_eq!(world.read("agent/found"), "hidden\nunset\n");
    assert_has(&world.prompt("1", "qe_verifier", 1), &["It is quiet in here"]);
}
