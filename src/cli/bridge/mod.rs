//! `bm bridge`

pub mod identity;

use std::collections::BTreeMap;

use serde::Serialize;

use super::TeamArg;
use super::ui::{self, Format, or_dash, progress};
use crate::chat::Bridge;
use crate::chat::state::Room;
use crate::host::LocalTeam;
use crate::notify;
use crate::util::error::Result;

/// Connect the team to a chat service, and manage its accounts and rooms
#[derive(clap::Subcommand)]
pub enum Command {
    /// Start the local chat service, unless it is running
    Start {
        #[command(flatten)]
        team: TeamArg,
    },
    /// Stop the local chat service. Its data is kept
    Stop {
        #[command(flatten)]
        team: TeamArg,
    },
    /// Show the chat service, its accounts and its rooms
    Status {
        /// Also show the operator's password and token
        #[arg(long)]
        reveal: bool,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
    #[command(subcommand)]
    Identity(identity::Command),
    /// Create and list chat rooms
    #[command(subcommand)]
    Room(RoomCommand),
}

#[derive(clap::Subcommand)]
pub enum RoomCommand {
    /// Create a room, with every account in it
    Create {
        /// The room's name
        name: String,
        #[command(flatten)]
        team: TeamArg,
    },
    /// List the rooms
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
}

#[derive(Serialize)]
struct Status {
    bridge: String,
    #[serde(rename = "type")]
    kind: &'static str,
    status: &'static str,
    service_url: Option<String>,
    /// Why messages are not carried.
    problem: Option<String>,
    identities: BTreeMap<String, String>,
    rooms: Vec<Room>,
    people: BTreeMap<String, String>,
    operator_password: Option<String>,
    operator_token: Option<String>,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Start { team } => ui::print(&start(&Bridge::required(&team.local_team()?)?)?),
        Command::Stop { team } => ui::print(&Bridge::required(&team.local_team()?)?.stop()?),
        Command::Status { reveal, format, team } => format.report(&status(&team.local_team()?, *reveal)?, describe),
        Command::Identity(command) => identity::run(command),
        Command::Room(RoomCommand::Create { name, team }) => {
            let room = Bridge::required(&team.local_team()?)?.create_room(name, &ui::eprint)?;
            ui::print(&format!(
                "The room {name} is {}.",
                room.room_id.as_deref().unwrap_or("made")
            ))
        }
        Command::Room(RoomCommand::List { format, team }) => {
            format.report(&Bridge::required(&team.local_team()?)?.rooms()?, |found| rooms(found))
        }
    }
}

pub(super) fn start(bridge: &Bridge) -> Result<String> {
    progress::with_spinner("Starting the bridge", || bridge.start())
}

fn status(local_team: &LocalTeam, reveal: bool) -> Result<Status> {
    let bridge = Bridge::required(local_team)?;
    let (state, health, operator) = (
        bridge.state()?,
        bridge.health()?,
        reveal.then_some(&bridge.chat.operator),
    );
    reveal
        .then(|| local_team.refuse_an_agent("see chat tokens"))
        .transpose()?;
    let status = match &health {
        _ if !bridge.is_local() => "external",
        Some(Ok(())) => "running",
        Some(Err(_)) => "unhealthy",
        None => "stopped",
    };
    let problem = health
        .and_then(Result::err)
        .or(bridge.connection().err())
        .map(|error| error.with_hint());
    Ok(Status {
        kind: bridge.kind(),
        service_url: state
            .service_url
            .or(bridge.chat.url.clone())
            .filter(|_| status != "stopped"),
        status,
        problem: problem.or_else(|| notify::trouble(local_team, None).map(|trouble| trouble.error)),
        identities: state
            .identities
            .into_iter()
            .map(|(name, identity)| (name, identity.user_id))
            .collect(),
        rooms: state.rooms,
        people: bridge.chat.people.clone(),
        operator_password: operator.and_then(|name| bridge.password(name)),
        operator_token: operator.map(|name| bridge.token(name)).transpose()?.flatten(),
        bridge: bridge.name,
    })
}

fn describe(status: &Status) -> String {
    let people: Vec<_> = status
        .people
        .iter()
        .map(|(id, login)| format!("{id} as {login}"))
        .collect();
    let nobody = || "nobody. Map chat accounts to approvers under `chat.people` in botminter.yml".to_owned();
    let head = ui::fields([
        ("Bridge", Some(status.bridge.clone())),
        ("Type", Some(status.kind.to_owned())),
        (
            "Status",
            Some(status.status.to_owned()).filter(|_| status.kind == "local"),
        ),
        ("URL", status.service_url.clone()),
        (
            "Listens to",
            Some(if people.is_empty() { nobody() } else { people.join(", ") }),
        ),
        ("Problem", status.problem.clone()),
        ("Operator password", status.operator_password.clone()),
        ("Operator token", status.operator_token.clone()),
    ]);
    let identities = status.identities.iter().map(|(name, id)| [name.clone(), id.clone()]);
    let identities = (!status.identities.is_empty()).then(|| ui::table(["Identity", "User ID"], identities));
    ui::paragraphs([
        Some(head),
        identities,
        status.rooms.first().map(|_| rooms(&status.rooms)),
    ])
}

fn rooms(rooms: &[Room]) -> String {
    if rooms.is_empty() {
        return "No rooms yet. Make one with `bm bridge room create <name>`.".to_owned();
    }
    ui::table(
        ["Room", "ID"],
        rooms
            .iter()
            .map(|room| [room.name.clone(), or_dash(room.room_id.as_ref())]),
    )
}
