//! Whether `bm status` is as quick as the program's start.

use std::time::Instant;

use crate::stage;
use crate::table::{Row, median};
use crate::world::{Forge, World, write_script};

const TIMES: usize = 100;

pub fn measure() -> Vec<Row> {
    let world = World::bare(Forge::fake());
    // It is only looked for, since no issue is filed.
    write_script(&world.path("programs/claude"), "exit 0");
    let project = [
        "--project",
        &world.url("app"),
        "--hire",
        "engineer,sentinel,chief-of-staff",
    ];
    world.bm(&world.init_args("agentic-sdlc-minimal", &project));
    stage::start(&world);
    let requests = world.github().requests().len();
    let time = |word| {
        let mut command = world.bm_command(&[word]);
        let began = Instant::now();
        assert!(command.output().unwrap().status.success());
        began.elapsed()
    };
    let mut status = Vec::new();
    let mut help = Vec::new();
    for _ in 0..TIMES {
        status.push(time("status"));
        help.push(time("--help"));
    }
    let requests = world.github().requests().len() - requests;
    vec![
        Row::ratio(
            "`bm status` with 3 members, against `bm --help`",
            median(status),
            median(help),
            3.0,
        ),
        Row::new("Its requests", requests.to_string(), "0", requests == 0),
    ]
}
