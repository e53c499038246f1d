//! What one story costs in runs and prompts in the default profile.

use crate::table::Row;
use crate::world::{Forge, NO_SANDBOX, SCRIPTED, World};

const PROFILE: &str = "agentic-sdlc-minimal";
/// Writes the two sections that the prompt asks for, with a thousand bytes in each.
const FILL: &str = r#"filler=$(yes 'A line of words.' | head -c 1000)
sections=$(grep -o 'It needs these sections.*' "$here/$BM_ISSUE-$BM_HAT-$turn.prompt" | grep -o '## [^`]*')
case $BM_HAT in qe_test_designer | dev_implementer) outcome='done' && echo "$BM_HAT" >>feature.txt ;; *) outcome=approved ;; esac
answer $outcome "$(echo "$sections" | while read -r heading; do printf '%s\n%s\n\n' "$heading" "$filler"; done)""#;

pub fn measure() -> Vec<Row> {
    let world = World::bare(Forge::Local);
    world.bm(&["profiles", "init"]);
    let path = format!("home/.config/botminter/profiles/{PROFILE}/botminter.yml");
    let agent = world.install_agent();
    let scripted = format!(
        "coding_agents:\n  {}",
        SCRIPTED.replace("AGENT", agent.to_str().unwrap())
    );
    let manifest = world
        .read(&path)
        .replace("coding_agents:", &scripted)
        .replace("agent: claude-code", "agent: script");
    world.write(&path, format!("{manifest}{NO_SANDBOX}\n"));
    let project = [
        "--project",
        &world.url("app"),
        "--verify",
        "sh check.sh",
        "--hire",
        "engineer,sentinel",
    ];
    world.bm(&world.init_args(PROFILE, &project));
    for hat in [
        "qe_test_designer",
        "dev_implementer",
        "dev_code_reviewer",
        "qe_verifier",
    ] {
        world.script(hat, FILL);
    }
    // As a story of an epic would have them.
    let text = "A line of words.\n".repeat(120);
    world.push_to_team(&[("projects/app/knowledge/designs/epic-1.md", &format!("# Design\n{text}"))]);
    world.bm(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Export",
        "--body",
        &text[..1000],
    ]);
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
    let runs = world.runs();
    let bytes: usize = runs
        .iter()
        .map(|run| world.prompt("1", &run["1 ".len()..], 1).len())
        .sum();
    let found = format!("{} runs, {:.1} KB of prompt", runs.len(), bytes as f64 / 1000.0);
    vec![Row::new(
        "One story in the default profile",
        found,
        "≤ 4 runs, 40 KB",
        runs.len() <= 4 && bytes <= 40_000,
    )]
}
