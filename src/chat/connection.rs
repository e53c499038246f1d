//! The connection to the room in which a team talks, with the accounts that it talks through.

use super::Bridge;
use super::accounts::no_token_error;
use super::platform::{self, BotAccount, ChatClient, OutgoingMessage, READER};
use crate::team::chat::Platform;
use crate::util::error::{Error, Result};

pub struct ChatConnection {
    pub platform: Platform,
    /// `None` for the platform's own address.
    url: Option<String>,
    pub client: Box<dyn ChatClient>,
    pub room_id: String,
    /// The members' accounts, of which there is at least one, and then the reader's account if there is one.
    pub accounts: Vec<BotAccount>,
}

impl ChatConnection {
    /// Posts a message through its author's account, and returns the message's id.
    ///
    /// If the author has no account, or its account is refused, another member's account posts the message. A refused
    /// message in a thread is not posted again, because the thread's id may mean nothing to another account.
    pub fn post(&self, message: &OutgoingMessage) -> Result<String> {
        let mut accounts: Vec<_> = self.accounts.iter().filter(|account| account.name != READER).collect();
        accounts.sort_by_key(|account| account.name != message.author);

        let posted = self.client.post(&self.room_id, accounts[0], message);
        if let Err(error) = &posted
            && !error.is_unavailable()
            && message.thread.is_none()
            && let Some(fallback) = accounts.get(1)
        {
            tracing::debug!(%error, account = %fallback.name, "the message was refused; trying another account");
            return self.client.post(&self.room_id, fallback, message);
        }
        posted
    }

    pub fn is_to_same_server(&self, other: &Self) -> bool {
        self.platform == other.platform && self.url == other.url
    }
}

impl Bridge<'_> {
    /// Gathers what is needed to talk in the team's room. It sends no request.
    pub fn connection(&self) -> Result<ChatConnection> {
        let client = self.client()?;
        let accounts = self.bot_accounts(&*client)?;
        if accounts.iter().all(|account| account.name == READER) {
            return Err(self.no_member_token_error());
        }

        let Some(room_id) = self.team_room_id()? else {
            return Err(Error::new("The team has no room to talk in")
                .hint("Run `bm teams sync --bridge`, or put a room's id in `chat.room` in botminter.yml."));
        };
        Ok(ChatConnection {
            platform: self.platform()?,
            url: self.server_url()?,
            client,
            room_id,
            accounts,
        })
    }

    pub(super) fn client(&self) -> Result<Box<dyn ChatClient>> {
        platform::connect(self.platform()?, self.server_url()?.as_deref())
    }

    fn platform(&self) -> Result<Platform> {
        self.chat.platform.ok_or_else(|| {
            let message = format!("bm makes accounts on the bridge {}, but cannot talk there", self.name);
            Error::new(message).hint(platform::CHOOSE_PLATFORM_HINT)
        })
    }

    /// Returns the address that a local service reported when it started, or else `chat.url`.
    fn server_url(&self) -> Result<Option<String>> {
        match self.state()?.service_url {
            Some(url) if self.is_local() => Ok(Some(url)),
            _ => Ok(self.chat.url.clone()),
        }
    }

    /// Lists the members that have a token, and then the reader. An account that several of them share is listed once.
    ///
    /// The operator's account is left out. It is a person's, so the team never posts through it.
    pub(super) fn bot_accounts(&self, client: &dyn ChatClient) -> Result<Vec<BotAccount>> {
        let mut names: Vec<_> = self.members.iter().map(String::as_str).collect();
        // The reader's token may be in the environment, with no identity in the state file.
        if self.state()?.identities.contains_key(READER) || client.uses_reader_account() {
            names.push(READER);
        }

        let mut accounts: Vec<BotAccount> = Vec::new();
        for name in names {
            if let Some(token) = self.token(name)?
                && accounts.iter().all(|account| account.token != token)
            {
                let name = name.to_owned();
                accounts.push(BotAccount { name, token });
            }
        }
        Ok(accounts)
    }

    pub(super) fn no_member_token_error(&self) -> Error {
        no_token_error(self.members.first().map_or("<member>", String::as_str))
    }
}
