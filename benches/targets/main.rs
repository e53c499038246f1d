//! Measures what the real `bm` costs in model calls, API quota, waiting and memory. `docs/internals/performance.md` has the method.
//!
//! `cargo bench` runs every measure, and `cargo bench -- NAME...` only those.

mod bare;
mod growth;
mod hand_off;
mod history;
mod idle;
mod large_project;
mod latency;
mod stage;
mod status;
mod story;
mod table;
mod throughput;
#[expect(
    dead_code,
    unused_imports,
    unused_macros,
    reason = "the tests use more of their harness"
)]
#[path = "../../tests/bm/world/mod.rs"]
mod world;

use std::process::ExitCode;

use table::Row;

type Measure = fn() -> Vec<Row>;

const MEASURES: [(&str, Measure); 11] = [
    ("story", story::measure),
    ("quota", idle::quota),
    ("pushes", hand_off::pushes),
    ("hand-off", hand_off::time),
    ("large", large_project::measure),
    ("warm", large_project::warm_builds),
    ("latency", latency::measure),
    ("growth", growth::measure),
    ("status", status::measure),
    ("memory", idle::memory),
    ("throughput", throughput::measure),
];

fn main() -> ExitCode {
    let asked: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let names = MEASURES.map(|(name, _)| name);
    if let Some(unknown) = asked.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!(
            "There is no measure `{unknown}`. Name some of these, or none for all: {}",
            names.join(", ")
        );
        return ExitCode::from(2);
    }
    if !cfg!(target_os = "linux") {
        eprintln!("The benchmark reads /proc, so run it on Linux.");
        return ExitCode::FAILURE;
    }
    let mut rows = Vec::new();
    for (name, measure) in MEASURES
        .iter()
        .filter(|(name, _)| asked.is_empty() || asked.iter().any(|word| word == name))
    {
        eprintln!("Measuring {name}...");
        let measured = measure();
        for row in &measured {
            eprintln!("  {row}");
        }
        rows.extend(measured);
    }
    println!("{}", table::render(&rows));
    ExitCode::SUCCESS
}
