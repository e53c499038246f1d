//! `bm chat`, `bm minty` and `bm knowledge`, with a stand-in that records how it was started.

use std::fs;
use std::process::Command;

use crate::world::{Forge, Ran, World, assert_has, write, write_script};

const RECORDER: &str = r#"seen=$(dirname "$0")/../seen
mkdir -p "$seen"
echo "$*" >"$seen/args"
pwd -P >"$seen/dir"
env >"$seen/env"
command -v bm >"$seen/bm"
for last; do :; done
cp "$last" "$seen/prompt"
exit "${ENDING:-0}""#;

/// `bm`, with the stand-in as `claude`.
fn talk(world: &World, args: &[&str]) -> Command {
    write_script(&world.path("bin/claude"), RECORDER);
    let mut command = world.bm_command(args);
    command.env(
        "PATH",
        format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap()),
    );
    command
}

fn seen(world: &World, what: &str) -> String {
    world.neutral(world.read(&format!("seen/{what}")).trim_end())
}

/// The small team, whose scripted agent can also be talked to.
fn talkative_world() -> World {
    let world = World::with(
        Forge::Local,
        &[("agent_dir: .agent", "system_prompt_flag: --system, env: {TONE: dry}")],
    );
    let script = world.read("agent/agent.sh");
    world.write(
        "agent/agent.sh",
        format!("if [ \"${{1:-}}\" = --system ]; then\n{RECORDER}\nfi\n{script}"),
    );
    world
}

#[test]
fn a_chat_keeps_its_edits_and_leaves_a_running_member_alone() {
    let world = talkative_world();
    world.push_to_team(&[
        ("members/dev-01/PROMPT.md", "Be brief."),
        ("projects/app/invariants/tidy.md", "Leave it tidy."),
        ("members/dev-01/hats/builder/knowledge/make.md", "# Before building"),
        ("skills/draw/SKILL.md", "---\ndescription: Draws\n---\n"),
    ]);
    world.script("builder", "as_usual; hold");
    world.file("story", "Small");
    let member = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    world.bm(&["tell", "dev-01", "For the next run"]);

    let chatted = Ran::of(
        world
            .bm_command(&["chat", "dev-01"])
            .env("ENDING", "7")
            .env("CLAUDECODE", "1"),
    );
    assert_eq!(chatted.code, Some(7), "{chatted:?}");
    let dir = world.in_workzone(".chats/dev-01");
    assert_eq!(seen(&world, "dir"), world.neutral(dir.to_str().unwrap()));
    assert_has(&seen(&world, "env"), &["TONE=dry", "BM_TEAM_NAME=t"]);
    assert!(!seen(&world, "env").contains("CLAUDECODE") && seen(&world, "bm").ends_with("/bm"));
    assert_eq!(
        world.read("seen/prompt"),
        world.bm(&["chat", "dev-01", "--render-system-prompt"]).stdout
    );
    insta::assert_snapshot!(seen(&world, "prompt"));

    write(&dir.join("projects/app/README.md"), "Mine");
    write(&dir.join("team/knowledge/new.md"), "# Mine too");
    world.release();
    member.finish().ok();
    assert_eq!(world.board(), ["1 done closed"]);
    assert_eq!(world.file_at("app", "main", "README.md").unwrap(), "# App\n");
    assert_has(&world.prompt("1", "reviewer", 1), &["For the next run"]);

    let said = world.bm(&["chat", "dev-01", "--hat", "builder"]).stderr;
    assert_has(&said, &["app is not up to date: it has uncommitted edits"]);
    assert_eq!(fs::read_to_string(dir.join("projects/app/README.md")).unwrap(), "Mine");
    assert!(world.in_workzone("team/knowledge/new.md").exists());
    let prompt = seen(&world, "prompt");
    assert_has(
        &prompt,
        &["# Your hat: builder\n\nBuild it.", "Before building", "Mine too"],
    );
    assert!(!prompt.contains("Review it."));

    world.git(&dir.join("projects/app"), &["commit", "--quiet", "-am", "Mine"]);
    world.bm(&["chat", "dev-01"]);
    assert!(dir.join("projects/app/feature-1.txt").exists());
    assert_eq!(
        world.json(&["chat", "dev-01", "--hat", "builder", "--render-system-prompt"])["hat"],
        "builder"
    );
    world.bm(&["fire", "dev-01"]);
    assert_eq!(fs::read_to_string(dir.join("projects/app/README.md")).unwrap(), "Mine");
}

#[test]
fn a_chat_that_cannot_start_says_why_and_makes_nothing() {
    let world = World::local();
    assert_has(&world.refused(&["chat", "dev-02"]), &["no member `dev-02`", "`dev-01`"]);
    assert_has(
        &world.refused(&["chat", "dev-01", "--hat", "cook"]),
        &["no hat `cook`", "`builder`"],
    );
    assert_has(
        &world.refused(&["chat", "dev-01"]),
        &["how to give `sh` a system prompt", "`system_prompt_flag`"],
    );
    assert_has(&world.refused(&["minty", "-t", "other"]), &["no team `other`"]);
    assert_eq!(world.try_bm(&["chat", "dev-01", "--json"]).code, Some(2));
    world.bm(&["chat", "dev-01", "--render-system-prompt"]);
    assert!(!world.in_workzone(".chats").exists() && !world.path("home/.config/botminter/minty").exists());
}

#[test]
fn knowledge_opens_a_conversation_in_the_operators_clone() {
    let world = talkative_world();
    world.bm(&["knowledge", "--scope", "member-project"]);
    assert_eq!(seen(&world, "dir"), "$WORLD/home/.botminter/workspaces/t/team");
    let prompt = seen(&world, "prompt");
    assert!(prompt.starts_with("# Keep a team's knowledge"), "{prompt}");
    assert_has(
        &prompt,
        &[
            "Projects: `app`",
            "Members: `dev-01`",
            "the `member-project` scope only",
        ],
    );
    assert_eq!(world.git(&world.in_workzone("team"), &["status", "--porcelain"]), "");
}

#[test]
fn minty_needs_no_team_and_keeps_edits_to_its_files() {
    let world = World::bare(Forge::Local);
    let minty = "home/.config/botminter/minty";
    Ran::of(&mut talk(&world, &["minty"])).ok();
    assert_eq!(seen(&world, "dir"), "$WORLD");
    assert_has(
        &seen(&world, "args"),
        &[&format!("Read(/$WORLD/{minty}/**) --append-system-prompt-file $WORLD/")],
    );
    let skill = format!("- `$WORLD/{minty}/skills/unstick/SKILL.md`: Use when");
    assert_has(
        &seen(&world, "prompt"),
        &["You are Minty", &skill, "No team is set up here"],
    );
    assert!(!world.path("home/.botminter").exists());

    world.write(&format!("{minty}/prompt.md"), "You are Pepper.");
    // As an older `bm` would have left it: this is the fingerprint of an empty file.
    world.write(&format!("{minty}/skills/unstick/SKILL.md"), "");
    world.write(
        &format!("{minty}/.extracted.json"),
        r#"{"skills/unstick/SKILL.md": "cbf29ce484222325"}"#,
    );
    world.write(&format!("{minty}/skills/mine/SKILL.md"), "# My own");
    world.bm(&["init", "--non-interactive", "--team-name", "t", "--hire", "engineer"]);
    assert!(world.in_workzone("team/skills/find-root-cause").exists());
    assert!(!world.in_workzone("team/skills/minty").exists());
    write(&world.in_workzone("team/members/engineer-01/ralph.yml"), "hats: [");
    Ran::of(&mut talk(&world, &["minty", "-t", "t"])).ok();
    assert_has(
        &seen(&world, "prompt"),
        &["You are Pepper.", &skill, "My own", "about `t`", "workspaces/t/team`"],
    );
    assert_has(&seen(&world, "env"), &["BM_TEAM_NAME=t"]);

    world.bm(&["profiles", "init", "--force"]);
    assert_has(&world.read(&format!("{minty}/prompt.md")), &["You are Minty"]);
    assert_eq!(world.read(&format!("{minty}/.replaced/prompt.md")), "You are Pepper.");

    world.write(
        "home/.config/botminter/profiles/a/botminter.yml",
        "name: a\ncoding_agents: {c: {binary: ./claude}}",
    );
    assert_has(&world.refused(&["minty"]), &["profiles/a/./claude` does not exist"]);
}

#[test]
fn every_command_and_flag_that_minty_is_taught_exists() {
    let world = World::bare(Forge::Local);
    let files = walkdir::WalkDir::new(concat!(env!("CARGO_MANIFEST_DIR"), "/skills/minty"))
        .into_iter()
        .flatten();
    let text: String = files.filter_map(|file| fs::read_to_string(file.path()).ok()).collect();
    let mut commands: Vec<_> = text.split('`').filter_map(|span| span.strip_prefix("bm ")).collect();
    commands.sort_unstable();
    commands.dedup();
    assert!(commands.len() > 20, "{commands:?}");
    for command in commands.into_iter().filter(|command| !command.starts_with("help")) {
        let words = command.split_whitespace();
        let names = words
            .clone()
            .take_while(|word| word.chars().all(|c| c.is_ascii_lowercase()));
        let help = world.bm(&["help"].into_iter().chain(names).collect::<Vec<_>>()).stdout;
        assert_has(&help, &words.filter(|word| word.starts_with('-')).collect::<Vec<_>>());
    }
}
