//! `bm bridge identity`: manages the members' chat accounts.

use std::io::IsTerminal;

use serde::Serialize;

use crate::chat::Bridge;
use crate::cli::TeamArg;
use crate::cli::ui::{self, Format, ask};
use crate::host::ChatTokens;
use crate::util::error::{Context, Result};
use crate::util::known_secrets;

/// How many bytes at the end of a token stay visible when it is masked.
const VISIBLE_TOKEN_BYTES: usize = 4;
/// A shorter token is masked completely, because its end would give away too much of it.
const MIN_PARTLY_VISIBLE_TOKEN_BYTES: usize = 16;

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
struct Account {
    username: String,
    user_id: String,
    created_at: String,
    token: Option<String>,
}

pub fn run(command: &Command) -> Result<()> {
    let (Command::Add(who) | Command::Rotate(who) | Command::Remove(who) | Command::Show { who, .. }) = command;
    let name = &who.username;
    let local_team = who.team.local_team()?;
    local_team.refuse_an_agent("manage chat accounts")?;
    let bridge = Bridge::required(&local_team)?;

    match command {
        Command::Add(_) => {
            let token = read_token(&bridge, name)?;
            add(&bridge, name, token.as_deref())
        }
        Command::Rotate(_) => rotate(&bridge, name),
        Command::Remove(_) => {
            bridge.remove_identity(name)?;
            ui::print(&format!("Removed {name} from the bridge."))
        }
        Command::Show { reveal, format, .. } => {
            let mut account = find_account(&bridge, name)?;
            if !reveal {
                account.token = account.token.as_deref().map(mask);
            }
            format.report(&account, describe)
        }
    }
}

/// Adds a chat account, and prints where its token is stored. A local chat service needs no `token`.
pub fn add(bridge: &Bridge, name: &str, token: Option<&str>) -> Result<()> {
    if let Some(token) = token {
        known_secrets::remember(token);
    }
    let token_location = bridge.add_identity(name, token, &ui::eprint)?;
    let user_id = bridge.identity(name)?.user_id;
    ui::print(&format!(
        "{name} is {user_id} in chat. Its token is in {token_location}."
    ))
}

fn rotate(bridge: &Bridge, name: &str) -> Result<()> {
    // An unknown account is refused before the user is asked for a token.
    bridge.identity(name)?;

    let token = read_token(bridge, name)?;
    if let Some(token) = &token {
        known_secrets::remember(token);
    }
    let token_location = bridge.rotate_identity(name, token.as_deref())?;
    ui::print(&format!("The new token of {name} is in {token_location}."))
}

/// Reads the token of an account from the environment, the terminal or a pipe. A local service makes its own tokens.
fn read_token(bridge: &Bridge, name: &str) -> Result<Option<String>> {
    let from_environment = ChatTokens::in_environment(name);
    if bridge.is_local() {
        return Ok(None);
    }
    if from_environment.is_some() {
        return Ok(from_environment);
    }
    if std::io::stdin().is_terminal() {
        return ask::secret(&format!("Chat token of {name}"));
    }

    let piped = std::io::read_to_string(std::io::stdin()).context(|| "Could not read the token")?;
    Ok(ask::trimmed_unless_blank(&piped))
}

fn find_account(bridge: &Bridge, name: &str) -> Result<Account> {
    let identity = bridge.identity(name)?;
    Ok(Account {
        username: name.to_owned(),
        user_id: identity.user_id,
        created_at: identity.created_at,
        token: bridge.token(name)?,
    })
}

fn describe(account: &Account) -> String {
    let token = account.token.as_deref().unwrap_or("none on this machine");
    ui::fields([
        ("Username", Some(account.username.clone())),
        ("User ID", Some(account.user_id.clone())),
        ("Created", Some(account.created_at.clone())),
        ("Token", Some(token.to_owned())),
    ])
}

/// Hides a token, except for enough of its end to tell two tokens apart.
fn mask(token: &str) -> String {
    let visible = if token.len() < MIN_PARTLY_VISIBLE_TOKEN_BYTES {
        ""
    } else {
        let start = token.ceil_char_boundary(token.len() - VISIBLE_TOKEN_BYTES);
        &token[start..]
    };
    format!("********{visible}")
}
