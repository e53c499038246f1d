//! Looking at a team: lists, logs, the watched board, the environment, completions and man pages.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use rexpect::session::{PtySession, spawn_command};
use serde_json::json;

use crate::world::{Forge, Ran, World, assert_has, on_both_boards, wait_until, write};

pub fn on_a_terminal(mut command: Command) -> PtySession {
    command.env("TERM", "xterm");
    let mut session = spawn_command(command, Some(300_000)).unwrap();
    // An interactive shell ignores the SIGTERM that a dropped session sends first.
    session.process_mut().set_kill_timeout(Some(100));
    session
}

/// `bm`, with its output in a file that can be read while it runs.
fn spawn_into(world: &World, file: &str, args: &[&str]) -> crate::world::Running {
    world.write(file, "");
    let script = format!("exec \"$0\" \"$@\" > {file} 2>&1");
    crate::world::Running::start(
        world
            .command("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_bm")])
            .args(args),
    )
}

#[test]
fn teams_members_roles_and_projects_are_listed_and_shown() {
    let world = World::local();
    world.bm(&["init", "--non-interactive", "--team-name", "other"]);
    write(&world.in_workzone("team/projects/app/knowledge/api.md"), "# The API");
    write(
        &world.in_workzone("team/members/dev-01/invariants/tidy.md"),
        "# Stay tidy",
    );
    world.bm(&["teams", "sync"]);
    let commands = [
        "teams list",
        "teams show",
        "teams show other",
        "members list",
        "members list -t other",
        "members show dev-01",
        "roles list",
        "projects list",
        "projects list -t other",
        "projects show APP",
    ];
    let shown = commands.map(|line| {
        let words: Vec<_> = line.split(' ').collect();
        assert!(!world.json(&words).is_null());
        format!("$ bm {line}\n{}", world.neutral(&world.bm(&words).stdout))
    });
    insta::assert_snapshot!(shown.join("\n"));
    assert_eq!(
        world.json(&["roles", "list"])[0],
        json!({"name": "dev", "description": "", "members": ["dev-01"]})
    );

    unknown_names_are_refused(&world);
    sync_and_status_tell_the_state_of_each_checkout(&world);
    the_named_team_wins_over_the_flag(&world);
    a_team_with_no_clone_hides_no_other(&world);
}

fn unknown_names_are_refused(world: &World) {
    assert_has(
        &world.refused(&["members", "show", "dev-02"]),
        &["There is no member `dev-02`. Members: `dev-01`"],
    );
    assert_has(
        &world.refused(&["projects", "show", "web"]),
        &["There is no project `web`"],
    );
    assert_has(
        &world.refused(&["teams", "show", "third"]),
        &["There is no team `third`"],
    );
}

fn sync_and_status_tell_the_state_of_each_checkout(world: &World) {
    // A member has a project's folder only once it has worked there.
    world.file("epic", "Export");
    world.work();
    world.clone_of("app").push("main", &[("new.txt", "")]);
    world.bm(&["hire", "dev"]);
    write(&world.in_workzone("dev-01/team/stray.md"), "");
    let synced = world.bm(&["teams", "sync", "-v"]);
    assert_has(
        &(synced.stderr + &synced.stdout),
        &["alone: team has edits", "(1 created, 0 updated, 1 left alone)"],
    );
    let member = &world.json(&["status", "-v"])["members"][0];
    let states = [0, 1].map(|folder| member["checkouts"][folder]["state"].as_str().unwrap());
    assert_eq!(
        (member["branch"].as_str(), states),
        (Some("epic/1-export"), ["modified", "behind"])
    );
    assert_has(
        &world.bm(&["status", "-v"]).stdout,
        &["Branch", "dev-01  projects/app  story/1-export  behind"],
    );
    fs::remove_file(world.in_workzone("dev-01/team/stray.md")).unwrap();
    world.clone_of("app").push("main", &[("newer.txt", "")]);
    assert_has(&world.bm(&["teams", "sync"]).stdout, &["(0 created, 1 updated)"]);
    assert!(world.in_workzone("dev-01/projects/app/newer.txt").exists());
}

fn the_named_team_wins_over_the_flag(world: &World) {
    assert_eq!(world.json(&["teams", "show", "other", "-t", "t"])["name"], "other");
}

fn a_team_with_no_clone_hides_no_other(world: &World) {
    fs::remove_dir_all(world.in_workzone("team")).unwrap();
    let listed = world.bm(&["teams", "list"]);
    assert!(
        listed.stdout.contains("other") && listed.stderr.contains("warning: t: "),
        "{listed:?}"
    );
}

#[test]
fn lima_and_unknown_formations_are_refused() {
    let world = World::local();
    assert_has(&world.bm(&["env", "create"]).stdout, &["is ready", "script"]);
    assert_has(
        &world.bm(&["runtime", "delete", "--force"]).stdout,
        &["nothing to tear down"],
    );
    assert!(!world.bm(&["--help"]).stdout.contains("  runtime"));
    assert_has(
        &world.refused(&["attach"]),
        &["already in the team's local environment"],
    );
    assert_has(
        &world.refused(&["env", "delete", "bm-alpha"]),
        &["Lima is not supported"],
    );
    write(&world.in_workzone("team/formations/boxed/formation.yml"), "type: lima");
    assert_has(
        &world.refused(&["env", "create", "--formation", "boxed"]),
        &["Lima formation `boxed` is not supported"],
    );
    assert_has(
        &world.refused(&["up", "--formation", "cloud"]),
        &["`cloud` is not supported", "--formation local"],
    );

    let config = "home/.botminter/config.yml";
    world.write(config, world.read(config) + "  vm: bm-alpha\n");
    assert_has(&world.refused(&["attach"]), &["Lima is not supported", "remove `vm`"]);
    assert_has(&world.refused(&["start"]), &["Lima is not supported"]);
    assert_has(
        &world.bm(&["start", "--formation", "local"]).stdout,
        &["Started dev-01"],
    );
}

#[test]
fn logs_are_merged_in_time_and_followed_through_a_rotation() {
    let world = World::local();
    assert_has(&world.bm(&["logs"]).stderr, &["Nothing has been logged"]);
    assert_has(&world.refused(&["logs", "nobody"]), &["There is no member `nobody`"]);
    world.bm(&["teams", "sync"]);
    let log = world.write(
        "home/.botminter/logs/member-t-dev-01.log",
        "2030-01-01T00:00:01Z one\n\u{1b}no time\n",
    );
    let append = |text: &str| {
        File::options()
            .append(true)
            .open(&log)
            .unwrap()
            .write_all(text.as_bytes())
            .unwrap()
    };
    append("2030-01-01T00:00:03Z three\n");
    world.write("home/.botminter/logs/daemon-t.log", "2030-01-01T00:00:02Z two\n");
    insta::assert_snapshot!(world.bm(&["logs", "-n", "3"]).stdout, @r"
    2030-01-01T00:00:01Z dev-01: no time
    2030-01-01T00:00:02Z daemon: two
    2030-01-01T00:00:03Z dev-01: three
    ");
    let two = json!([{"time": "2030-01-01T00:00:02Z", "source": "daemon", "text": "two"}]);
    assert_eq!(world.json(&["logs", "daemon"]), two);

    let _following = spawn_into(&world, "followed", &["logs", "-f", "dev-01"]);
    wait_until("the log is shown", || world.read("followed").contains("three"));
    fs::write(
        log.with_added_extension("1"),
        fs::read_to_string(&log).unwrap() + "last of the old\n",
    )
    .unwrap();
    fs::write(&log, "").unwrap();
    wait_until("the old file's end is shown", || {
        world.read("followed").contains("last of the old")
    });
    world.file("epic", "Export");
    world.work();
    wait_until("the work is shown", || world.read("followed").contains("designer"));
    assert_eq!(world.read("followed").matches("three").count(), 1);
}

on_both_boards! {
    fn a_watched_board_is_printed_again_when_it_changes(forge) {
        let world = World::new(forge);
        let _watching = spawn_into(&world, "watched", &["board", "--watch", "--json"]);
        wait_until("the empty board is shown", || world.read("watched") == "[]\n");
        world.file("epic", "Export");
        wait_until("the issue is shown", || world.read("watched").contains(r#""status":"design""#));
        assert_eq!(world.read("watched").matches("[]").count(), 1);
    }
}

#[test]
fn colour_progress_and_redrawing_are_for_terminals() {
    let world = World::local();
    let seen = |args: &[&str], no_color: &str| {
        let mut command = world.bm_command(args);
        command.env("NO_COLOR", no_color);
        on_a_terminal(command).exp_eof().unwrap()
    };
    assert_has(
        &seen(&["status"], ""),
        &["\u{1b}[1mTeam:\u{1b}[0m t", "\u{1b}[1mMember  Role"],
    );
    assert_has(&seen(&["attach"], ""), &["\u{1b}[31merror:"]);
    assert!(!(seen(&["status"], "1") + &seen(&["attach"], "1")).contains('\u{1b}'));
    assert_has(
        &seen(&["teams", "sync", "-v"], ""),
        &["Making the workspace of dev-01... ", "\r\u{1b}[KCreated "],
    );
    let piped = Ran::of(world.bm_command(&["teams", "sync"]).env("TERM", "xterm")).ok();
    assert_eq!(
        (piped.stdout.as_str(), piped.stderr.as_str()),
        ("Synced 1 workspace (0 created, 0 updated)\n", "")
    );

    let mut watching = on_a_terminal(world.bm_command(&["board", "--watch"]));
    watching.exp_string("No open issues").unwrap();
    world.file("epic", "Export");
    assert_has(&watching.exp_string("Export").unwrap(), &["\u{1b}[H\u{1b}[J"]);
}

#[test]
#[ignore = "needs bash"]
fn bash_completes_commands_and_names() {
    let world = World::local();
    world.bm(&["init", "--non-interactive", "--team-name", "other"]);
    let bin = std::path::Path::new(env!("CARGO_BIN_EXE_bm")).parent().unwrap();
    let mut command = world.command("bash");
    command.args(["--norc", "--noprofile"]).env("PS1", "ready> ");
    command.env("PATH", format!("{}:{}", bin.display(), std::env::var("PATH").unwrap()));
    let mut bash = on_a_terminal(command);
    bash.exp_string("ready> ").unwrap();
    // Once the script is loaded, `bm` only prints its arguments. The script has the program's path.
    bash.send_line(r#"eval "$("$(type -P bm)" completions bash)"; bm() { echo "ran:$*:end"; }"#)
        .unwrap();
    for (typed, completed) in [
        ("memb\tsh\td\t", "members show dev-01"),
        ("status -t o\t", "status -t other"),
        ("hire cl\t", "hire clerk"),
        ("hire -t other sen\t", "hire -t other sentinel"),
        ("teams show o\t", "teams show other"),
        ("projects show a\t", "projects show app"),
        (
            "profiles describe agentic-sdlc-m\t",
            "profiles describe agentic-sdlc-minimal",
        ),
        ("start --formation l\t", "start --formation local"),
        (
            "knowledge list --scope member-\t",
            "knowledge list --scope member-project",
        ),
        ("issue new --type e\t", "issue new --type epic"),
    ] {
        bash.exp_string("ready> ").unwrap();
        bash.send_line(&format!("bm {typed}")).unwrap();
        bash.exp_regex("[\r\n]ran:").unwrap();
        assert_eq!(bash.exp_string(":end").unwrap(), completed);
    }
    bash.send_line("exit").unwrap();
}

#[test]
fn there_are_man_pages_and_a_script_for_each_shell() {
    let world = World::bare(Forge::Local);
    assert_has(&world.bm(&["teams", "list"]).stdout, &["No teams"]);
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert_has(&world.bm(&["completions", shell]).stdout, &["BM_COMPLETE"]);
    }
    world.bm(&["man", "man/man1"]);
    assert_has(&world.read("man/man1/bm.1"), &[".TH bm 1", "bm\\-hire(1)"]);
    assert_has(&world.read("man/man1/bm-profiles-describe.1"), &["show\\-tags"]);
    assert_has(&world.read("man/man1/bm-agent-inbox.1"), &["peek"]);
    assert!(!world.path("man/man1/bm-runtime.1").exists());
    assert_has(
        &world.refused(&["man", "man/man1/bm.1"]),
        &["Could not write to man/man1/bm.1"],
    );
}

#[test]
fn a_new_project_is_written_in_the_manifests_own_style() {
    let world = World::with(
        Forge::Local,
        &[("limits:", "projects: []  # what we build\n\n# Be quick.\nlimits:")],
    );
    world.create_project("web", &[("index.html", "")]);
    world.bm(&[
        "projects",
        "add",
        "web.git",
        "--name",
        "2",
        "--verify",
        "! grep 'a: b' x",
        "--verify",
        "a && b",
    ]);
    let manifest = world.neutral(&fs::read_to_string(world.in_workzone("team/botminter.yml")).unwrap());
    insta::assert_snapshot!(&manifest[manifest.find("projects:").unwrap()..manifest.find("limits:").unwrap()], @r#"
    projects:  # what we build
      - name: app
        fork_url: $WORLD/app.git
        verify:
          - sh check.sh
      - name: '2'
        fork_url: $WORLD/web.git
        verify:
          - "! grep 'a: b' x"
          - 'a && b'

    # Be quick.
    "#);
}
