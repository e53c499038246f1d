//! `bm bridge identity`

use std::io::IsTerminal;

use serde::Serialize;

use crate::chat::Bridge;
use crate::cli::TeamArg;
use crate::cli::ui::{self, Format, ask};
use crate::host::ChatTokens;
use crate::util::error::{Context, Result};
use crate::util::known_secrets;

/// Manage the members' chat accounts
#[derive(clap::Subcommand)]
pub enum Command {
    /// Give a member a chat account
    ///
    /// A local chat service creates the account. For an external service, the token is read from
    /// BM_BRIDGE_TOKEN_<USERNAME>, or else from stdin.
    Add(AccountArgs),
    /// Show an account, with its token masked
    Show {
        /// Show the whole token
        #[arg(long)]
        reveal: bool,
        #[command(flatten)]
        who: AccountArgs,
        #[command(flatten)]
        format: Format,
    },
    /// Replace an account's token
    Rotate(AccountArgs),
    /// Remove an account, and delete its token from this machine
    Remove(AccountArgs),
}

#[derive(clap::Args)]
pub struct AccountArgs {
    /// The account's name, such as engineer-01
    username: String,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct Shown {
    username: String,
    user_id: String,
    created_at: String,
    token: Option<String>,
}

pub fn run(command: &Command) -> Result<()> {
    let (Command::Add(who) | Command::Rotate(who) | Command::Remove(who) | Command::Show { who, .. }) = command;
    let (local_team, name) = (who.team.local_team()?, &who.username);
    local_team.refuse_an_agent("manage chat accounts")?;
    let bridge = Bridge::required(&local_team)?;
    match command {
        Command::Add(_) => add(&bridge, name, supplied_token(&bridge, name)?.as_deref()),
        Command::Rotate(_) => {
            bridge.identity(name)?;
            let token = supplied_token(&bridge, name)?;
            if let Some(token) = &token {
                known_secrets::remember(token);
            }
            let place = bridge.rotate_identity(name, token.as_deref())?;
            ui::print(&format!("The new token of {name} is in {place}."))
        }
        Command::Remove(_) => bridge
            .remove_identity(name)
            .and_then(|()| ui::print(&format!("Removed {name} from the bridge."))),
        Command::Show { reveal, format, .. } => {
            let (identity, token) = (bridge.identity(name)?, bridge.token(name)?);
            let token = token.map(|token| if *reveal { token } else { masked(&token) });
            let shown = Shown {
                username: name.clone(),
                user_id: identity.user_id,
                created_at: identity.created_at,
                token,
            };
            format.report(&shown, |shown| {
                ui::fields([
                    ("Username", Some(shown.username.clone())),
                    ("User ID", Some(shown.user_id.clone())),
                    ("Created", Some(shown.created_at.clone())),
                    (
                        "Token",
                        Some(shown.token.clone().unwrap_or_else(|| "none on this machine".to_owned())),
                    ),
                ])
            })
        }
    }
}

pub fn add(bridge: &Bridge, name: &str, token: Option<&str>) -> Result<()> {
    if let Some(token) = token {
        known_secrets::remember(token);
    }
    let place = bridge.add_identity(name, token, &ui::eprint)?;
    ui::print(&format!(
        "{name} is {} in chat. Its token is in {place}.",
        bridge.identity(name)?.user_id
    ))
}

fn supplied_token(bridge: &Bridge, name: &str) -> Result<Option<String>> {
    match ChatTokens::in_environment(name) {
        _ if bridge.is_local() => Ok(None),
        Some(token) => Ok(Some(token)),
        None if std::io::stdin().is_terminal() => ask::secret(&format!("Chat token of {name}")),
        None => {
            let piped = std::io::read_to_string(std::io::stdin()).context(|| "Could not read the token")?;
            Ok(Some(piped.trim().to_owned()).filter(|token| !token.is_empty()))
        }
    }
}

/// Enough to tell two tokens apart.
fn masked(token: &str) -> String {
    let shown = if token.len() < 16 {
        ""
    } else {
        &token[token.ceil_char_boundary(token.len() - 4)..]
    };
    format!("********{shown}")
}
