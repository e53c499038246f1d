//! `bm logs`

use std::time::Duration;

use super::TeamArg;
use super::ui::{self, Format, or_dash};
use crate::host::logs::tail::{Line, Tail};
use crate::kubernetes::Pods;
use crate::util::error::Result;

const PACE: Duration = Duration::from_millis(200);

/// Print the members' logs, from this machine or from their pods
#[derive(clap::Args)]
pub struct Args {
    /// Whose logs: members, `daemon`, or `notifications` (formerly `herald`), which includes chat [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Keep printing new lines until Ctrl-C. With --json, each line is one object
    #[arg(short, long)]
    follow: bool,
    /// How many of the latest lines to print
    #[arg(short = 'n', long, value_name = "N", default_value_t = 100)]
    lines: usize,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    if let Some(pods) = Pods::of(&local_team)?.filter(|pods| !pods.among(&args.members).is_empty()) {
        return of_pods(&pods, args);
    }
    let mut tail = Tail::open(&local_team, &args.members)?;
    let mut lines = tail.read()?;
    if lines.is_empty() {
        ui::eprint("Nothing has been logged on this machine yet. `bm start` starts the members.");
    }
    lines.drain(..lines.len().saturating_sub(args.lines));
    if !args.follow {
        return print(args, &lines);
    }
    loop {
        for line in &lines {
            if !args.format.stream(line, describe)? {
                return Ok(());
            }
        }
        std::thread::sleep(PACE);
        lines = tail.read()?;
    }
}

fn of_pods(pods: &Pods, args: &Args) -> Result<()> {
    let mut lines = Vec::new();
    pods.logs(&pods.among(&args.members), args.lines, args.follow, |line| {
        if args.follow {
            return args.format.stream(&line, describe);
        }
        lines.push(line);
        Ok(true)
    })?;
    lines.sort_by_key(|line| line.time);
    lines.drain(..lines.len().saturating_sub(args.lines));
    if args.follow { Ok(()) } else { print(args, &lines) }
}

fn print(args: &Args, lines: &[Line]) -> Result<()> {
    args.format.verbatim().print(&lines, |lines| {
        lines.iter().map(describe).collect::<Vec<_>>().join("\n")
    })
}

fn describe(line: &Line) -> String {
    let time = or_dash(line.time.map(|time| format!("{time:.0}")));
    format!("{time} {}: {}", line.source_name(), line.text)
}
