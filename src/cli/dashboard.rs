//! `bm dashboard`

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
    if args.link.is_none() && !args.revoke {
        ui::print(&serve(&local_team, &settings)?)?;
        ui::eprint("Open that link. Whoever has it can decide in your name. Ctrl-C stops the dashboard.");
        loop {
            std::thread::park();
        }
    }
    let login = args.link.as_deref().filter(|login| !login.is_empty());
    if let Some(login) = login {
        local_team.client()?.require_an_approver(&Author::person(login))?;
    }
    if args.revoke {
        dashboard::revoke_tokens(&local_team)?;
    }
    let of_daemon = daemon::report(&local_team)
        .record
        .and_then(|record| Some(SocketAddr::new(record.bind?, record.port?)));
    let address = of_daemon
        .filter(|_| args.port.is_none())
        .unwrap_or_else(|| settings.address());
    ui::print(&settings.link(&local_team, address, login)?)
}

/// Gives the operator's link.
pub(super) fn serve(local_team: &LocalTeam, settings: &Settings) -> Result<String> {
    let server = Server::bind(settings.address())?;
    let link = settings.link(local_team, server.address, None)?;
    if !server.address.ip().to_canonical().is_loopback() {
        ui::eprint(
            "warning: Other machines can reach it, over plain HTTP. Use a network that you trust, or a TLS proxy.",
        );
    }
    server.serve(local_team, None).map(|()| link)
}
