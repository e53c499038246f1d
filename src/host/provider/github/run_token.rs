//! Issues the GitHub token for one run of a hat, with the variables through which `gh` and git find it.

use secrecy::ExposeSecret;

use super::host_of;
use crate::agent::TokenEnv;
use crate::board::github::Host;
use crate::engine::ScopedToken;
use crate::git::Credentials;
use crate::guard;
use crate::host::LocalTeam;
use crate::host::provider::TokenOutcome;
use crate::team::{Permissions, Project};
use crate::util::error::Result;
use crate::util::text::same_name;

/// GitHub's names for the permissions that a scoped token has. It can read all of them.
const PERMISSION_NAMES: [&str; 6] = ["checks", "contents", "issues", "metadata", "pull_requests", "statuses"];

/// Issues a token of the member's App that is limited to `permissions`, and is revoked when it is dropped.
pub fn scoped(
    local_team: &LocalTeam,
    team_repo: &str,
    member: &str,
    permissions: Permissions,
    project: Option<&Project>,
) -> Result<TokenOutcome> {
    let stored = local_team.credential_store()?.find(member)?;
    let host = host_of(local_team)?;
    let Some(stored) = stored else {
        return Ok(TokenOutcome::Needs(format!(
            "a GitHub App for {member} on this machine. `bm hire --app` makes one"
        )));
    };

    let project_repo = project.and_then(|project| separate_repo(&host, team_repo, project));
    let repos = match (permissions, project_repo.as_deref()) {
        // Write access to the team repo would reach the team's records and rules.
        (Permissions::RepoWrite, Some(project_repo)) => vec![project_repo],
        (Permissions::RepoWrite, None) => {
            return Ok(TokenOutcome::Needs(
                "a project in the team's organisation, other than the team repo".to_owned(),
            ));
        }
        (_, Some(project_repo)) => vec![team_repo, project_repo],
        (_, None) => vec![team_repo],
    };

    let app = stored.connect(&host)?;
    let token = match app.scoped_token(stored.installation_id, &access_levels(permissions), &repos)? {
        Ok(token) => token,
        Err(refusal) => return Ok(TokenOutcome::Needs(format!("a token that GitHub refused ({refusal})"))),
    };

    let env = token_env(&host, repos[0], token.expose_secret());
    let revoke = move || {
        // The token expires within the hour in any case.
        if let Err(error) = app.revoke(token) {
            tracing::debug!(%error, "could not revoke the run's token");
        }
    };
    Ok(TokenOutcome::Issued(ScopedToken {
        env,
        revoke: Some(Box::new(revoke)),
    }))
}

/// Returns a token of the member's App, which is new so that it lasts the run, or else the `shared` token.
pub fn unscoped(local_team: &LocalTeam, shared: &Credentials, member: &str) -> Result<TokenEnv> {
    let host = host_of(local_team)?;
    let token = match local_team.credential_store()?.find(member)? {
        Some(app) => app.connect(&host)?.token(app.installation_id, member),
        None => shared.token.clone(),
    };
    let credentials = Credentials {
        token,
        ..shared.clone()
    };

    let mut env = token_env(&host, "", credentials.token.current()?.expose_secret());
    // `gh` finds the repository from its folder, and finds the host as it does for the operator.
    env.variables.retain(|(name, _)| name != "GH_REPO");
    if let Ok(operators_host) = std::env::var("GH_HOST") {
        env.variables.push(("GH_HOST".to_owned(), operators_host));
    }
    env.variables
        .push(("BM_TEAM_NAME".to_owned(), local_team.name().to_owned()));
    // A prose hat pushes by itself, so git gets the token too.
    env.variables.extend(credentials.variables()?);
    Ok(env)
}

/// Returns the project's repository, if it is in the team's organisation and is not the team repo.
fn separate_repo(host: &Host, team_repo: &str, project: &Project) -> Option<String> {
    if project.fork_url == Project::TEAM_REPO {
        return None;
    }
    let repo = host.repository_at(&project.fork_url)?;
    if same_name(owner_of(&repo), owner_of(team_repo)) && !same_name(&repo, team_repo) {
        Some(repo)
    } else {
        None
    }
}

/// Returns the `OWNER` of `OWNER/NAME`.
pub fn owner_of(repo: &str) -> &str {
    repo.split('/').next().unwrap_or_default()
}

/// Returns `read` or `write` for each of GitHub's permissions.
fn access_levels(permissions: Permissions) -> [(&'static str, &'static str); 6] {
    let writable: &[&str] = match permissions {
        Permissions::Read => &[],
        Permissions::IssuesWrite => &["issues"],
        Permissions::ReviewWrite => &["issues", "pull_requests"],
        Permissions::RepoWrite => &["issues", "pull_requests", "contents"],
    };
    PERMISSION_NAMES.map(|name| {
        let level = if writable.contains(&name) { "write" } else { "read" };
        (name, level)
    })
}

fn token_env(host: &Host, repo: &str, token: &str) -> TokenEnv {
    let variables = [
        ("GH_TOKEN", token),
        ("GH_ENTERPRISE_TOKEN", token),
        ("GH_HOST", host.name()),
        ("GH_REPO", repo),
        ("GITHUB_API_URL", &host.api),
        ("GITHUB_GRAPHQL_URL", &host.graphql),
        ("GITHUB_SERVER_URL", &host.server),
    ];
    let urls = [&host.api, &host.graphql, &host.server];
    TokenEnv {
        variables: variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into(),
        hosts: urls.into_iter().filter_map(|url| guard::Host::from_url(url)).collect(),
    }
}
