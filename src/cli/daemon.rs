//! `bm daemon`

use std::fmt::Write;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::TeamArg;
use super::ui::{self, Format};
use crate::host::process::daemon::{self, Daemon, Flags, Mode, Report, SECRET_VARIABLE, Settings, WebhookQueue};
use crate::host::{LocalTeam, Progress, sync};
use crate::notify;
use crate::server::{Server, Webhooks};
use crate::util::error::Result;

/// Manage the daemon, which keeps members running and receives webhooks
///
/// The daemon restarts members that exit, wakes them on GitHub's webhooks, and serves the dashboard.
#[derive(clap::Subcommand)]
pub enum Command {
    Start(Start),
    /// Stop the daemon and the members immediately. Unfinished work is saved
    Stop(Stop),
    /// Show whether the daemon is running, and its settings
    Status(Status),
}

/// Push your commits to the team repo, then start the daemon and the members
///
/// Flags override the team's `daemon` settings in config.yml.
#[derive(clap::Args)]
pub struct Start {
    /// How the daemon learns of changes on the board [default: webhook]
    #[arg(long)]
    mode: Option<Mode>,
    /// The port for webhooks and the dashboard, or 0 for any free port [default: 8484]
    #[arg(long)]
    port: Option<u16>,
    /// Seconds between polls, in either mode [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    interval: Option<NonZeroU32>,
    /// The IP address to listen on. An address other than loopback needs a webhook secret [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS")]
    bind: Option<IpAddr>,
    /// Stay in the foreground and log to stderr too, as systemd expects
    #[arg(long)]
    foreground: bool,
    /// For `bm`'s own use: run as the daemon, with no terminal, after the parent process has prepared the team
    #[arg(long, hide = true, conflicts_with = "foreground")]
    background: bool,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(clap::Args)]
pub struct Stop {
    #[command(flatten)]
    team: TeamArg,
}

#[derive(clap::Args)]
pub struct Status {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Start(args) => start(args),
        Command::Stop(args) => ui::print(if daemon::stop(&args.team.local_team()?, &ui::eprint)? {
            "Stopped the daemon and the members."
        } else {
            "The daemon is not running."
        }),
        Command::Status(args) => args.format.print(&daemon::report(&args.team.local_team()?), describe),
    }
}

fn seconds(given: &str) -> Result<NonZeroU32, &'static str> {
    given.parse().map_err(|_| "give a whole number of seconds, 1 or more")
}

fn start(args: &Start) -> Result<()> {
    let local_team = args.team.local_team()?;
    let Start {
        mode,
        port,
        bind,
        interval,
        ..
    } = *args;
    let settings = Settings::find(
        &local_team,
        &Flags {
            mode,
            port,
            bind,
            interval,
        },
    )?;
    daemon::check_absent(&local_team).and_then(|()| notify::check_settings(&local_team))?;
    // A port that cannot be had is reported before anything is pushed.
    let server = settings.address.map(Server::bind).transpose()?;
    if args.background {
        // In a session of its own, it outlives the terminal. This fails only if it has one already.
        let _ = nix::unistd::setsid();
        return serve(&local_team, &settings, server, &|_| ());
    }
    let members = sync::prepare(&local_team, &[], &ui::eprint)?;
    if server.is_none() && (port.is_some() || bind.is_some()) {
        ui::eprint("warning: Poll mode opens no port, so `--port` and `--bind` have no effect.");
    }
    if server.is_some() && settings.secret.is_none() {
        ui::eprint(&format!(
            "warning: Signatures are not checked, since there is no secret. Set {SECRET_VARIABLE}."
        ));
    }
    for member in members
        .iter()
        .filter(|member| local_team.member_lock(member).is_kept_stopped())
    {
        ui::eprint(&format!(
            "{member} was stopped, and stays so until `bm start {member}`."
        ));
    }
    super::start::start_bridge(&local_team)?;
    if server.is_some() {
        ui::eprint("`bm dashboard --link` prints the address of its dashboard.");
    }
    if args.foreground {
        return serve(&local_team, &settings, server, &ui::eprint);
    }
    drop(server);
    let (record, log) = (daemon::start(&local_team, &settings)?, daemon::report(&local_team).log);
    ui::print(&format!(
        "Started the daemon (pid {}) in {record}. Its log is {}.",
        record.pid,
        log.display()
    ))
}

fn serve(local_team: &LocalTeam, settings: &Settings, server: Option<Server>, echo: Progress) -> Result<()> {
    let (supervisor, webhook_queue) = (Daemon::take(local_team, echo)?, Arc::new(WebhookQueue::default()));
    let address = server.as_ref().map(|server| server.address);
    if let Some(server) = server {
        server.serve(
            local_team,
            Some(Webhooks {
                secret: settings.secret.as_ref(),
                webhook_queue: webhook_queue.clone(),
            }),
        )?;
    }
    notify::beside(local_team, echo, || {
        supervisor.run(&webhook_queue, address, settings.interval)
    })
    .map(drop)
}

fn describe(report: &Report) -> String {
    let Some(record) = &report.record else {
        let crash = report
            .summary()
            .map(|summary| format!(" It {summary}. Its log is {}.", report.log.display()));
        return format!("The daemon is not running.{}", crash.unwrap_or_default());
    };
    let poll = report.poll.as_ref();
    let lines = [
        ("Mode", Some(record.mode.to_string())),
        ("Webhooks", record.url()),
        ("Interval", Some(format!("{}s", record.interval_secs))),
        ("Started", Some(format!("{:.0}", record.started_at))),
        (
            "Last poll",
            poll.and_then(|poll| poll.last_poll_at).map(|at| format!("{at:.0}")),
        ),
        ("Last delivery", poll.and_then(|poll| poll.last_event_id.clone())),
        ("Log", Some(report.log.display().to_string())),
    ];
    let mut text = format!("Daemon: running (pid {})\n", record.pid);
    for (name, value) in lines.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        let _ = writeln!(text, "{name}: {value}");
    }
    text
}
