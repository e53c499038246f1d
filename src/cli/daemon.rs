//! `bm daemon`: starts, stops and describes the process that supervises the members.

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
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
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

fn parse_seconds(text: &str) -> Result<NonZeroU32, &'static str> {
    text.parse().map_err(|_| "give a whole number of seconds, 1 or more")
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Start(args) => start(args),
        Command::Stop(args) => stop(args),
        Command::Status(args) => {
            let local_team = args.team.local_team()?;
            args.format.print(&daemon::report(&local_team), describe)
        }
    }
}

fn start(args: &Start) -> Result<()> {
    let local_team = args.team.local_team()?;
    let flags = Flags {
        mode: args.mode,
        port: args.port,
        bind: args.bind,
        interval: args.interval,
    };
    let settings = Settings::find(&local_team, &flags)?;
    daemon::check_not_running(&local_team)?;
    notify::check_settings(&local_team)?;

    // The port is bound now, so that a port in use is reported before anything is pushed.
    let server = settings.address.map(Server::bind).transpose()?;
    if args.background {
        super::run::detach_from_terminal();
        return serve(&local_team, &settings, server, &|_| ());
    }

    let members = sync::prepare(&local_team, &[], &ui::eprint)?;
    warn_about_settings(args, &settings);
    for member in &members {
        if local_team.member_lock(member).is_kept_stopped() {
            ui::eprint(&format!(
                "{member} was stopped, and stays so until `bm start {member}`."
            ));
        }
    }
    super::start::start_local_bridge(&local_team)?;
    if server.is_some() {
        ui::eprint("`bm dashboard --link` prints the address of its dashboard.");
    }

    if args.foreground {
        return serve(&local_team, &settings, server, &ui::eprint);
    }

    // Free the port for the background process, which runs this command again with `--background`.
    drop(server);
    let record = daemon::start(&local_team, &settings)?;
    let log = daemon::report(&local_team).log;
    ui::print(&format!(
        "Started the daemon (pid {}) in {record}. Its log is {}.",
        record.pid,
        log.display()
    ))
}

fn warn_about_settings(args: &Start, settings: &Settings) {
    let opens_port = settings.address.is_some();
    if !opens_port && (args.port.is_some() || args.bind.is_some()) {
        ui::warn("Poll mode opens no port, so `--port` and `--bind` have no effect.");
    }
    if opens_port && settings.secret.is_none() {
        ui::warn(format!(
            "Signatures are not checked, since there is no secret. Set {SECRET_VARIABLE}."
        ));
    }
}

/// Runs the daemon in this process until it is stopped. In poll mode there is no `server`.
fn serve(local_team: &LocalTeam, settings: &Settings, server: Option<Server>, progress: Progress) -> Result<()> {
    let daemon = Daemon::acquire(local_team, progress)?;
    let webhook_queue = Arc::new(WebhookQueue::default());

    let address = server.as_ref().map(|server| server.address);
    if let Some(server) = server {
        let webhooks = Webhooks {
            secret: settings.secret.as_ref(),
            webhook_queue: webhook_queue.clone(),
        };
        server.serve(local_team, Some(webhooks))?;
    }

    let supervise = || daemon.run(&webhook_queue, address, settings.interval);
    notify::with_notifier(local_team, progress, supervise)?;
    Ok(())
}

fn stop(args: &Stop) -> Result<()> {
    let local_team = args.team.local_team()?;
    let was_running = daemon::stop(&local_team, &ui::eprint)?;
    if was_running {
        ui::print("Stopped the daemon and the members.")
    } else {
        ui::print("The daemon is not running.")
    }
}

fn describe(report: &Report) -> String {
    let log = report.log.display();
    let Some(record) = &report.daemon_state else {
        return match report.summary() {
            Some(crash) => format!("The daemon is not running. It {crash}. Its log is {log}."),
            None => "The daemon is not running.".to_owned(),
        };
    };

    let mut text = format!("Daemon: running (pid {})\n", record.pid);
    let _ = writeln!(text, "Mode: {}", record.mode);
    if let Some(url) = record.url() {
        let _ = writeln!(text, "Webhooks: {url}");
    }
    let _ = writeln!(text, "Interval: {}s", record.interval_secs);
    let _ = writeln!(text, "Started: {}", ui::timestamp(record.started_at));
    if let Some(poll) = &report.poll {
        if let Some(time) = poll.last_poll_at {
            let _ = writeln!(text, "Last poll: {}", ui::timestamp(time));
        }
        if let Some(delivery) = &poll.last_event_id {
            let _ = writeln!(text, "Last delivery: {delivery}");
        }
    }
    let _ = writeln!(text, "Log: {log}");
    text
}
