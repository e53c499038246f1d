//! A member's App as environment variables, for containers and service managers.

use super::{AppCredentials, Fields};
use crate::util::error::Result;

const PREFIXES: [&str; 4] = [
    "BM_GITHUB_APP_ID_",
    "BM_GITHUB_APP_CLIENT_ID_",
    "BM_GITHUB_APP_PRIVATE_KEY_",
    "BM_GITHUB_INSTALLATION_ID_",
];

/// `None` when none of the member's variables is set.
pub fn find(member: &str) -> Option<Result<AppCredentials>> {
    let names = names(member);
    let values = names.each_ref().map(|name| std::env::var(name).unwrap_or_default());
    let [id, _, key, installation] = &names;
    values.iter().any(|value| !value.is_empty()).then(|| {
        let parsed = Fields::from(values).parse(&format!("{member}'s App in the environment"));
        parsed.map_err(|error| error.hint(format!("Set all of {id}, {key} and {installation}, or none.")))
    })
}

pub fn names(member: &str) -> [String; 4] {
    let suffix = member.to_uppercase().replace(['-', '.'], "_");
    PREFIXES.map(|prefix| format!("{prefix}{suffix}"))
}

/// Spelled as in the variables, which [`find`] accepts too.
pub fn members() -> Vec<String> {
    std::env::vars_os()
        .filter_map(|(name, _)| Some(name.to_str()?.strip_prefix(PREFIXES[0])?.to_owned()))
        .collect()
}
