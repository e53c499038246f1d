//! Each built-in profile from request to merge, with real git and a scripted agent. The default one is in `demo.rs`.

use crate::world::{Forge, NO_SANDBOX, SCRIPTED, World, assert_has};

const CLAUDE: &str =
    "claude-code: {display_name: Claude Code, binary: claude, context_file: CLAUDE.md, agent_dir: .claude}";

/// Writes the sections that the prompt asks for, and answers for the ids that it lists.
const FILL: &str = r#"prompt="$here/$BM_ISSUE-$BM_HAT-$turn.prompt"
fill() {
    sections=$(grep -o 'It needs these sections.*' "$prompt" | grep -o '## [^`]*' | sed 's/$/\\nSeen.\\n/' | tr -d '\n')
    ids=$(grep -o 'starts with it: .*' "$prompt" | grep -oE '[A-Z]+-?[0-9]+' | sed 's/.*/| & | PASS |\\n/' | tr -d '\n')
    answer "$1" "$sections$ids${2:-}"
}
"#;
const CRITERIA: &str = r"fill done '\n## Acceptance criteria\n- AC1: A header\n- AC2: A row for each order'";
const BUILD: &str = r#"echo "Turn $turn" >"feature-$BM_ISSUE.txt"; fill done"#;

fn team(forge: Forge, profile: &str, flags: &[&str], scripts: &[(&str, &str)]) -> World {
    let world = World::bare(forge);
    world.bm(&["profiles", "init"]);
    let path = format!("home/.config/botminter/profiles/{profile}/botminter.yml");
    let agent = world.install_agent();
    let manifest = world
        .read(&path)
        .replace(CLAUDE, &SCRIPTED.replace("AGENT", agent.to_str().unwrap()))
        .replace("agent: claude-code", "agent: script");
    world.write(
        &path,
        format!("{manifest}{NO_SANDBOX}\napprovers: [owner]\nlimits: {{poll: 1s, retry_delay: 0s}}\n"),
    );
    let url = world.url("app");
    let project = if flags.contains(&"--repo") {
        &[][..]
    } else {
        &["--project", &url]
    };
    let init = [
        "init",
        "--non-interactive",
        "--team-name",
        "t",
        "--profile",
        profile,
        "--verify",
        "sh check.sh",
    ];
    world.bm(&[&init[..], project, flags].concat());
    for (hats, script) in scripts {
        for hat in hats.split(' ') {
            world.script(hat, &format!("{FILL}{script}"));
        }
    }
    world
}

#[test]
fn scrum_follows_each_criterion_from_requirement_to_acceptance() {
    let story = r"## S1: Export\n### Acceptance criteria\n- AC1: A header\n";
    let scripts = [
        ("backlog as_built docs", "fill done"),
        ("requirements", CRITERIA),
        (
            "designer",
            r"fill done '\n### Option 1: A file\nSimple.\n### Option 2: A stream\nLean.'",
        ),
        (
            "design_reviewer code_reviewer security_reviewer docs_reviewer",
            "fill approved",
        ),
        (
            "planner",
            &format!("[ $turn = 1 ] && answer done '{story}' || answer done '{story}- AC2: A row'"),
        ),
        (
            "test_designer",
            r"[ $turn = 1 ] && answer done '## Cases\n- AC2: two orders' || fill done",
        ),
        ("implementer", BUILD),
        (
            "verifier",
            r"[ $BM_ISSUE$turn = 21 ] && fill approved '| AC2 | FAIL |' || fill approved",
        ),
    ];
    let roles = "human-assistant,analyst,architect,developer,qe,reviewer,security,chief-of-staff";
    let world = team(Forge::Local, "scrum", &["--hire", roles], &scripts);
    assert_eq!(world.json(&["check"])["problems"], serde_json::json!([]));
    world.file("epic", "Export");
    world.work();
    world.approve("1");
    assert_has(
        &world.last_comment("1"),
        &["1. A file\n2. A stream", "Reply `Option 2`"],
    );
    assert_has(
        &world.refused(&["approve", "1", "--option", "3"]),
        &["offers 2 options"],
    );
    world.bm(&["approve", "1", "--option", "2"]);
    world.work();
    assert_has(
        &world.prompt("1", "planner", 2),
        &["owner chose option 2: A stream", "it leaves `AC2` uncovered"],
    );
    world.approve("1");
    assert_has(&world.prompt("2", "test_designer", 2), &["it leaves `AC1` uncovered"]);
    assert_has(&world.prompt("2", "verifier", 2), &["it says that AC2 fails"]);
    assert_eq!(
        world.runs().iter().rev().take(4).collect::<Vec<_>>(),
        ["1 docs_reviewer", "1 docs", "1 as_built", "1 verifier"]
    );
    world.approve("1");
    assert_eq!(world.board(), ["1 done closed", "2 done closed"]);
    assert!(world.file_at("app", "main", "feature-2.txt").is_some());
    assert!(
        world
            .file_at("team", "main", "projects/app/epics/1/stories/2/security-review.md")
            .is_some()
    );
}

#[test]
fn spec_driven_merges_each_change_into_the_living_specs_and_overwrites_none() {
    const SPEC: &str = "projects/app/knowledge/specs/export.md";
    let specify = r"case $BM_ISSUE$turn in
        11) answer done '## Added requirements\n### EXPORT-3: Dates\nISO.\n## Removed requirements\n### EXPORT-2: Tabs\nUnused.' ;;
        21) answer done '## Added requirements\n### EXPORT-3: Totals\nLast.' ;;
        *) answer done '## Added requirements\n### EXPORT-4: Totals\nLast.\n## Modified requirements\n### EXPORT-1: Header\nIn capitals.' ;; esac";
    let scripts = [
        ("explorer proposer designer task_planner", "fill done"),
        ("spec_writer", specify),
        ("implementer", BUILD),
        ("verifier", "fill approved"),
    ];
    let world = team(Forge::Local, "spec-driven", &["--hire", "engineer"], &scripts);
    world.push_to_team(&[(
        SPEC,
        "# Export\n\n## EXPORT-1: Header\n\nOne line.\n\n## EXPORT-2: Tabs\n\nBetween cells.\n",
    )]);
    let both = [world.file("change", "Dates"), world.file("change", "Totals")];
    world.work();
    for _gate in ["proposal", "plan"] {
        for issue in &both {
            world.bm(&["approve", issue]);
        }
        world.work();
    }
    assert_eq!(world.board(), ["1 done closed", "2 human:reconciled"]);
    assert_has(
        &world.prompt("2", "spec_writer", 2),
        &["EXPORT-3 has changed in `export.md`", "with these files: `export.md`"],
    );
    world.approve("2");
    assert_eq!(
        world.file_at("team", "main", SPEC).unwrap(),
        "# Export\n\n## EXPORT-1: Header\n\nIn capitals.\n\n## EXPORT-3: Dates\n\nISO.\n\n## EXPORT-4: Totals\n\nLast.\n"
    );
    assert_has(
        &world
            .file_at("team", "main", "projects/app/changes/1/verification.md")
            .unwrap(),
        &["| EXPORT-2 | PASS |"],
    );
}

#[test]
fn maintainer_triages_explores_and_builds_in_the_projects_own_repository() {
    let scripts = [
        ("triager", r"fill done '## Labels\nenhancement\n## Duplicate of\n#1'"),
        (
            "explorer",
            &format!("[ $turn = 1 ] && answer questions 'For whom?' || {CRITERIA}"),
        ),
        ("guardrails architect", "fill done"),
        ("executor", BUILD),
        ("reviewer", "fill rejected"),
    ];
    let world = team(
        Forge::fake(),
        "maintainer",
        &["--repo", "acme/app", "--hire", "maintainer"],
        &scripts,
    );
    let app = world.github().repo("acme/app");
    app.close_issue(app.open_issue("stranger", "Export", "", &[]), "COMPLETED");
    let issue = app.open_issue("stranger", "Export orders", "Please.", &[]);
    world.work();
    assert_eq!(
        (world.status("2"), app.issue(issue).labels),
        ("triaged".to_owned(), vec!["enhancement".to_owned()])
    );
    assert_has(&world.last_comment("2"), &["may be a duplicate of #1"]);

    app.comment("stranger", issue, "/bm build");
    for said in ["/bm explore", "For admins", "Approved", "/bm build\n\nKeep it small."] {
        app.comment("owner", issue, said);
        world.work();
    }
    let hats = "triager explorer explorer guardrails architect executor reviewer executor reviewer executor reviewer";
    assert_eq!(
        (world.runs().join(" ").replace("2 ", ""), world.status("2")),
        (hats.to_owned(), "human:pull-request".to_owned())
    );
    assert_has(
        &world.prompt("2", "executor", 1),
        &["AC2: A row for each order", "Keep it small."],
    );

    world.approve("2");
    assert_eq!(
        (app.pulls().len(), world.file_at("app", "main", "feature-2.txt")),
        (1, Some("Turn 3\n".to_owned()))
    );
    assert_eq!(
        (world.status("2"), world.file_at("app", "main", "handoffs/2/request.md")),
        ("done".to_owned(), None)
    );
}

#[test]
fn maintainer_reports_on_the_week_from_a_plain_repository() {
    let world = team(
        Forge::Local,
        "maintainer",
        &["--hire", "maintainer"],
        &[("reporter", "fill done")],
    );
    world.bm(&[
        "issue",
        "new",
        "--type",
        "report",
        "--title",
        "Health",
        "--status",
        "health:activity",
    ]);
    world.work();
    assert_has(&world.prompt("1", "reporter", 1), &["Start the team", "# What is open"]);
    assert_has(&world.last_comment("1"), &["Seen."]);
}
