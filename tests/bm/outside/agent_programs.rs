//! A story through each real agent program, in the strict sandbox, with a scripted model behind it.

use super::claude_code::{KEEP_TO_THE_MODEL, KEY, refuse_a_network};
use super::scripted_model::ScriptedModel;
use crate::world::{Forge, NO_SANDBOX, Ran, SCRIPTED, World, assert_has};

const CODEX: &str = r#"agent:
    binary: codex
    model: gpt-5.5
    args: [-c, model_provider=mock, -c, "model_providers.mock={name='mock',base_url='ADDRESS/v1',env_key='MODEL_KEY',wire_api='responses'}"]"#;
const OPENCODE: &str = r#"agent:
    binary: opencode
    model: mock/large
    env:
      OPENCODE_DISABLE_MODELS_FETCH: '1'
      OPENCODE_DISABLE_LSP_DOWNLOAD: '1'
      OPENCODE_DISABLE_DEFAULT_PLUGINS: '1'
      OPENCODE_CONFIG_CONTENT: >-
        {"model": "mock/small", "enabled_providers": ["mock"], "provider": {"mock": {"npm": "@ai-sdk/openai-compatible",
        "options": {"baseURL": "ADDRESS/v1", "apiKey": "{env:MODEL_KEY}"}, "models": {"small": {},
        "large": {"cost": {"input": 3, "output": 15}, "limit": {"context": 200000, "output": 8000}}}}}}"#;

struct Trial {
    world: World,
    model: ScriptedModel,
}

impl Trial {
    /// The model has each run make these calls.
    fn new(agent: &str, budget: &str, commands: &[&str]) -> Self {
        refuse_a_network();
        let model = ScriptedModel::with_calls(commands);
        let agent = agent.replace("ADDRESS", &model.url);
        let host = model.url.trim_start_matches("http://");
        let guard = format!(
            "budget: {budget}\nguard: {{profile: strict, repeats: off, hosts: ['{host}'], caches: [WORLD/agent], \
             rules: [{{path: forbidden, action: deny}}]}}"
        );
        let agent = format!("{agent}\n    pass_env: [MODEL_KEY]");
        let world = World::with(Forge::Local, &[(SCRIPTED, &agent), (NO_SANDBOX, &guard)]);
        world.push_to_team(&[(
            "skills/marked/SKILL.md",
            "---\nname: marked\ndescription: Marks.\n---\nBody\n",
        )]);
        world.file("story", "Small");
        Self { world, model }
    }

    fn work(&self, variables: &[(&str, &str)]) -> String {
        let mut run = self.world.bm_command(&["run", "--until-idle"]);
        run.env("MODEL_KEY", KEY)
            .envs(variables.iter().copied())
            .envs(KEEP_TO_THE_MODEL.map(|switch| (switch, "1")));
        Ran::of(&mut run).ok().stderr
    }
}

/// Each run tries a call that a rule denies, and then does its work. `skill` is how the program lists one.
fn story(agent: &str, model: &str, skill: &str, variables: &[(&str, &str)]) -> Trial {
    let work = r#"echo "key=$MODEL_KEY"; sh "$HOME/../agent/agent.sh" </dev/null"#;
    let trial = Trial::new(
        agent,
        "{prices: {default: {input: 1, output: 1}}}",
        &["touch \"$BM_PROJECT_DIR/forbidden\"", work],
    );
    let Trial { world, .. } = &trial;
    world.write(
        "home/.claude/.credentials.json",
        format!(r#"{{"claudeAiOauth": {{"accessToken": "{KEY}", "scopes": ["user:inference"]}}}}"#),
    );
    let variables: Vec<_> = variables
        .iter()
        .map(|(name, value)| (*name, if *value == "ADDRESS" { &trial.model.url } else { *value }))
        .collect();
    let said = trial.work(&variables);
    assert_eq!(world.board(), ["1 done closed"], "{said}{}", world.transcripts());
    assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
    assert_eq!(
        world.remote("app", &["ls-tree", "--name-only", "main"]),
        "README.md\ncheck.sh\nfeature-1.txt"
    );
    let refused = world.audit(&["--refused"]);
    assert_eq!(
        refused
            .iter()
            .filter(|summary| summary.starts_with("refused `shell touch"))
            .count(),
        2,
        "{refused:?}"
    );
    assert!(
        world
            .of_runs("1", "cost")
            .iter()
            .all(|cost| cost["usd"].as_f64() > Some(0.0) && cost["output_tokens"].as_u64() > Some(0))
    );
    assert!(world.transcripts().contains("key=[redacted]") && !world.transcripts().contains(KEY));

    let last = trial.model.requests().pop().unwrap();
    assert_eq!(
        (last.key.as_str(), last.model.contains(model)),
        (KEY, true),
        "{}",
        last.model
    );
    assert_has(
        &last.whole,
        &["Review it.", skill, "The team's guard refused this call"],
    );
    trial
}

#[test]
#[ignore = "needs Claude Code and bubblewrap, in a network namespace that has only loopback"]
fn claude_code_works_a_story_on_its_login() {
    story(
        "agent:\n    binary: claude\n    model: haiku",
        "haiku",
        "bm:marked",
        &[("ANTHROPIC_BASE_URL", "ADDRESS")],
    );
}

#[test]
#[ignore = "needs Codex and bubblewrap, in a network namespace that has only loopback"]
fn codex_works_a_story() {
    let trial = story(CODEX, "gpt-5.5", "- marked: ", &[]);
    assert_eq!(trial.world.of_runs("1", "cost")[0]["input_tokens"], 300);
}

#[test]
#[ignore = "needs OpenCode and bubblewrap, in a network namespace that has only loopback"]
fn opencode_works_a_story_by_acp() {
    story(OPENCODE, "large", "<name>marked</name>", &[]);
}

#[test]
#[ignore = "needs Claude Code, Codex and bubblewrap, in a network namespace that has only loopback"]
fn a_run_that_would_never_end_stops_at_its_cap() {
    for agent in [
        "agent:\n    binary: claude\n    env: {ANTHROPIC_BASE_URL: 'ADDRESS'}",
        CODEX,
    ] {
        let trial = Trial::new(
            agent,
            "{run: 0.002, prices: {default: {input: 1, output: 1}}}",
            &["sleep 0.5"; 200],
        );
        trial.work(&[("ANTHROPIC_API_KEY", KEY)]);
        assert_eq!(trial.world.of_runs("1", "result"), ["over budget"], "{agent}");
        assert!(trial.model.requests().len() < 200);
        assert_has(&trial.world.last_comment("1"), &["`/bm budget run "]);
    }
}
