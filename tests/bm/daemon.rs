//! The daemon: its webhooks, its polls, and the members that it keeps running.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use ring::hmac;
use serde_json::{Value, json};

use crate::world::{Forge, Ran, World, assert_has, is_alive, signal, wait_until};

const SECRET: &str = "dummy-webhook-secret";
const FILES: [&str; 3] = ["daemon-t.pid", "daemon-t.json", "daemon-t-poll.json"];
/// The daemon merges the deliveries that arrive within this time of its last wake-up.
const WAKE_UP_SPACING: Duration = Duration::from_millis(500);

/// Nobody polls, so only a wake-up can explain any work.
fn sleepy(forge: Forge) -> World {
    World::with(forge, &[("poll: 1s", "poll: 1h")])
}

fn run_on_events(world: &World) {
    let file = "members/dev-01/ralph.yml";
    let hats = world.file_at("team", "main", file).unwrap();
    world.push_to_team(&[(file, &format!("event_loop: {{persistent: false}}\n{hats}"))]);
}

/// Runs `bm` on another machine, which cannot wake this one's members.
fn elsewhere(world: &World, args: &[&str]) {
    let home = world.path("second");
    if !home.exists() {
        world.second_machine();
    }
    Ran::of(world.bm_command(args).env("BM_HOME", home)).ok();
}

fn file_elsewhere(world: &World, issue_type: &str) {
    elsewhere(
        world,
        &[
            "issue", "new", "--type", issue_type, "--title", "Small", "--body", "Please.",
        ],
    );
}

fn daemon(world: &World) -> Value {
    world.json(&["daemon", "status"])
}

fn member(world: &World) -> Value {
    world.json(&["status"])["members"][0].clone()
}

fn number(value: &Value) -> u32 {
    value.as_u64().unwrap().try_into().unwrap()
}

fn log(world: &World) -> String {
    world.read("home/.botminter/logs/daemon-t.log")
}

fn files(world: &World) -> [bool; 3] {
    FILES.map(|file| world.path("home/.botminter").join(file).exists())
}

#[track_caller]
fn await_activity(world: &World, activity: &str) {
    wait_until(activity, || {
        world.read_or_empty("home/.botminter/workspaces/t/.members/dev-01/activity") == activity
    });
}

fn connect(port: u32, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
    stream.set_read_timeout(Some(Duration::from_mins(5))).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

fn reply(mut stream: TcpStream) -> String {
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

fn post(port: u32, headers: &str, body: &str) -> String {
    reply(connect(
        port,
        &format!("POST /webhook HTTP/1.1\r\nHost: bm\r\n{headers}\r\n\r\n{body}"),
    ))
}

fn deliver(port: u32, event: &str, secret: &str, payload: &Value) -> String {
    let body = format!("{payload:#}");
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body.as_bytes());
    let hex: Vec<_> = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let headers = [
        format!("X-GitHub-Event: {event}"),
        format!("X-GitHub-Delivery: id-of-{event}"),
        format!("X-Hub-Signature-256: sha256={}", hex.concat()),
        format!("Content-Length: {}", body.len()),
    ];
    post(port, &headers.join("\r\n"), &body)
}

#[test]
fn only_a_signed_webhook_about_work_wakes_the_members() {
    let world = sleepy(Forge::fake());
    world.configure(&format!("credentials: {{webhook_secret: {SECRET}}}"));
    world.configure("daemon: {port: 0, interval: 3600}");
    let started = world.bm(&["daemon", "start"]).stdout;
    let port = number(&daemon(&world)["port"]);
    the_running_daemon_is_shown(&world, &started, port);

    // The daemon takes some seconds to drop these, so it has time to act on any request that it wrongly accepts.
    let slow_requests = ["", "POST /webhook HTTP/1.1\r\nHost: bm\r\nContent-Length: 9\r\n\r\n{"];
    let slow_clients = slow_requests.map(|request| connect(port, request));
    await_activity(&world, "idle");
    file_elsewhere(&world, "story");
    bad_requests_are_refused(port);
    events_that_bring_no_work_are_ignored(port);
    assert_eq!(
        slow_clients.map(reply),
        ["", ""],
        "a client that takes too long is dropped"
    );
    nobody_was_woken(&world);

    a_burst_of_deliveries_is_merged(&world, port);
    wait_until("the story is built and reviewed", || world.runs().len() == 2);
    the_last_delivery_is_shown(&world, port);
    stopping_leaves_nothing(&world);
}

fn webhook_url(port: u32) -> String {
    format!("http://127.0.0.1:{port}/webhook")
}

fn the_running_daemon_is_shown(world: &World, started: &str, port: u32) {
    let pid = number(&daemon(world)["pid"]);
    let url = webhook_url(port);
    assert_has(
        started,
        &[&format!(
            "Started the daemon (pid {pid}) in webhook mode at {url}, polling every 3600s"
        )],
    );
    assert_has(
        &world.bm(&["status"]).stdout,
        &[&format!("Daemon: running (pid {pid}), webhook mode at {url}")],
    );
    assert_has(
        &world.refused(&["daemon", "start"]),
        &[&format!("already running (pid {pid})")],
    );
    assert_eq!(world.read("home/.botminter/daemon-t.pid"), format!("{pid}\n"));
}

fn bad_requests_are_refused(port: u32) {
    let opened = json!({"action": "opened"});
    assert_has(
        &deliver(port, "issues", "another", &opened),
        &[" 401 ", "signature is wrong"],
    );
    assert_has(
        &post(port, "X-GitHub-Event: issues\r\nContent-Length: 2", "{}"),
        &[" 401 ", "is missing"],
    );
    assert_has(
        &post(port, "X-GitHub-Event: issues\r\nContent-Length: 3000000", ""),
        &[" 413 "],
    );
    assert_has(
        &reply(connect(port, "GET /nowhere HTTP/1.1\r\nHost: bm\r\n\r\n")),
        &[" 404 "],
    );
}

fn events_that_bring_no_work_are_ignored(port: u32) {
    let opened = json!({"action": "opened"});
    assert_has(&deliver(port, "ping", SECRET, &opened), &[" 200 ", "Ignored"]);
    let own_comment = json!({"action": "created", "comment": {"body": "Done\n\n<!-- bm:key -->"}});
    assert_has(
        &deliver(port, "issue_comment", SECRET, &own_comment),
        &[" 200 ", "Ignored"],
    );
}

fn nobody_was_woken(world: &World) {
    assert_eq!(world.runs(), [""; 0]);
    assert_eq!(wake_ups(world), [0; 0]);
    assert_has(&log(world), &["Refused "]);
}

fn a_burst_of_deliveries_is_merged(world: &World, port: u32) {
    const DELIVERIES: u32 = 100;
    let began = Instant::now();
    let opened = json!({"action": "opened"});
    for _ in 0..DELIVERIES {
        assert_has(&deliver(port, "issues", SECRET, &opened), &[" 200 ", "will look"]);
    }
    let passed_on = || wake_ups(world).iter().sum::<u32>();
    wait_until("every delivery is passed on", || passed_on() >= DELIVERIES);
    assert_eq!(passed_on(), DELIVERIES);

    // The bound grows with the time that the burst took, so it holds on a machine of any speed.
    let count = wake_ups(world).len() as u128;
    let most = 1 + began.elapsed().as_millis() / WAKE_UP_SPACING.as_millis();
    assert!(count <= most, "{}", log(world));
}

/// Returns how many deliveries each wake-up in the daemon's log was for.
fn wake_ups(world: &World) -> Vec<u32> {
    let deliveries = |line: &str| {
        let (_, rest) = line.split_once("Woke the members for ")?;
        rest.split(' ').next()?.parse().ok()
    };
    log(world).lines().filter_map(deliveries).collect()
}

fn the_last_delivery_is_shown(world: &World, port: u32) {
    assert_has(
        &world.bm(&["daemon", "status"]).stdout,
        &["Mode: webhook", &webhook_url(port), "Last delivery: id-of-issues"],
    );
    assert_eq!(files(world), [true; 3]);
}

fn stopping_leaves_nothing(world: &World) {
    assert_eq!(
        world.bm(&["daemon", "stop"]).stdout,
        "Stopped the daemon and the members.\n"
    );
    assert_eq!(files(world), [false; 3]);
    assert_eq!(member(world)["status"], "stopped");
    assert_eq!(world.bm(&["daemon", "status"]).stdout, "The daemon is not running.\n");
    assert!(!log(world).contains(SECRET));
}

#[test]
fn a_member_that_is_not_persistent_runs_on_an_event_or_a_poll_and_exits() {
    let world = sleepy(Forge::Local);
    run_on_events(&world);
    assert_has(&world.bm(&["start"]).stderr, &["dev-01 exits when it is out of work"]);
    wait_until("it has exited", || member(&world)["status"] == "stopped");

    let mut start = world.bm_command(&["daemon", "start", "--port", "0", "--interval", "3600"]);
    assert!(
        !Ran::of(start.env("BM_WEBHOOK_SECRET", SECRET))
            .ok()
            .stderr
            .contains("warning")
    );
    await_activity(&world, "waits for an event");
    file_elsewhere(&world, "story");
    deliver(
        number(&daemon(&world)["port"]),
        "projects_v2_item",
        SECRET,
        &json!({"action": "edited"}),
    );
    wait_until("it has worked", || world.runs().len() == 2);
    wait_until("it has exited again", || {
        member(&world)["activity"] == "waits for an event"
    });
    assert_eq!(world.board(), ["1 done closed"]);
    world.bm(&["stop", "--all"]);

    // The webhook for this one is lost.
    assert_has(
        &world.bm(&["daemon", "start", "--port", "0", "--interval", "1"]).stderr,
        &["are not checked"],
    );
    file_elsewhere(&world, "epic");
    wait_until("a poll has found the epic", || world.runs().len() == 3);
    assert!(!log(&world).contains("starts again"), "{}", log(&world));
}

#[test]
fn a_crashed_member_comes_back_ever_later_and_a_stopped_or_fired_one_does_not() {
    let world = sleepy(Forge::Local);
    world.bm(&["start"]);
    world.configure("daemon: {polling: true, interval: 3600}");
    world.bm(&["daemon", "start"]);
    assert_eq!(
        [&daemon(&world)["mode"], &daemon(&world)["port"]],
        [&json!("poll"), &Value::Null]
    );
    // A member hired since is started, which also shows that the daemon has seen the first one.
    world.bm(&["hire", "dev"]);
    world.bm(&["teams", "sync", "--repos"]);
    wait_until("the new member starts", || log(&world).contains("Started dev-02"));

    a_crashed_member_comes_back_ever_later(&world);
    a_stopped_or_fired_member_stays_stopped(&world);
    a_member_that_is_started_again_is_woken_by_the_poll(&world);
}

fn a_crashed_member_comes_back_ever_later(world: &World) {
    for delay in ["1s", "2s"] {
        let pid = member(world)["pid"].clone();
        signal(number(&pid), Signal::SIGKILL);
        wait_until("it is back", || ![&Value::Null, &pid].contains(&&member(world)["pid"]));
        assert_has(&log(world), &["dev-01 crashed", &format!("starts again in {delay}")]);
    }
}

fn a_stopped_or_fired_member_stays_stopped(world: &World) {
    assert_has(
        &world.bm(&["stop", "dev-01"]).stderr,
        &["leaves dev-01 stopped until `bm start`"],
    );
    world.bm(&["fire", "dev-02"]);
    wait_until("the daemon knows", || {
        log(world).matches("was stopped, and stays so").count() == 2
    });
    world.bm(&["daemon", "stop"]);
    assert_has(
        &world.bm(&["daemon", "start", "--interval", "1"]).stderr,
        &["dev-01 was stopped, and stays so"],
    );
    file_elsewhere(world, "epic");
    let polled = daemon(world)["last_poll_at"].clone();
    wait_until("it has polled again", || daemon(world)["last_poll_at"] != polled);
    assert_eq!(member(world)["activity"], "stays stopped until `bm start`");
    assert_eq!(
        (log(world).matches("Started dev-0").count(), world.runs().len()),
        (3, 0),
        "{}",
        log(world)
    );
}

fn a_member_that_is_started_again_is_woken_by_the_poll(world: &World) {
    world.bm(&["start"]);
    wait_until("it has designed", || world.runs().len() == 1);
    await_activity(world, "idle");
    elsewhere(world, &["approve", "1"]);
    wait_until("the daemon's poll has woken it", || world.runs().len() > 1);
    assert_eq!(world.bm(&["stop", "--all"]).stdout, "Stopped dev-01, the daemon.\n");
    assert_eq!(files(world), [false; 3]);
}

#[test]
fn in_the_foreground_a_signal_saves_the_work_and_a_killed_daemon_is_not_taken_for_alive() {
    let world = World::local();
    world.script("builder", "echo Half >half.txt; hold");
    world.file("story", "Small");
    let running = world.spawn(&["daemon", "start", "--foreground", "--mode", "poll"]);
    world.await_hold();
    running.signal(Signal::SIGTERM);
    assert_has(
        &running.finish().ok().stderr,
        &["in poll mode, polling every 60s", "Started dev-01", "Stopped."],
    );
    assert_eq!(
        (world.refs("app", "refs/bm/rescue/1/").len(), files(&world)),
        (1, [false; 3])
    );

    world.bm(&["daemon", "start", "--mode", "poll"]);
    wait_until("the member is back", || member(&world)["status"] == "running");
    let pid = number(&daemon(&world)["pid"]);
    signal(pid, Signal::SIGKILL);
    wait_until("the crash shows", || daemon(&world)["status"] == "crashed");
    assert_has(&world.bm(&["status"]).stdout, &["Daemon: crashed"]);

    // The system has given the dead daemon's id to another process.
    let mut bystander = world
        .command("cat")
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    for file in FILES.map(|file| format!("home/.botminter/{file}")) {
        world.write(
            &file,
            world.read(&file).replace(&pid.to_string(), &bystander.id().to_string()),
        );
    }
    world.bm(&["daemon", "stop"]);
    assert!(is_alive(bystander.id()));
    bystander.wait().unwrap();
    assert_eq!(
        (files(&world), &member(&world)["status"]),
        ([false; 3], &json!("stopped"))
    );
}

#[test]
fn settings_that_cannot_work_are_refused_and_start_nothing() {
    let world = World::local();
    let public = world.refused(&["daemon", "start", "--bind", "0.0.0.0"]);
    assert_has(
        &public,
        &[
            "there is no webhook secret",
            "BM_WEBHOOK_SECRET",
            "credentials.webhook_secret",
        ],
    );
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    assert_has(
        &world.refused(&["daemon", "start", "--port", &port]),
        &["Could not listen on 127.0.0.1:", "`--port`"],
    );
    for usage in [["--mode", "push"], ["--interval", "0"], ["--bind", "nowhere"]] {
        assert_eq!(world.try_bm(&[&["daemon", "start"], &usage[..]].concat()).code, Some(2));
    }
    world.configure("daemon: {interval: soon}");
    assert_has(
        &world.refused(&["daemon", "start"]),
        &["`daemon` for the team `t`", "config.yml", "interval"],
    );

    assert_eq!(world.bm(&["daemon", "stop"]).stdout, "The daemon is not running.\n");
    assert_eq!(
        (files(&world), &daemon(&world)["status"]),
        ([false; 3], &json!("stopped"))
    );
    assert_eq!(member(&world)["status"], "stopped");
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn with_an_hour_between_polls_an_approval_starts_the_agent_on_the_hub() {
    let world = sleepy(Forge::hub());
    world.script("planner", "hold; as_usual");
    let mut start = world.bm_command(&["daemon", "start", "--port", "0", "--interval", "3600"]);
    Ran::of(start.env("BM_WEBHOOK_SECRET", SECRET)).ok();
    let url = format!("http://127.0.0.1:{}/webhook", daemon(&world)["port"]);
    world.hub().control("webhooks", &json!({"url": url, "secret": SECRET}));
    await_activity(&world, "idle");

    file_elsewhere(&world, "epic");
    wait_until("the design is written", || world.runs() == ["1 designer"]);
    wait_until("it waits for a person", || {
        world.last_comment("1").contains("Review requested")
    });
    await_activity(&world, "idle");

    // From here on only the comment's own delivery is sent, so no echo of the team's writes can stand in for it.
    world.hub().request("DELETE", "webhooks", "");
    world.hub().control(
        "webhooks",
        &json!({"url": url, "secret": SECRET, "events": ["issue_comment"]}),
    );
    elsewhere(&world, &["approve", "1"]);
    world.await_hold();
    assert_eq!(world.runs(), ["1 designer", "1 planner"]);
    wait_until("the log names the comment", || {
        log(&world).contains("The last: issue_comment")
    });

    let deliveries = world.hub().request("GET", "webhooks", "").to_string();
    assert_has(&deliveries, &["projects_v2_item", "\"status\":200"]);
    assert!(!log(&world).contains("Refused"), "{}", log(&world));
    println!("{}", log(&world));
}
