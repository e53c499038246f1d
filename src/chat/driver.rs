//! What a bridge can do for its team, whether it is a plugin or built in.

use super::state::Room;
use crate::util::error::Result;

/// A chat service that `bm` starts and stops.
pub trait Service {
    fn start(&self) -> Result<Started>;

    fn stop(&self) -> Result<()>;

    fn check_health(&self) -> Result<()>;

    /// For signing in to a chat client, where it is known.
    fn password(&self, name: &str) -> Option<String>;
}

pub trait Driver {
    /// `None` for a service that runs elsewhere, whose tokens a person supplies.
    fn service(&self) -> Option<&dyn Service>;

    fn onboard(&self, name: &str, given: Option<&str>) -> Result<Account>;

    fn rotate(&self, name: &str, old: Option<&str>, given: Option<&str>) -> Result<Account>;

    fn remove(&self, name: &str, token: Option<&str>) -> Result<()>;

    /// False when the account must be onboarded again.
    fn verify(&self, name: &str, token: &str) -> Result<bool>;

    /// `None` when rooms are made through the platform's own API.
    fn rooms(&self) -> Option<&dyn Rooms> {
        None
    }
}

pub trait Rooms {
    fn create(&self, name: &str) -> Result<Room>;

    fn list(&self) -> Result<Option<Vec<Room>>>;
}

#[derive(Default)]
pub struct Started {
    pub url: Option<String>,
    pub container: Option<String>,
    pub admin_user_id: Option<String>,
    pub admin_token: Option<String>,
}

pub struct Account {
    pub user_id: String,
    pub token: String,
}
