//! A team's chat bridge on this machine: its service, its accounts and its rooms.
//!
//! Two traits divide the work:
//!
//! - A `Driver` sets a bridge up. It is a plugin in the team repo (`plugin`), the built-in Matrix server (`synapse`),
//!   or a service that runs elsewhere (`external`).
//! - A `ChatClient` carries messages. `platform` has a client for each chat platform.
//!
//! This module knows nothing of issues. `notify` decides what is posted, and acts on what people write.

mod accounts;
mod connection;
mod driver;
mod external;
pub mod platform;
mod plugin;
mod rooms;
pub mod state;
mod synapse;

pub use connection::ChatConnection;
use serde::Deserialize;

use crate::host::{ChatTokens, LocalTeam};
use crate::team::Team;
use crate::team::chat::{self, Chat};
use crate::util::error::{Error, Result};
use crate::util::text::code_list;
use driver::{Account, Driver, Service};
use external::ExternalService;
use plugin::Plugin;
use state::BridgeState;
use synapse::Synapse;

/// The chat bridge that a team's manifest names.
pub struct Bridge<'a> {
    local_team: &'a LocalTeam,
    pub name: String,
    /// The manifest's settings for chat.
    pub chat: Chat,
    members: Vec<String>,
    driver: Box<dyn Driver>,
    tokens: ChatTokens,
}

/// Whether a local service starts and stops with the members. It is `bridge_lifecycle` in `config.yml`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lifecycle {
    pub start_on_up: Option<bool>,
    #[serde(default)]
    pub stop_on_down: bool,
}

impl Lifecycle {
    /// Reads the setting from the team's entry in `config.yml`.
    pub fn load(local_team: &LocalTeam) -> Result<Self> {
        local_team.setting("bridge_lifecycle", "{start_on_up: true, stop_on_down: false}")
    }
}

impl<'a> Bridge<'a> {
    /// Loads the bridge that the operator's clone of the team repo names. Fails if it names none.
    pub fn required(local_team: &'a LocalTeam) -> Result<Self> {
        let team = local_team.team_in_clone()?;
        Self::for_team(local_team, &team)?.ok_or_else(|| {
            let hint = format!("Set `bridge` in botminter.yml to one of {}.", code_list(chat::BUILT_IN));
            Error::new(format!("The team `{}` has no bridge", local_team.name())).hint(hint)
        })
    }

    /// Loads the bridge that `team` names. Returns `None` if it names none.
    pub fn for_team(local_team: &'a LocalTeam, team: &Team) -> Result<Option<Self>> {
        let chat = team.manifest.chat.clone();
        let Some(name) = chat.bridge.clone() else {
            return Ok(None);
        };
        let driver = load_driver(local_team, &name, &chat)?;
        let tokens = ChatTokens::of(&local_team.home, local_team.name(), &name)?;
        Ok(Some(Self {
            local_team,
            name,
            chat,
            members: team.members.iter().map(|member| member.name.clone()).collect(),
            driver,
            tokens,
        }))
    }

    /// Returns whether chat has been set up on this machine. It is quick, because it does not read the team repo.
    pub fn is_set_up(local_team: &LocalTeam) -> bool {
        BridgeState::path(local_team).exists() || ChatTokens::are_in_environment()
    }

    /// Returns whether `bm` runs the chat service on this machine.
    pub fn is_local(&self) -> bool {
        self.driver.service().is_some()
    }

    /// Returns `local` or `external`.
    pub fn kind(&self) -> &'static str {
        if self.is_local() { "local" } else { "external" }
    }

    /// Reads what this machine has set up for the bridge.
    pub fn state(&self) -> Result<BridgeState> {
        BridgeState::read(self.local_team, &self.name)
    }

    /// Starts a local service, unless it is running and healthy. Returns a sentence that says what happened.
    pub fn start(&self) -> Result<String> {
        let Some(service) = self.driver.service() else {
            return Ok(self.no_service_message());
        };
        let was_running = self.state()?.is_running() && service.check_health().is_ok();
        if !was_running {
            self.launch(service)?;
        }
        self.update_state(|state| state.last_health_check = Some(state::now()))?;

        let already = if was_running { "already " } else { "" };
        let location = match self.state()?.service_url {
            Some(url) => format!(" at {url}"),
            None => String::new(),
        };
        Ok(format!("The bridge {} is {already}running{location}.", self.name))
    }

    /// Stops a local service. Returns a sentence that says what happened.
    pub fn stop(&self) -> Result<String> {
        let Some(service) = self.driver.service() else {
            return Ok(self.no_service_message());
        };
        service.stop()?;
        self.update_state(BridgeState::mark_stopped)?;
        Ok(format!("Stopped the bridge {}. Its data stays.", self.name))
    }

    /// Returns the result of a health check, or `None` if the bridge is external or is not meant to be running.
    pub fn health(&self) -> Result<Option<Result<()>>> {
        if !self.state()?.is_running() {
            return Ok(None);
        }
        Ok(self.driver.service().map(Service::check_health))
    }

    /// Returns the password of an account on a local service, if the password is known.
    pub fn password(&self, name: &str) -> Option<String> {
        self.driver.service()?.password(name)
    }

    fn launch(&self, service: &dyn Service) -> Result<()> {
        let started = service.start()?;
        self.update_state(|state| {
            state.mark_running();
            state.container_ids = started.container_id.into_iter().collect();
            if let Some(url) = started.url {
                state.service_url = Some(url);
            }
            if let Some(user_id) = &started.admin_user_id {
                state.admin_user_id = Some(user_id.clone());
            }
        })?;

        if let Some(user_id) = started.admin_user_id
            && let Some(token) = started.admin_token
        {
            self.store_account(&self.chat.operator, &Account { user_id, token })?;
        }
        service.check_health()
    }

    fn require_running(&self) -> Result<()> {
        if self.is_local() && !self.state()?.is_running() {
            return Err(Error::new(format!("The bridge {} is not running", self.name)).hint("Run `bm bridge start`."));
        }
        Ok(())
    }

    fn no_service_message(&self) -> String {
        let name = &self.name;
        format!("The bridge {name} is external, so there is no service to start or stop here.")
    }

    fn update_state(&self, update: impl FnOnce(&mut BridgeState)) -> Result<()> {
        BridgeState::update(self.local_team, &self.name, self.kind(), update)
    }
}

/// Picks the driver for the bridge `name`. A plugin in the team repo wins over a built-in bridge of the same name.
fn load_driver(local_team: &LocalTeam, name: &str, settings: &Chat) -> Result<Box<dyn Driver>> {
    let plugin_dir = local_team.clone_dir().join(chat::folder(name));
    if let Some(plugin) = Plugin::load(local_team, name, &plugin_dir)? {
        return Ok(Box::new(plugin));
    }
    if name == synapse::BRIDGE_NAME {
        return Ok(Box::new(Synapse::new(local_team, settings)));
    }
    if let Some(platform) = settings.platform
        && chat::BUILT_IN.contains(&name)
    {
        let url = settings.url.clone();
        return Ok(Box::new(ExternalService { platform, url }));
    }

    let built_in = code_list(chat::BUILT_IN);
    let hint = format!("Add it, or set `bridge` in botminter.yml to one of {built_in}.");
    Err(Error::new(format!("There is no {}/bridge.yml", plugin_dir.display())).hint(hint))
}
