//! `bm logs`: prints and follows the logs of members, the daemon and notifications.

use std::time::Duration;

use super::TeamArg;
use super::ui::{self, Format, Pipe, or_dash};
use crate::host::LocalTeam;
use crate::host::logs::tail::{Line, Tail};
use crate::kubernetes::Pods;
use crate::util::error::Result;

/// How often `--follow` looks for new lines in this machine's logs.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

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
    if let Some(pods) = Pods::of(&local_team)? {
        let deployed_members = pods.deployed_among(&args.members);
        if !deployed_members.is_empty() {
            return print_pod_logs(args, &pods, &deployed_members);
        }
    }
    print_local_logs(args, &local_team)
}

fn print_local_logs(args: &Args, local_team: &LocalTeam) -> Result<()> {
    let mut tail = Tail::open(local_team, &args.members)?;
    let mut lines = tail.read()?;
    if lines.is_empty() {
        ui::eprint("Nothing has been logged on this machine yet. `bm start` starts the members.");
    }
    keep_last(&mut lines, args.lines);
    if !args.follow {
        return print_lines(&args.format, &lines);
    }

    loop {
        for line in &lines {
            if args.format.stream(line, describe)? == Pipe::Closed {
                return Ok(());
            }
        }
        std::thread::sleep(POLL_INTERVAL);
        lines = tail.read()?;
    }
}

fn print_pod_logs(args: &Args, pods: &Pods, members: &[String]) -> Result<()> {
    if args.follow {
        return pods.logs(members, args.lines, args.follow, |line| {
            let pipe = args.format.stream(&line, describe)?;
            Ok(pipe == Pipe::Open)
        });
    }

    let mut lines = Vec::new();
    pods.logs(members, args.lines, args.follow, |line| {
        lines.push(line);
        // Keep reading.
        Ok(true)
    })?;

    // The lines arrive one pod after another.
    lines.sort_by_key(|line| line.time);
    keep_last(&mut lines, args.lines);
    print_lines(&args.format, &lines)
}

fn keep_last(lines: &mut Vec<Line>, count: usize) {
    let excess = lines.len().saturating_sub(count);
    lines.drain(..excess);
}

fn print_lines(format: &Format, lines: &[Line]) -> Result<()> {
    format.verbatim().print(&lines, |lines| {
        let descriptions: Vec<_> = lines.iter().map(describe).collect();
        descriptions.join("\n")
    })
}

fn describe(line: &Line) -> String {
    let time = or_dash(line.time.map(ui::timestamp));
    format!("{time} {}: {}", line.source_name(), line.text)
}
