//! `bm demo` with the real Claude Code as the agent, and a scripted model behind it.

use std::fs;

use serde_json::Value;

use super::demo_epic::{self, ISSUES, REJECTION, RUNS};
use super::scripted_model::{self, Request, ScriptedModel};
use crate::world::{Forge, Ran, World, assert_has};

pub const KEY: &str = "sk-ant-dummy-for-the-scripted-model";
const HATS: &str = include_str!("../../../profiles/agentic-sdlc-minimal/roles/engineer/ralph.yml");
const REPLIES_PER_RUN: u64 = 2;
pub const KEEP_TO_THE_MODEL: [&str; 4] = [
    "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC",
    "DISABLE_TELEMETRY",
    "DISABLE_AUTOUPDATER",
    "DISABLE_ERROR_REPORTING",
];
/// Every new namespace gets these, unconfigured, when their kernel modules are loaded.
const IDLE_TUNNELS: [&str; 9] = [
    "tunl0", "sit0", "gre0", "gretap0", "erspan0", "ip_vti0", "ip6_vti0", "ip6tnl0", "ip6gre0",
];

#[test]
#[ignore = "needs Claude Code, in a network namespace that has only loopback"]
fn claude_code_finishes_the_epic() {
    refuse_a_network();
    let world = World::bare(Forge::Local);
    // The key is printed so that the transcripts have something to hide.
    let stand_in = world.path("stage/script/stand-in.sh");
    let command = format!(
        r#"echo "$BM_ISSUE $BM_HAT"; echo "key=$ANTHROPIC_API_KEY"; sh '{}'"#,
        stand_in.display()
    );
    let model = ScriptedModel::start(&format!("{command} </dev/null"));

    let mut demo = world.bm_command(&["demo", "--agent", "claude-code", "--dir", "stage"]);
    demo.env("ANTHROPIC_BASE_URL", &model.url)
        .env("ANTHROPIC_API_KEY", KEY)
        .env("CLAUDE_CODE_MAX_RETRIES", "0");
    // The sandbox shows what is on PATH.
    demo.env(
        "PATH",
        format!(
            "{}:{}",
            std::env::var("PATH").unwrap(),
            world.path("stage/script").display()
        ),
    );
    let scratch = world.path("tmp");
    fs::create_dir(&scratch).unwrap();
    let shown = Ran::of(
        demo.env("TMPDIR", scratch)
            .envs(KEEP_TO_THE_MODEL.map(|switch| (switch, "1"))),
    )
    .ok();
    assert!(!shown.stdout.contains(KEY) && !shown.stderr.contains(KEY));
    demo_epic::assert_both_stories_work(&world, &world.path("stage/spend"));

    let reports = ISSUES.map(|issue| {
        let mut explain = world.bm_command(&["explain", issue, "--json"]);
        serde_json::from_str::<Value>(&Ran::of(explain.env("BM_HOME", world.path("stage/home"))).ok().stdout).unwrap()
    });
    assert_eq!(demo_epic::recorded_runs(&reports), RUNS);
    assert_prompts_arrived(&model.requests());
    for report in &reports {
        assert_eq!([&report["status"], &report["state"]], ["done", "closed"]);
        assert_costs_are_recorded(report);
    }
    assert_transcripts_are_kept_without_the_key(&world, &reports);
}

/// A real agent program must have nowhere to go but the scripted model.
pub fn refuse_a_network() {
    let table = fs::read_to_string("/proc/self/net/dev").expect("this test needs Linux's network namespaces");
    let devices = table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim()));
    let ways_out: Vec<_> = devices
        .filter(|name| *name != "lo" && !IDLE_TUNNELS.contains(name))
        .collect();
    assert!(
        ways_out.is_empty(),
        "refusing to start an agent program beside {ways_out:?}; run `.ci/run agents`"
    );
}

fn assert_prompts_arrived(requests: &[Request]) {
    assert_eq!(requests.len() as u64, RUNS.len() as u64 * REPLIES_PER_RUN);
    assert!(requests.iter().all(|request| request.key == KEY));
    let finished: Vec<_> = requests
        .iter()
        .filter_map(|request| Some((&request.prompt, request.output.as_ref()?)))
        .collect();
    assert_eq!(
        finished
            .iter()
            .map(|(_, output)| output.lines().next().unwrap())
            .collect::<Vec<_>>(),
        RUNS
    );

    let role: Value = serde_yaml::from_str(HATS).unwrap();
    for ((prompt, _), run) in finished.iter().zip(RUNS) {
        let hat = run.split_once(' ').unwrap().1;
        let shared = |name| {
            std::fs::read_to_string(format!("{}/assets/library/hats/{name}.md", env!("CARGO_MANIFEST_DIR"))).unwrap()
        };
        let uses = role["hats"][hat]["uses"].as_str();
        let own = role["hats"][hat]["instructions"].as_str();
        assert_has(prompt, &[uses.map_or_else(|| own.unwrap().to_owned(), shared).trim()]);
    }
    let first_design = finished[1].0;
    let second_design = finished[3].0;
    let objection = REJECTION.lines().next().unwrap();
    assert_has(first_design, &[demo_epic::title_and_body().1.trim()]);
    assert!(!first_design.contains(objection));
    assert_has(second_design, &[objection]);
}

fn assert_costs_are_recorded(report: &Value) {
    let runs = report["runs"].as_array().unwrap();
    for (name, per_reply) in [
        ("input_tokens", scripted_model::INPUT_TOKENS),
        ("cache_read_tokens", scripted_model::CACHE_READ_TOKENS),
        ("cache_write_tokens", scripted_model::CACHE_WRITE_TOKENS),
        ("output_tokens", scripted_model::OUTPUT_TOKENS),
    ] {
        for run in runs {
            assert_eq!(run["cost"][name], per_reply * REPLIES_PER_RUN, "{name} of {run}");
        }
        assert_eq!(
            report["cost"][name],
            per_reply * REPLIES_PER_RUN * runs.len() as u64,
            "{name} in all"
        );
    }
    let dollars = |of: &Value| of["cost"]["usd"].as_f64().unwrap();
    assert!(runs.iter().all(|run| dollars(run) > 0.0), "{report}");
    assert!(
        (runs.iter().map(dollars).sum::<f64>() - dollars(report)).abs() < 1e-9,
        "{report}"
    );
}

fn assert_transcripts_are_kept_without_the_key(world: &World, reports: &[Value]) {
    let folder = world.path("stage/home/workspaces/demo/.members/engineer-01/runs");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), RUNS.len());
    for report in reports {
        for run in report["runs"].as_array().unwrap() {
            let name = format!("{}-{}.log", report["number"], run["id"].as_str().unwrap());
            let transcript = fs::read_to_string(folder.join(&name)).unwrap();
            assert_has(&transcript, &["key=[redacted]", r#""type":"result""#]);
            assert!(!transcript.contains(KEY), "the key is in {name}");
        }
    }
}

#[test]
#[ignore = "needs Claude Code, in a network namespace that has only loopback"]
fn claude_code_wears_a_prose_hat_with_the_workspaces_context_skills_and_hooks() {
    refuse_a_network();
    let world = World::inherited(Forge::Local, "third", "");
    fs::remove_file(world.path("programs/claude")).unwrap();
    let model =
        ScriptedModel::start("bm-agent inbox write 'Mind the gap'; bm issue move 1 done; ralph emit cw.approved");
    world.card("eng:cw:review", "");
    let mut run = world.bm_command(&["run", "--until-idle"]);
    run.env("ANTHROPIC_BASE_URL", &model.url)
        .env("ANTHROPIC_API_KEY", KEY)
        .env("CLAUDE_CODE_MAX_RETRIES", "0");
    Ran::of(run.envs(KEEP_TO_THE_MODEL.map(|switch| (switch, "1")))).ok();

    assert_eq!(
        (world.status("1"), world.of_runs("1", "result")),
        ("done".to_owned(), vec!["moved".into()])
    );
    let last = model.requests().pop().unwrap();
    assert_has(
        &last.whole,
        &[
            "Read the page.",
            "# Where you are",
            "github-project",
            "WebFetch",
            "Emitted cw.approved",
            "Mind the gap",
        ],
    );
}
