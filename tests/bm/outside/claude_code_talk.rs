//! Messages and chats with the real Claude Code, and a scripted model behind it.

use std::process::Command;

use super::claude_code::{KEEP_TO_THE_MODEL, KEY, refuse_a_network};
use super::scripted_model::ScriptedModel;
use crate::world::{Forge, Ran, Running, SCRIPTED, World, assert_has, wait_until};

fn with_model(world: &World, model: &ScriptedModel, args: &[&str]) -> Command {
    std::fs::create_dir_all(world.path("tmp")).unwrap();
    let mut bm = world.bm_command(args);
    bm.env("ANTHROPIC_BASE_URL", &model.url)
        .env("ANTHROPIC_API_KEY", KEY)
        .env("CLAUDE_CODE_MAX_RETRIES", "0");
    bm.env("TMPDIR", world.path("tmp"))
        .envs(KEEP_TO_THE_MODEL.map(|switch| (switch, "1")));
    bm
}

#[test]
#[ignore = "needs Claude Code, in a network namespace that has only loopback"]
fn a_message_reaches_the_running_agent() {
    refuse_a_network();
    let world = World::with(
        Forge::Local,
        &[(SCRIPTED, "claude: {binary: claude, args: [--settings, '{}']}")],
    );
    // The builder's command works and prints much. The reviewer's fails, which Claude Code tells to another hook.
    let pause = r#"touch "$here/$BM_HAT.began"; until [ -e "$here/$BM_HAT.told" ]; do sleep 0.05; done"#;
    world.script("builder", &format!("as_usual; {pause}; seq 5000"));
    world.script("reviewer", &format!("as_usual; {pause}; exit 1"));
    let model = ScriptedModel::start(&format!(
        "cd /; sh '{}' </dev/null",
        world.path("agent/agent.sh").display()
    ));
    // Neither program is on PATH, and `bm` has no `bm-agent` beside it.
    let bm = world.path("it's here/bm");
    std::fs::create_dir(world.path("it's here")).unwrap();
    std::fs::copy(env!("CARGO_BIN_EXE_bm"), &bm).unwrap();
    let usual = with_model(&world, &model, &[]);
    let mut run = world.command(bm.to_str().unwrap());
    run.args(["run", "--until-idle"])
        .envs(usual.get_envs().filter_map(|(name, value)| Some((name, value?))));

    world.file("story", "Small");
    let member = Running::start(&mut run);
    for hat in ["builder", "reviewer"] {
        wait_until("the command runs", || {
            world.path(&format!("agent/{hat}.began")).exists()
        });
        assert_has(
            &world.bm(&["tell", "dev-01", &format!("A word for the {hat}")]).stdout,
            &["is at work"],
        );
        world.write(&format!("agent/{hat}.told"), "");
    }
    member.finish().ok();

    assert_eq!(world.board(), ["1 done closed"]);
    let heard = |words: &str| {
        model
            .requests()
            .iter()
            .map(|request| request.prompt.matches(words).count())
            .collect::<Vec<_>>()
    };
    assert_eq!(heard("A word for the builder"), [0, 1, 1, 1]);
    assert_eq!(heard("A word for the reviewer"), [0, 0, 0, 1]);
}

#[test]
#[ignore = "needs Claude Code, in a network namespace that has only loopback"]
fn a_message_after_the_last_tool_call_keeps_the_agent_going() {
    refuse_a_network();
    let world = World::with(Forge::Local, &[(SCRIPTED, "claude: {binary: claude}")]);
    let model = ScriptedModel::start(&format!("sh '{}' </dev/null", world.path("agent/agent.sh").display()));
    let mut tell = world.bm_command(&["tell", "dev-01", "One more thing"]);
    model.before_reply(2, move || drop(Ran::of(&mut tell).ok()));
    world.file("epic", "Export");
    Ran::of(&mut with_model(&world, &model, &["run", "--until-idle"])).ok();

    assert_eq!(world.board(), ["1 design-gate"]);
    let heard: Vec<_> = model
        .requests()
        .iter()
        .map(|request| request.prompt.contains("One more thing"))
        .collect();
    assert_eq!(heard, [false, false, true]);
}

#[test]
#[ignore = "needs Claude Code, in a network namespace that has only loopback"]
fn claude_code_takes_the_system_prompt_of_a_conversation() {
    refuse_a_network();
    let world = World::with(
        Forge::Local,
        &[(SCRIPTED, "claude: {binary: claude, args: [--print, Hello]}")],
    );
    let model = ScriptedModel::start("cat team/botminter.yml");
    Ran::of(&mut with_model(&world, &model, &["chat", "dev-01", "--hat", "builder"])).ok();
    let last = model.requests().pop().unwrap();
    assert_has(&last.system, &["You are dev-01", "# Your hat: builder"]);
    assert_has(&last.output.unwrap(), &["name: small"]);
    Ran::of(&mut with_model(&world, &model, &["minty", "-t", "t"])).ok();
    assert_has(&model.requests().pop().unwrap().system, &["You are Minty", "about `t`"]);
}
