//! The traits by which a bridge is set up, whether it is a plugin or built in.

use super::state::Room;
use crate::util::error::Result;

/// Manages a bridge's accounts, and gives access to its service and its rooms.
///
/// `supplied_token` is the token of an account that a person made on an external service.
pub trait Driver {
    /// Returns the service that `bm` runs, or `None` if the service runs elsewhere.
    fn service(&self) -> Option<&dyn Service>;

    /// Creates an account, or takes over the account that `supplied_token` belongs to.
    fn onboard(&self, name: &str, supplied_token: Option<&str>) -> Result<Account>;

    /// Replaces an account's token.
    fn rotate(&self, name: &str, old_token: Option<&str>, supplied_token: Option<&str>) -> Result<Account>;

    fn remove(&self, name: &str, token: Option<&str>) -> Result<()>;

    /// Returns whether an account's token still works. If it does not, the account must be onboarded again.
    fn is_token_valid(&self, name: &str, token: &str) -> Result<bool>;

    /// Returns the driver's own way to manage rooms, or `None` if rooms are managed through the platform's client.
    fn room_manager(&self) -> Option<&dyn RoomManager> {
        None
    }
}

/// A chat service that `bm` starts and stops.
pub trait Service {
    fn start(&self) -> Result<StartedService>;

    fn stop(&self) -> Result<()>;

    fn check_health(&self) -> Result<()>;

    /// Returns the password with which a person can sign in to this account, if the password is known.
    fn password(&self, name: &str) -> Option<String>;
}

pub trait RoomManager {
    fn create(&self, name: &str) -> Result<Room>;

    /// Lists the service's rooms, or returns `None` if it has no way to list them.
    fn list(&self) -> Result<Option<Vec<Room>>>;
}

/// What a service reports when it has started. A plugin may leave out any of it.
#[derive(Default)]
pub struct StartedService {
    pub url: Option<String>,
    pub container_id: Option<String>,
    /// The id of the operator's account.
    pub admin_user_id: Option<String>,
    pub admin_token: Option<String>,
}

pub struct Account {
    /// Empty if a plugin did not report it.
    pub user_id: String,
    pub token: String,
}
