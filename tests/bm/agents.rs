//! Choosing an agent and a model, the Agent Client Protocol, and a project's `setup` and `cleanup`.

use serde_json::json;

use crate::world::{Forge, SCRIPTED, World, assert_has};

const TWO_AGENTS: &str = "\
  script: {protocol: command, binary: sh, args: ['AGENT'], model: usual, fallback: spare, context_file: A.md, agent_dir: .a}
  spare: {protocol: command, binary: sh, args: ['AGENT'], pass_env: [USER_NOTE], context_file: B.md, agent_dir: .b}
default_coding_agent: script";

fn used(world: &World, issue: &str) -> Vec<String> {
    let pairs = world
        .of_runs(issue, "agent")
        .into_iter()
        .zip(world.of_runs(issue, "model"));
    pairs
        .map(|(agent, model)| format!("{} {}", agent.as_str().unwrap(), model.as_str().unwrap_or("-")))
        .collect()
}

#[test]
fn the_narrowest_choice_of_agent_and_model_wins() {
    let world = World::with(Forge::Local, &[(SCRIPTED, TWO_AGENTS)]);
    world.add_to_hat("reviewer", "coding_agent: spare");
    world.push_to_team(&[
        ("members/dev-01/botminter.yml", "model: the-members"),
        ("members/dev-01/A.md", "Written for the first agent."),
        ("skills/tidy/SKILL.md", "---\nname: tidy\ndescription: Tidies.\n---\n"),
    ]);
    world.script(
        "reviewer",
        r#"echo "${BM_MODEL:-} ${USER_NOTE:-} $(ls ../../.b/skills/tidy)" >>"$here/seen"; as_usual"#,
    );
    let plain = world.file("story", "Plain");
    world.bm(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Labelled",
        "--agent",
        "spare",
        "--model",
        "vendor/m:1",
    ]);
    crate::world::Ran::of(world.bm_command(&["run", "--until-idle"]).env("USER_NOTE", "passed")).ok();

    assert_eq!(used(&world, &plain), ["script the-members", "spare -"]);
    assert_eq!(used(&world, "2"), ["spare vendor/m:1"; 2]);
    assert_eq!(
        world.read("agent/seen"),
        " passed SKILL.md\nvendor/m:1 passed SKILL.md\n"
    );
    assert_has(&world.prompt(&plain, "reviewer", 1), &["Written for the first agent."]);
    assert_eq!(
        world.remote("app", &["ls-tree", "--name-only", "main"]),
        "README.md\ncheck.sh\nfeature-1.txt\nfeature-2.txt"
    );
    assert_has(
        &world.refused(&["issue", "edit", "2", "--agent", "hal"]),
        &["no coding agent `hal`", "`spare`"],
    );
    assert_has(
        &world.refused(&["issue", "edit", "2", "--model=--evil"]),
        &["not a valid model name"],
    );
}

#[test]
fn stories_get_their_epics_agent() {
    let world = World::with(Forge::fake(), &[(SCRIPTED, TWO_AGENTS)]);
    let epic = world.file("epic", "Large");
    world.bm(&["issue", "edit", &epic, "--agent", "spare", "--model", "large"]);
    world.work();
    world.approve(&epic);
    assert_eq!(used(&world, "2"), ["spare large"; 2]);
}

#[test]
fn the_fallback_works_while_an_agent_is_paused() {
    let world = World::with(
        Forge::Local,
        &[
            (SCRIPTED, TWO_AGENTS),
            ("retry_delay: 0s", "attempts: 1, retry_delay: 1h"),
        ],
    );
    world.script(
        "builder",
        r#"if [ -n "${BM_MODEL:-}" ]; then echo '{"reason": "Out of quota"}'; exit 75; fi; as_usual"#,
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.status(&story), used(&world, &story)),
        ("done".into(), vec!["spare -".to_owned(); 2])
    );
    assert_has(
        &world.bm(&["status"]).stdout,
        &["Paused until ", "Out of quota (script)"],
    );
}

#[test]
fn a_choice_that_names_nothing_is_an_error_with_its_line() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[("agent_dir", "fallback: scrip, pass_env: [GH_TOKEN], agent_dir")]);
    world.write(
        "profile/roles/dev/ralph.yml",
        "hats:\n  all: {triggers: ['*'], coding_agent: scrpt, permissions: admin}",
    );
    assert_has(
        &world.try_bm(&["check", "profile"]).failed().stdout,
        &[
            "no other `scrip`",
            "remove `GH_TOKEN`",
            "ralph.yml:2: ",
            "has no `scrpt`",
            "`issues-write`",
        ],
    );
}

/// Asks to run one command, says a secret in two pieces, and does the hat's work in its last turn.
const ACP_AGENT: &str = r#"
here=$(dirname "$0")
next() { read -r line; echo "$line" >>"$here/heard"; }
reply() { printf '{"jsonrpc": "2.0", "id": %s, "result": %s}\n' "$1" "$2"; }
update() { printf '{"jsonrpc": "2.0", "method": "session/update", "params": {"update": %s}}\n' "$1"; }
say() { update "{\"sessionUpdate\": \"agent_message_chunk\", \"content\": {\"text\": \"$1\"}}"; }
next; reply 1 '{"protocolVersion": 1}'
next; reply 2 '{"sessionId": "s"}'
next; reply 3 '{}'
next; prompt=$line
update '{"sessionUpdate": "tool_call", "toolCallId": "c", "kind": "execute", "rawInput": {"command": "sudo id"}}'
echo '{"id": "ask", "method": "session/request_permission", "params": {"toolCall": {"toolCallId": "c"}, "options": [
      {"optionId": "always", "kind": "allow_always"}, {"optionId": "yes", "kind": "allow_once"},
      {"optionId": "no", "kind": "reject_once"}]}}' | tr -d '\n'; echo
next
echo '{"id": "file", "method": "fs/read_text_file", "params": {"path": "/etc/hostname"}}'
next; reply 4 '{"stopReason": "end_turn", "usage": {"inputTokens": 10, "outputTokens": 1}}'
next; echo "$prompt" | sh "$here/agent.sh"
say 'The key is sk-du'; update '{"sessionUpdate": "plan"}'; say 'mmy-123.'
update '{"sessionUpdate": "usage_update", "cost": {"amount": 0.25, "currency": "USD"}}'
reply 5 '{"stopReason": "end_turn", "usage": {"inputTokens": 20, "outputTokens": 2}}'
cat
"#;

#[test]
fn an_acp_agent_is_given_its_model_refused_a_call_and_told_why() {
    let agent =
        "acp: {protocol: acp, binary: sh, args: [WORLD/agent/acp.sh], model: m, env: {MODEL_KEY: sk-dummy-123}}";
    let world = World::with(Forge::Local, &[(SCRIPTED, agent)]);
    world.write("agent/acp.sh", ACP_AGENT);
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(world.status(&story), "done");
    assert_has(
        &world.read("agent/heard"),
        &[
            r#""modelId":"m""#,
            "Build it.",
            r#""optionId":"no""#,
            "-32601",
            "agents do not act as another user",
        ],
    );
    let cost = &world.of_runs(&story, "cost")[0];
    assert_eq!((&cost["input_tokens"], &cost["usd"]), (&json!(30), &json!(0.25)));
    assert!(world.transcripts().contains("[redacted].") && !world.transcripts().contains("mmy-123"));
}

#[test]
fn a_program_that_does_not_speak_acp_fails_with_what_it_said() {
    let agent = "acp: {protocol: acp, binary: sh, args: [-c, 'echo unknown option; echo [1]; exit 3']}";
    let world = World::with(
        Forge::Local,
        &[(SCRIPTED, agent), ("retry_delay", "attempts: 1, retry_delay")],
    );
    let story = world.file("story", "Small");
    world.work();
    assert_has(
        &world.last_comment(&story),
        &["exited with 3 without giving a result", "unknown option"],
    );
}

fn with_commands(commands: &str) -> World {
    let world = World::local();
    world.edit_manifest("    verify:", &format!("{commands}\n    verify:"));
    world
}

#[test]
fn setup_and_cleanup_surround_each_step_and_leave_nothing_in_a_commit() {
    let log = r#""$HOME/log""#;
    let world = with_commands(&format!(
        "    setup: ['echo \"setup ${{BM_HAT:-merge}}\" >>{log}; echo made | tee generated.txt >lock']\n    \
         cleanup: ['exit 1', 'echo cleanup >>{log}']"
    ));
    world.script("builder", "cp generated.txt copy.txt; echo mine >>lock; as_usual");
    let story = world.file("story", "Small");
    assert_has(&world.work(), &["has a cleanup command that exited with 1"]);
    assert_eq!(world.status(&story), "done");
    assert_eq!(
        world.read("home/log"),
        "setup builder\ncleanup\nsetup reviewer\ncleanup\nsetup merge\ncleanup\n"
    );
    assert_eq!(
        world.remote("app", &["ls-tree", "--name-only", "main"]),
        "README.md\ncheck.sh\ncopy.txt\nfeature-1.txt\nlock"
    );
}

#[test]
fn a_failed_setup_starts_no_agent_unless_that_could_repair_it() {
    let world = with_commands("    setup: ['test ! -e typo || { echo No such package; false; }']");
    world.script(
        "builder",
        "if [ $turn = 1 ]; then touch typo; else rm typo; fi; as_usual",
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.status(&story), world.runs()),
        ("error".into(), vec!["1 builder".to_owned()])
    );
    assert_has(&world.last_comment(&story), &["The setup command", "No such package"]);

    world.bm(&["issue", "move", &story, "build"]);
    world.work();
    assert_has(
        &world.prompt(&story, "builder", 2),
        &["# The project's set-up failed", "No such package"],
    );
    assert_eq!(world.status(&story), "done");
}
