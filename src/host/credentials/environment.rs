//! A member's App as environment variables, for containers and service managers.

use super::{AppCredentials, Fields};
use crate::util::error::Result;

const APP_ID_PREFIX: &str = "BM_GITHUB_APP_ID_";
/// In the order of [`Fields::values`].
const PREFIXES: [&str; 4] = [
    APP_ID_PREFIX,
    "BM_GITHUB_APP_CLIENT_ID_",
    "BM_GITHUB_APP_PRIVATE_KEY_",
    "BM_GITHUB_INSTALLATION_ID_",
];

/// Returns the member's App, or `None` if none of its variables is set. Fails if only some are set.
pub fn find(member: &str) -> Result<Option<AppCredentials>> {
    let Some(fields) = read_fields(member) else {
        return Ok(None);
    };
    match fields.parse(&format!("{member}'s App in the environment")) {
        Ok(credentials) => Ok(Some(credentials)),
        Err(error) => {
            let [id, _, key, installation] = variable_names(member);
            Err(error.hint(format!("Set all of {id}, {key} and {installation}, or none.")))
        }
    }
}

/// True if any of the member's variables is set, whether or not they make a valid App.
pub fn is_set(member: &str) -> bool {
    read_fields(member).is_some()
}

/// Returns the names of the member's variables, in the order of [`Fields::values`].
pub fn variable_names(member: &str) -> [String; 4] {
    let suffix = variable_suffix(member);
    PREFIXES.map(|prefix| format!("{prefix}{suffix}"))
}

/// Returns a member's or an account's name as it is spelled in a variable: `dev-01` becomes `DEV_01`.
pub fn variable_suffix(name: &str) -> String {
    name.to_uppercase().replace(['-', '.'], "_")
}

/// Returns the members that have an App id in the environment. They are spelled like `DEV_01`, which [`find`] accepts.
pub fn members() -> Vec<String> {
    let mut members = Vec::new();
    for (name, _) in std::env::vars_os() {
        if let Some(name) = name.to_str()
            && let Some(member) = name.strip_prefix(APP_ID_PREFIX)
        {
            members.push(member.to_owned());
        }
    }
    members
}

fn read_fields(member: &str) -> Option<Fields> {
    let values = variable_names(member).map(|name| std::env::var(name).unwrap_or_default());
    Fields::from_values(values)
}
