//! A team's chat bridge as this machine has it: its service, its accounts and its rooms. `herald` does the talking.

mod accounts;
mod driver;
mod external;
pub mod platform;
mod plugin;
mod rooms;
pub mod state;
mod synapse;

pub use rooms::ChatConnection;
use serde::Deserialize;

use crate::host::{ChatTokens, LocalTeam};
use crate::team::Team;
use crate::team::chat::{self, Chat};
use crate::util::error::{Error, Result};
use crate::util::text::code_list;
use driver::{Account, Driver, Service};
use external::Hosted;
use plugin::Plugin;
use state::State;
use synapse::Synapse;

pub struct Bridge<'a> {
    local_team: &'a LocalTeam,
    pub name: String,
    pub chat: Chat,
    members: Vec<String>,
    driver: Box<dyn Driver>,
    tokens: ChatTokens,
}

/// `bridge_lifecycle` in a team's entry in `config.yml`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lifecycle {
    pub start_on_up: Option<bool>,
    #[serde(default)]
    pub stop_on_down: bool,
}

impl Lifecycle {
    pub fn of(local_team: &LocalTeam) -> Result<Self> {
        local_team.setting("bridge_lifecycle", "{start_on_up: true, stop_on_down: false}")
    }
}

impl<'a> Bridge<'a> {
    /// As the operator's clone has it.
    pub fn required(local_team: &'a LocalTeam) -> Result<Self> {
        Self::of(local_team, &local_team.team_in_clone()?)?.ok_or_else(|| {
            Error::new(format!("The team `{}` has no bridge", local_team.name())).hint(format!(
                "Set `bridge` in botminter.yml to one of {}.",
                code_list(chat::BUILT_IN)
            ))
        })
    }

    /// A folder of the team's comes before a built-in bridge of the same name.
    pub fn of(local_team: &'a LocalTeam, team: &Team) -> Result<Option<Self>> {
        let chat = team.manifest.chat.clone();
        let Some(name) = chat.bridge.clone() else {
            return Ok(None);
        };
        let (folder, url) = (local_team.clone_dir().join(chat::folder(&name)), chat.url.clone());
        let driver: Box<dyn Driver> = match (Plugin::load(local_team, &name, &folder)?, chat.platform) {
            (Some(plugin), _) => Box::new(plugin),
            (None, _) if name == "synapse" => Box::new(Synapse {
                dir: local_team.dir().join(".synapse"),
                operator: chat.operator.clone(),
                wanted_url: url,
            }),
            (None, Some(platform)) if chat::BUILT_IN.contains(&name.as_str()) => Box::new(Hosted { platform, url }),
            (None, _) => {
                return Err(
                    Error::new(format!("There is no {}/bridge.yml", folder.display())).hint(format!(
                        "Add it, or set `bridge` in botminter.yml to one of {}.",
                        code_list(chat::BUILT_IN)
                    )),
                );
            }
        };
        let members = team.members.iter().map(|member| member.name.clone()).collect();
        Ok(Some(Self {
            tokens: ChatTokens::of(&local_team.home, local_team.name(), &name)?,
            local_team,
            name,
            chat,
            members,
            driver,
        }))
    }

    /// Whether this machine has anything to do with chat. It is quick, and reads no team.
    pub fn is_set_up(local_team: &LocalTeam) -> bool {
        State::path(local_team).exists() || ChatTokens::are_in_environment()
    }

    pub fn is_local(&self) -> bool {
        self.driver.service().is_some()
    }

    pub fn kind(&self) -> &'static str {
        if self.is_local() { "local" } else { "external" }
    }

    pub fn state(&self) -> Result<State> {
        State::read(self.local_team, &self.name)
    }

    /// Each of these says what happened, in a sentence.
    pub fn start(&self) -> Result<String> {
        let Some(service) = self.driver.service() else {
            return Ok(self.runs_elsewhere());
        };
        let was_running = self.state()?.is_running() && service.check_health().is_ok();
        if !was_running {
            self.launch(service)?;
        }
        self.change(|state| state.last_health_check = Some(state::now()))?;
        let at = self
            .state()?
            .service_url
            .map(|url| format!(" at {url}"))
            .unwrap_or_default();
        Ok(format!(
            "The bridge {} is {}running{at}.",
            self.name,
            if was_running { "already " } else { "" }
        ))
    }

    pub fn stop(&self) -> Result<String> {
        let Some(service) = self.driver.service() else {
            return Ok(self.runs_elsewhere());
        };
        service.stop()?;
        self.change(|state| state.status = Some("stopped".to_owned()))?;
        Ok(format!("Stopped the bridge {}. Its data stays.", self.name))
    }

    /// `None` for an external bridge, and for one that is not meant to be running.
    pub fn health(&self) -> Result<Option<Result<()>>> {
        let is_running = self.state()?.is_running();
        Ok(self.driver.service().filter(|_| is_running).map(Service::check_health))
    }

    pub fn password(&self, name: &str) -> Option<String> {
        self.driver.service()?.password(name)
    }

    fn launch(&self, service: &dyn Service) -> Result<()> {
        let started = service.start()?;
        self.change(|state| {
            (state.status, state.started_at) = (Some("running".to_owned()), Some(state::now()));
            state.service_url = started.url.or(state.service_url.take());
            state.container_ids = started.container.into_iter().collect();
            state.admin_user_id = started.admin_user_id.clone().or(state.admin_user_id.take());
        })?;
        if let Some((user_id, token)) = started.admin_user_id.zip(started.admin_token) {
            self.keep(&self.chat.operator, &Account { user_id, token })?;
        }
        service.check_health()
    }

    fn require_running(&self) -> Result<()> {
        if self.is_local() && !self.state()?.is_running() {
            return Err(Error::new(format!("The bridge {} is not running", self.name)).hint("Run `bm bridge start`."));
        }
        Ok(())
    }

    fn runs_elsewhere(&self) -> String {
        format!(
            "The bridge {} is external, so there is no service to start or stop here.",
            self.name
        )
    }

    fn change(&self, change: impl FnOnce(&mut State)) -> Result<()> {
        State::change(self.local_team, &self.name, self.kind(), change)
    }
}
