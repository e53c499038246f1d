//! `bm mcp`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use super::team;
use crate::world::{Forge, World, assert_has};

/// The result of each request, in a session of its own.
fn session(world: &World, flags: &[&str], requests: &[(&str, Value)]) -> Vec<Value> {
    let mut command = world.bm_command(&[&["mcp"], flags].concat());
    let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = server.stdin.take().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    let hello =
        json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}});
    let mut results = Vec::new();
    for (id, (method, params)) in [("initialize", hello)].iter().chain(requests).enumerate() {
        writeln!(
            input,
            "{}",
            json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params})
        )
        .unwrap();
        results.push(serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap()["result"].take());
        if id == 0 {
            writeln!(
                input,
                "{}",
                json!({"jsonrpc": "2.0", "method": "notifications/initialized"})
            )
            .unwrap();
        }
    }
    drop(input);
    assert!(server.wait().unwrap().success());
    results.split_off(1)
}

fn call(name: &str, arguments: Value) -> (&'static str, Value) {
    ("tools/call", json!({"name": name, "arguments": arguments}))
}

#[test]
fn an_assistant_decides_only_when_that_is_switched_on() {
    let world = team(Forge::Local, "");
    world.reach_the_gate();
    let text = |result: &Value| result["content"][0]["text"].as_str().unwrap().to_owned();
    let seen = session(
        &world,
        &[],
        &[
            ("tools/list", json!({})),
            call("waiting", json!({})),
            call("explain", json!({"issue": "x"})),
        ],
    );
    assert!(!seen[0].to_string().contains("respond"));
    assert_eq!(seen[2]["isError"], true);

    let version = serde_json::from_str::<Value>(&text(&seen[1])).unwrap()[0]["version"].take();
    let reject = [call(
        "respond",
        json!({"issue": 1, "version": version, "action": "reject", "text": "Shorter"}),
    )];
    assert_has(
        &text(&session(&world, &[], &reject)[0]),
        &["switched off", "--allow-decisions"],
    );
    assert_eq!(world.comments("1").len(), 1);
    assert_has(
        &text(&session(&world, &["--allow-decisions"], &reject)[0]),
        &["owner rejected #1"],
    );
    world.work();
    assert_has(&world.feedback(), &["rejected by owner", "Shorter"]);
}

mod real {
    use super::*;

    #[test]
    #[ignore = "needs the Python package mcp"]
    fn the_official_client_can_use_every_tool() {
        let world = team(Forge::Local, "");
        world.reach_the_gate();
        let client = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bm/surfaces/mcp_client.py");
        crate::world::Ran::of(world.command("python3").args([client, env!("CARGO_BIN_EXE_bm")])).ok();
        assert_eq!(world.board(), ["1 design-gate", "2 build"]);
        assert_has(&world.last_comment("1"), &["owner, through an assistant", "Approved"]);
    }
}
