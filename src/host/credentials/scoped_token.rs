//! A token for one run of a hat: narrowed to what the hat declares and revoked afterwards, or whole for a prose hat.

use secrecy::ExposeSecret;

use crate::agent::TokenEnv;
use crate::board::github::Host;
use crate::engine::ScopedToken;
use crate::git::Credentials;
use crate::guard;
use crate::host::LocalTeam;
use crate::team::{Permissions, Project};
use crate::util::error::Result;
use crate::util::text::same_name;

const AREAS: [&str; 6] = ["checks", "contents", "issues", "metadata", "pull_requests", "statuses"];

/// The inner error is a reason that only a person can remove.
pub fn issue(
    local_team: &LocalTeam,
    member: &str,
    permissions: Permissions,
    project: Option<&Project>,
) -> Result<Result<ScopedToken, String>> {
    let lacks = |what: &str| {
        Ok(Err(format!(
            "The hat asks for `permissions: {}`, which needs {what}.",
            permissions.name()
        )))
    };
    let Some(team_repo) = local_team.github_repo() else {
        return lacks("a team on GitHub");
    };
    let (Some(stored), host) = (local_team.credential_store()?.find(member)?, local_team.host()?) else {
        return lacks(&format!(
            "a GitHub App for {member} on this machine. `bm hire --app` makes one"
        ));
    };
    let project_repo = project.and_then(|project| match project.fork_url.as_str() {
        Project::TEAM_REPO => Some(team_repo.to_owned()),
        url => host
            .repository_at(url)
            .filter(|repo| same_name(owner(repo), owner(team_repo))),
    });
    // Writing to the team repo would reach its records and its rules.
    let repos: Vec<_> = match (permissions, &project_repo) {
        (Permissions::RepoWrite, Some(repo)) if !same_name(repo, team_repo) => vec![repo.as_str()],
        (Permissions::RepoWrite, _) => return lacks("a project in the team's organisation, other than the team repo"),
        _ => std::iter::once(team_repo)
            .chain(project_repo.as_deref().filter(|repo| !same_name(repo, team_repo)))
            .collect(),
    };
    let written: &[&str] = match permissions {
        Permissions::Read => &[],
        Permissions::IssuesWrite => &["issues"],
        Permissions::ReviewWrite => &["issues", "pull_requests"],
        Permissions::RepoWrite => &["issues", "pull_requests", "contents"],
    };
    let levels = AREAS.map(|area| (area, if written.contains(&area) { "write" } else { "read" }));
    let app = stored.connect(&host)?;
    let token = match app.narrow_token(stored.installation_id, &levels, &repos)? {
        Ok(token) => token,
        Err(refusal) => return lacks(&format!("a token that GitHub refused ({refusal})")),
    };
    let forge = forge(&host, repos[0], token.expose_secret());
    // It ends within the hour in any case.
    Ok(Ok(ScopedToken {
        env: forge,
        revoke: Some(Box::new(move || drop(app.revoke(token)))),
    }))
}

/// The member's own App token, new so that it lasts the run, or else the shared one. git gets it too.
pub fn unscoped(local_team: &LocalTeam, member: &str) -> Result<Option<TokenEnv>> {
    let Some((_, shared)) = local_team.github()? else {
        return Ok(None);
    };
    let host = local_team.host()?;
    let token = match local_team.credential_store()?.find(member)? {
        Some(app) => app.connect(&host)?.token(app.installation_id, member),
        None => shared.token.clone(),
    };
    let credentials = Credentials {
        token,
        ..shared.clone()
    };
    let mut forge = forge(&host, "", credentials.token.current()?.expose_secret());
    // `gh` finds the repository from its folder, and the host as it does for the operator.
    forge.variables.retain(|(name, _)| name != "GH_REPO");
    forge
        .variables
        .extend(std::env::var("GH_HOST").map(|name| ("GH_HOST".to_owned(), name)));
    forge
        .variables
        .push(("BM_TEAM_NAME".to_owned(), local_team.name().to_owned()));
    forge.variables.extend(credentials.variables()?);
    Ok(Some(forge))
}

fn owner(repo: &str) -> &str {
    repo.split('/').next().unwrap_or_default()
}

fn forge(host: &Host, repo: &str, token: &str) -> TokenEnv {
    let variables = [
        ("GH_TOKEN", token),
        ("GH_ENTERPRISE_TOKEN", token),
        ("GH_HOST", host.name()),
        ("GH_REPO", repo),
        ("GITHUB_API_URL", &host.api),
        ("GITHUB_GRAPHQL_URL", &host.graphql),
        ("GITHUB_SERVER_URL", &host.server),
    ];
    TokenEnv {
        variables: variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into(),
        hosts: [&host.api, &host.graphql, &host.server]
            .into_iter()
            .filter_map(|url| guard::Host::of_url(url))
            .collect(),
    }
}
