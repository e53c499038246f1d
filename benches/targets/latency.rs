//! How long after an approval the next agent starts, when nobody polls.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::bare::Bare;
use crate::stage::{self, Stage, starts};
use crate::table::{Row, median};
use crate::world::{Forge, World, wait_until};

const APPROVALS: usize = 15;
/// For the next request to be posted, and for looking not to take the processor from what is measured.
const QUIET: Duration = Duration::from_secs(1);

pub fn measure() -> Vec<Row> {
    let local = at_a_gate(Forge::Local);
    stage::start(&local);
    let by_command = approvals(&local, "`bm approve`", || {
        local.bm(&["approve", "1"]);
        stage::last_ring(&local)
    });
    let hosted = at_a_gate(Forge::fake());
    let port = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    hosted.bm(&[
        "daemon",
        "start",
        "--mode",
        "webhook",
        "--bind",
        "127.0.0.1",
        "--port",
        &port.to_string(),
    ]);
    let by_webhook = approvals(&hosted, "A webhook", || {
        hosted.rest("owner", "POST team/issues/1/comments", &json!({ "body": "Approved" }));
        let sent = stage::now();
        deliver(port);
        sent
    });
    vec![by_command, by_webhook]
}

fn at_a_gate(forge: Forge) -> World {
    let world = Stage {
        forge,
        poll: "1h",
        ..Stage::default()
    }
    .build();
    world.file("epic", "Again and again");
    world.work();
    world
}

/// `approve` gives the time at which the members were told.
fn approvals(world: &World, how: &str, approve: impl Fn() -> Duration) -> Row {
    let bare = Bare::beside(world);
    let mut waits = Vec::new();
    let mut yardsticks = Vec::new();
    for _ in 0..APPROVALS {
        sleep(QUIET);
        stage::await_idle(world);
        yardsticks.push(bare.fetch_and_claim());
        let runs = starts(world).len();
        let told = approve();
        wait_until("the agent starts", || starts(world).len() > runs);
        waits.push(starts(world)[runs] - told);
    }
    Row::ratio(
        &format!("{how} to the agent's start, against a fetch and a claim"),
        median(waits),
        median(yardsticks),
        3.0,
    )
}

fn deliver(port: u16) {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(
        stream,
        "POST /webhook HTTP/1.0\r\nX-GitHub-Event: issue_comment\r\nContent-Length: 2\r\n\r\n{{}}"
    )
    .unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.contains("will look"), "{reply}");
}
