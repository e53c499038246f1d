//! The debug log, which `BM_LOG` or `--debug` switches on.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex_lite::Regex;

use crate::world::{Forge, Ran, World, assert_has, wait_until};

const SPANS: [&str; 6] = ["agent", "check", "git", "http", "pass", "step"];

/// Returns the lines on which a span of this name ends. Each has the span's duration.
pub fn finished<'a>(log: &'a str, span: &str) -> Vec<&'a str> {
    let ends_a_span = |line: &str| line.contains("}: close time.busy=");
    let lines = log.lines().filter(|line| ends_a_span(line));
    lines.filter(|line| innermost_span(line) == Some(span)).collect()
}

/// A line names the spans that it is in from the outside in, as in `INFO pass{member=dev-01}:step{issue=1}: new`.
fn innermost_span(line: &str) -> Option<&str> {
    static SPAN: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?:INFO |DEBUG |\}:)(\w+)\{").unwrap());
    let last = SPAN.captures_iter(line).last()?;
    Some(last.get(1)?.as_str())
}

/// Returns the name of every span in a log, sorted and without repeats.
fn spans_in(log: &str) -> Vec<&str> {
    let names: BTreeSet<_> = log.lines().filter_map(innermost_span).collect();
    names.into_iter().collect()
}

/// Runs `bm` with `BM_LOG` set. It must succeed.
#[track_caller]
fn with_filter(world: &World, filter: &str, args: &[&str]) -> Ran {
    Ran::of(world.bm_command(args).env("BM_LOG", filter)).ok()
}

#[test]
fn each_kind_of_work_has_a_span_that_starts_and_ends_with_its_duration() {
    let world = World::new(Forge::fake());
    world.file("story", "Small");
    let ran = with_filter(&world, "debug", &["run", "--until-idle"]);
    let log = &ran.stderr;
    assert_eq!(ran.stdout, "");
    assert_eq!(spans_in(log), SPANS);

    let duration = Regex::new(r"close time\.busy=[\d.]+(ns|µs|ms|s) ").unwrap();
    for span in SPANS {
        let is_start = |line: &&str| line.ends_with("}: new") && innermost_span(line) == Some(span);
        let ends = finished(log, span);
        assert_eq!(log.lines().filter(is_start).count(), ends.len(), "{span} in:\n{log}");
        assert!(ends.iter().all(|line| duration.is_match(line)), "{span} in:\n{log}");
    }

    let lines_of = |span| finished(log, span).join("\n");
    assert_has(
        &lines_of("agent"),
        &["pass{member=dev-01}:step{issue=1 ", "hat=builder", "hat=reviewer"],
    );
    assert_has(&lines_of("check"), &["command=sh check.sh"]);
    assert_has(&lines_of("git"), &["command=fetch ", "command=push "]);
    assert_has(&lines_of("http"), &["method=POST", "/api/graphql", "Scan"]);
    assert_has(log, &["status=200", "dev-01: #1 is closed"]);
}

#[test]
fn nothing_is_logged_unless_it_is_asked_for() {
    let world = World::local();
    world.file("epic", "Export");
    let said = world.work();
    assert_eq!(spans_in(&said), [""; 0]);
    assert_eq!(spans_in(&world.bm(&["logs"]).stdout), [""; 0]);
    assert_eq!(world.bm(&["board"]).stderr, "");
    for filter in ["", "off"] {
        assert_eq!(with_filter(&world, filter, &["board"]).stderr, "", "{filter:?}");
    }

    Ran::of(world.bm_command(&["board"]).env("BM_LOG_FILE", "debug.log")).ok();
    assert!(!world.path("debug.log").exists());
}

#[test]
fn the_flag_and_the_variable_leave_stdout_and_json_as_they_are() {
    let world = World::local();
    world.file("epic", "Export");
    for command in [&["board"][..], &["board", "--json"]] {
        let quiet = world.bm(command).stdout;
        let flag_first = world.bm(&[&["--debug"], command].concat());
        let flag_last = world.bm(&[command, &["--debug"]].concat());
        let flag_over_variable = with_filter(&world, "off", &[command, &["--debug"]].concat());
        let variable = with_filter(&world, "debug", command);
        for ran in [flag_first, flag_last, flag_over_variable, variable] {
            assert_eq!(ran.stdout, quiet);
            assert_eq!(spans_in(&ran.stderr), ["git"]);
        }
    }
}

#[test]
fn a_filter_chooses_a_level_or_a_part() {
    let world = World::local();
    world.file("story", "Small");
    let info = with_filter(&world, "info", &["run", "--until-idle"]).stderr;
    assert_eq!(spans_in(&info), ["agent", "check", "pass", "step"]);

    let only_git = with_filter(&world, "git=debug", &["run", "--until-idle"]).stderr;
    assert_eq!(spans_in(&only_git), ["git"]);
    let both = with_filter(&world, "info,git=debug", &["run", "--until-idle"]).stderr;
    assert_eq!(spans_in(&both), ["git", "pass"]);
}

#[test]
fn a_bad_setting_is_a_warning_and_the_command_still_runs() {
    let world = World::bare(Forge::Local);
    let quiet = world.bm(&["teams", "list"]).stdout;
    let warning = |filter: &str, file: &str| {
        let mut command = world.bm_command(&["teams", "list"]);
        let ran = Ran::of(command.env("BM_LOG", filter).env("BM_LOG_FILE", file)).ok();
        assert_eq!(ran.stdout, quiet);
        ran.stderr
    };
    assert_has(
        &warning("loud", ""),
        &["warning: BM_LOG has `loud`, which is not a level", "BM_LOG=debug"],
    );
    assert_has(&warning("gti=debug", ""), &["warning: BM_LOG names `gti`", "git"]);
    assert_has(
        &warning("debug", "home"),
        &["warning: Could not write the debug log to home", "BM_LOG_FILE"],
    );
}

#[test]
fn a_named_file_gets_the_log_instead_of_stderr() {
    let world = World::local();
    let log_a_command = || {
        let mut command = world.bm_command(&["--debug", "board"]);
        assert_eq!(Ran::of(command.env("BM_LOG_FILE", "debug.log")).ok().stderr, "");
        world.read("debug.log")
    };
    let first = log_a_command();
    assert_eq!(spans_in(&first), ["git"]);
    let second = log_a_command();
    assert!(second.starts_with(&first) && second.len() > first.len(), "{second}");
}

#[test]
fn no_token_secret_variable_or_password_is_logged() {
    const TOKEN: &str = "token-owner";
    const VARIABLE: &str = "dummy-Deploy-Key-4711";
    /// The fake GitHub takes this as a password. `bm` meets it only in the URL.
    const PASSWORD: &str = "token-reviewer";

    let world = World::new(Forge::fake());
    // A check's span shows its command, so these two would be logged if they were not hidden.
    world.edit_manifest("sh check.sh", &format!("sh check.sh {TOKEN} {VARIABLE}"));
    let url = world
        .url("team")
        .replace("http://", &format!("http://reviewer:{PASSWORD}@"));
    world.git(&world.in_workzone("team"), &["remote", "set-url", "origin", &url]);
    world.file("story", "Small");

    let mut run = world.bm_command(&["run", "--until-idle"]);
    run.env("BM_LOG", "trace")
        .env("BM_LOG_FILE", "debug.log")
        .env("DEPLOY_KEY", VARIABLE);
    Ran::of(&mut run).ok();

    let log = world.read("debug.log");
    assert_eq!(spans_in(&log), SPANS);
    assert_has(
        &log,
        &["sh check.sh [redacted] [redacted]", "http://[redacted]@127.0.0.1"],
    );
    for secret in [TOKEN, VARIABLE, PASSWORD] {
        assert!(!log.contains(secret), "{secret} is in:\n{log}");
    }
}

#[test]
fn a_background_member_logs_into_its_own_log() {
    let world = World::local();
    world.file("epic", "Export");
    world.bm(&["--debug", "start"]);
    wait_until("the design is written", || !world.runs().is_empty());
    world.bm(&["stop"]);

    let own_log = world.read("home/.botminter/logs/member-t-dev-01.log");
    assert_eq!(spans_in(&own_log), ["agent", "git", "pass", "step"]);
    let shown = world.bm(&["logs", "dev-01", "-n", "10000"]).stdout;
    assert_eq!(finished(&shown, "agent").len(), 1, "{shown}");
    assert_has(&shown, &["#1 is now in design-gate"]);
}
