//! Agents that hang, and what they leave running.

use crate::world::{Forge, World, assert_has};

#[test]
fn an_agent_that_goes_silent_or_never_ends_is_stopped() {
    for (limit, script, fault) in [
        ("silence", "hold", "printed nothing"),
        ("run", "while echo busy; do sleep 0.1; done", "time limit"),
    ] {
        let world = World::with(
            Forge::Local,
            &[("limits: {", &format!("limits: {{attempts: 1, {limit}: 1s, "))],
        );
        world.script("designer", script);
        world.file("epic", "Export");
        world.work();
        assert_has(&world.last_comment("1"), &["The agent failed", fault]);
    }
}

#[test]
fn claude_code_that_lingers_after_its_result_keeps_its_work() {
    let world = World::with(
        Forge::Local,
        &[(
            "protocol: command, binary: sh, args: ['AGENT']",
            "protocol: claude-code, binary: ./claude",
        )],
    );
    let agent = world.path("agent/agent.sh");
    crate::world::write_script(
        &world.in_workzone("team/claude"),
        &format!("exec sh {}", agent.display()),
    );
    world.script(
        "designer",
        r#"as_usual; echo '{"type": "result", "is_error": false}'; hold"#,
    );
    world.file("epic", "Export");
    world.work();
    assert_eq!((world.runs().len(), world.status("1")), (1, "design-gate".into()));
}

#[cfg(target_os = "linux")]
mod leftovers {
    use nix::sys::signal::Signal;

    use crate::world::{Running, World, is_alive, wait_until};

    /// It ignores SIGTERM, has a session of its own and no environment, and keeps the agent's stdout open.
    const STUBBORN: &str = r#"env -i PATH="$PATH" setsid sh -c 'trap "" TERM INT; echo $$ >"$0"; while [ -e "$0" ]; do sleep 0.1; done' "$here/pid" &
        until [ -s "$here/pid" ]; do sleep 0.02; done"#;

    fn stubborn(world: &World) -> u32 {
        world.read("agent/pid").trim().parse().unwrap()
    }

    #[test]
    fn nothing_outlives_a_run_that_ends_by_itself() {
        let world = World::local();
        world.script("designer", &format!("{STUBBORN}\nas_usual"));
        world.file("epic", "Export");
        world.work();
        assert_eq!(
            (is_alive(stubborn(&world)), world.status("1")),
            (false, "design-gate".into())
        );
    }

    #[test]
    fn nothing_outlives_a_loop_that_is_stopped_or_killed_and_a_bystander_is_left_alone() {
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            let world = World::local();
            let waits = "echo $$ >bystander; while [ -e bystander ]; do sleep 0.1; done";
            let _bystander = Running::start(world.command("sh").args(["-c", waits]).env("BM_RUN", "another"));
            wait_until("the bystander starts", || {
                world.read_or_empty("bystander").ends_with('\n')
            });
            world.script("designer", &format!("{STUBBORN}\nhold"));
            world.file("epic", "Export");
            let running = world.spawn(&["run"]);
            world.await_hold();
            running.signal(signal);
            running.finish();
            wait_until("the leftover ends", || !is_alive(stubborn(&world)));
            assert!(is_alive(world.read("bystander").trim().parse().unwrap()));
        }
    }

    #[test]
    fn a_process_that_has_a_dead_loops_id_is_not_signalled() {
        let world = World::local();
        let _bystander = Running::start(
            world
                .command("sh")
                .args(["-c", "echo $$ >id; while [ -e id ]; do sleep 0.1; done"]),
        );
        wait_until("it starts", || world.read_or_empty("id").ends_with('\n'));
        let pid: u32 = world.read("id").trim().parse().unwrap();
        world.work();
        let note = serde_json::json!({"pid": pid, "session": "old", "started_at": "2020-01-01T00:00:00Z"});
        std::fs::write(world.in_workzone(".members/dev-01/loop.json"), note.to_string()).unwrap();
        assert_eq!(world.json(&["status"])["members"][0]["status"], "crashed");
        assert_eq!(world.bm(&["stop", "-f"]).stdout, "Nothing was running.\n");
        assert!(is_alive(pid));
    }
}
