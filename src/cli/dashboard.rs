//! `bm dashboard`: serves the web dashboard, or prints a link to it.

use std::net::{IpAddr, SocketAddr};

use super::{TeamArg, ui};
use crate::host::LocalTeam;
use crate::host::config::dashboard::{self, Settings};
use crate::host::process::daemon;
use crate::server::Server;
use crate::util::error::Result;
use crate::workflow::model::issue::Author;

/// Serve a web page where you can follow the team and approve its work
///
/// It also serves /metrics and /health. A daemon in webhook mode serves all three on its own port.
#[derive(clap::Args)]
pub struct Args {
    /// The port to listen on, or 0 for any free port [default: 8485]
    #[arg(long)]
    port: Option<u16>,
    /// The IP address to listen on [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS")]
    bind: Option<IpAddr>,
    /// Print a link instead of serving. With LOGIN, decisions made through the link are credited to that approver
    #[arg(long, value_name = "LOGIN", num_args = 0..=1, default_missing_value = "")]
    link: Option<String>,
    /// Revoke all earlier links, and print a new link
    #[arg(long)]
    revoke: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let configured = Settings::of(&local_team)?;
    let settings = Settings {
        port: args.port.or(configured.port),
        bind: args.bind.or(configured.bind),
        ..configured
    };
    if args.link.is_some() || args.revoke {
        return print_link(args, &local_team, &settings);
    }

    let link = serve(&local_team, &settings)?;
    ui::print(&link)?;
    ui::eprint("Open that link. Whoever has it can decide in your name. Ctrl-C stops the dashboard.");
    loop {
        std::thread::park();
    }
}

/// Starts the dashboard on another thread, and returns the operator's link to it.
pub(super) fn serve(local_team: &LocalTeam, settings: &Settings) -> Result<String> {
    let server = Server::bind(settings.address())?;
    let link = settings.link(local_team, server.address, None)?;
    if !server.address.ip().to_canonical().is_loopback() {
        ui::warn("Other machines can reach it, over plain HTTP. Use a network that you trust, or a TLS proxy.");
    }

    server.serve(local_team, None)?;
    Ok(link)
}

fn print_link(args: &Args, local_team: &LocalTeam, settings: &Settings) -> Result<()> {
    // `--link` without a value gives an empty login, which stands for the operator.
    let login = args.link.as_deref().filter(|login| !login.is_empty());
    if let Some(login) = login {
        local_team.client()?.require_an_approver(&Author::person(login))?;
    }
    if args.revoke {
        dashboard::revoke_tokens(local_team)?;
    }

    let address = match daemon_address(local_team) {
        Some(address) if args.port.is_none() => address,
        _ => settings.address(),
    };
    ui::print(&settings.link(local_team, address, login)?)
}

/// Returns the address at which the daemon serves the dashboard, if it is running in webhook mode.
fn daemon_address(local_team: &LocalTeam) -> Option<SocketAddr> {
    let record = daemon::report(local_team).daemon_state?;
    Some(SocketAddr::new(record.bind?, record.port?))
}
