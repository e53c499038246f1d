//! `bm bridge`: manages the team's chat service and its rooms.

pub mod identity;
mod status;

use super::TeamArg;
use super::ui::{self, Format, or_dash, progress};
use crate::chat::Bridge;
use crate::chat::state::Room;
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

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Start { team } => {
            let local_team = team.local_team()?;
            let message = start(&Bridge::required(&local_team)?)?;
            ui::print(&message)
        }
        Command::Stop { team } => {
            let local_team = team.local_team()?;
            let message = Bridge::required(&local_team)?.stop()?;
            ui::print(&message)
        }
        Command::Status { reveal, format, team } => {
            let secrets = if *reveal {
                status::Secrets::Reveal
            } else {
                status::Secrets::Omit
            };
            status::run(&team.local_team()?, secrets, format)
        }
        Command::Identity(command) => identity::run(command),
        Command::Room(RoomCommand::Create { name, team }) => {
            let local_team = team.local_team()?;
            let room = Bridge::required(&local_team)?.create_room(name, &ui::eprint)?;
            let id_or_made = room.room_id.as_deref().unwrap_or("made");
            ui::print(&format!("The room {name} is {id_or_made}."))
        }
        Command::Room(RoomCommand::List { format, team }) => {
            let local_team = team.local_team()?;
            let rooms = Bridge::required(&local_team)?.rooms()?;
            format.report(&rooms, |rooms| rooms_table(rooms))
        }
    }
}

/// Starts the chat service under a spinner. Returns a sentence that says what happened.
pub(super) fn start(bridge: &Bridge) -> Result<String> {
    progress::with_spinner("Starting the bridge", || bridge.start())
}

fn rooms_table(rooms: &[Room]) -> String {
    if rooms.is_empty() {
        return "No rooms yet. Make one with `bm bridge room create <name>`.".to_owned();
    }
    let rows = rooms
        .iter()
        .map(|room| [room.name.clone(), or_dash(room.room_id.as_ref())]);
    ui::table(["Room", "ID"], rows)
}
