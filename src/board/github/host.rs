//! Works out which GitHub to talk to: github.com, an Enterprise Server, or a data-residency host under ghe.com.

use http::Uri;
use serde::{Deserialize, Serialize};

use super::repo_name::RepoName;
use crate::util::error::{Error, Result};

const GITHUB_COM: &str = "https://github.com";

/// The URLs of a GitHub host. None of them ends in a slash.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    /// The base of the REST API.
    pub api: String,
    pub graphql: String,
    /// The base of the web pages and the git remotes.
    pub server: String,
}

impl Host {
    /// Reads `GITHUB_API_URL`, `GITHUB_GRAPHQL_URL` and `GITHUB_SERVER_URL`, or else `GH_HOST`.
    ///
    /// If none of them is set, the host is github.com.
    pub fn from_env() -> Result<Host> {
        from_variables(|name| std::env::var(name).ok())
    }

    /// Takes a host's name or URL, in the form that `GH_HOST` has.
    pub fn named(name: &str) -> Result<Host> {
        let invalid = || {
            Error::new("That is not the name of a host")
                .hint("Give it as git.example.com or https://git.example.com, with no user, password or query.")
        };
        let name = name.trim();
        if name.is_empty() {
            return Err(invalid());
        }
        from_gh_host(name).map_err(|cause| invalid().caused_by(cause))
    }

    pub fn clone_url(&self, repo: &str) -> String {
        format!("{}/{repo}.git", self.server)
    }

    /// Returns `owner/name` if `url` is the https, http or ssh address of a repository on this host.
    pub fn repository_at(&self, url: &str) -> Option<String> {
        self.repo_name_at(url).map(|repo| repo.to_string())
    }

    pub(super) fn repo_name_at(&self, url: &str) -> Option<RepoName> {
        let server = RemoteUrl::parse(&self.server)?;
        let remote = RemoteUrl::parse(url)?;
        if !server.host.eq_ignore_ascii_case(remote.host) {
            return None;
        }

        let path = match remote.scheme {
            "http" | "https" if server.port == remote.port => remote.path.strip_prefix(server.path)?,
            "ssh" | "git+ssh" => remote.path,
            _ => return None,
        };
        let path = path.trim_matches('/');
        RepoName::parse(path.strip_suffix(".git").unwrap_or(path)).ok()
    }

    /// Returns the name by which `gh` knows this host. It includes the port, if there is one.
    pub fn name(&self) -> &str {
        let without_scheme = match self.server.split_once("://") {
            Some((_, rest)) => rest,
            None => &self.server,
        };
        without_scheme.split('/').next().unwrap_or(without_scheme)
    }
}

fn from_variables(read_variable: impl Fn(&str) -> Option<String>) -> Result<Host> {
    let non_blank = |name| {
        let value = read_variable(name)?.trim().to_owned();
        if value.is_empty() { None } else { Some(value) }
    };
    let url_in = |name| match non_blank(name) {
        Some(value) => checked_url(name, &value).map(Some),
        None => Ok(None),
    };
    let api = url_in("GITHUB_API_URL")?;
    let graphql = url_in("GITHUB_GRAPHQL_URL")?;
    let server = url_in("GITHUB_SERVER_URL")?;

    if api.is_none() && graphql.is_none() && server.is_none() {
        return from_gh_host(non_blank("GH_HOST").as_deref().unwrap_or(GITHUB_COM));
    }

    // A URL that is not set follows the first URL that points away from github.com. Otherwise a token that is meant
    // for another host could reach github.com.
    let implied_hosts = [
        api.as_deref().map(from_api_url),
        graphql.as_deref().map(from_graphql_url),
        server.as_deref().map(from_server_url),
    ];
    let other_host = implied_hosts
        .into_iter()
        .flatten()
        .find(|host| host.server != GITHUB_COM);
    let defaults = other_host.unwrap_or_else(|| from_server_url(GITHUB_COM));
    Ok(Host {
        api: api.unwrap_or(defaults.api),
        graphql: graphql.unwrap_or(defaults.graphql),
        server: server.unwrap_or(defaults.server),
    })
}

fn from_gh_host(name_or_url: &str) -> Result<Host> {
    let server = if name_or_url.contains("://") {
        name_or_url.to_owned()
    } else {
        format!("https://{}", name_or_url.to_lowercase())
    };
    Ok(from_server_url(&checked_url("GH_HOST", &server)?))
}

/// Returns the URL without a trailing slash. An error does not quote the URL, which may hold a password.
fn checked_url(variable: &str, url: &str) -> Result<String> {
    let is_web_address = url.parse::<Uri>().is_ok_and(|uri| {
        matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some_and(|host| !host.is_empty())
    });
    if !is_web_address || url.contains(['@', '?', '#']) {
        let hint = format!("Unset {variable}, or give it the form https://HOST/PATH with no user, password or query.");
        return Err(Error::new(format!("{variable} is not a plain http or https address")).hint(hint));
    }
    Ok(url.trim_end_matches('/').to_owned())
}

/// github.com and ghe.com have their API on an `api.` subdomain. An Enterprise Server has it under `/api`.
fn from_server_url(server: &str) -> Host {
    let api = if server == GITHUB_COM || server.ends_with(".ghe.com") {
        server.replacen("://", "://api.", 1)
    } else {
        format!("{server}/api/v3")
    };
    Host {
        server: server.to_owned(),
        ..from_api_url(&api)
    }
}

fn from_api_url(api: &str) -> Host {
    match api.strip_suffix("/api/v3") {
        Some(server) => Host {
            api: api.to_owned(),
            graphql: format!("{server}/api/graphql"),
            server: server.to_owned(),
        },
        None => Host {
            api: api.to_owned(),
            graphql: format!("{api}/graphql"),
            server: api.replacen("://api.", "://", 1),
        },
    }
}

fn from_graphql_url(graphql: &str) -> Host {
    match graphql.strip_suffix("/api/graphql") {
        Some(server) => from_api_url(&format!("{server}/api/v3")),
        None => from_api_url(graphql.strip_suffix("/graphql").unwrap_or(graphql)),
    }
}

/// The parts of a git remote's address.
struct RemoteUrl<'a> {
    scheme: &'a str,
    host: &'a str,
    /// `None` if no port is given, or if it is the default for http or https.
    port: Option<&'a str>,
    path: &'a str,
}

impl<'a> RemoteUrl<'a> {
    /// Parses `scheme://user@host:port/path`, or git's short form for ssh, `user@host:path`.
    fn parse(url: &'a str) -> Option<Self> {
        if let Some((scheme, rest)) = url.split_once("://") {
            let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
            return Some(Self::from_parts(scheme, authority, path));
        }

        let (authority, path) = url.split_once(':')?;
        // To git, a slash before the first colon makes the address a local path.
        if authority.contains('/') {
            return None;
        }
        Some(Self::from_parts("ssh", authority, path))
    }

    fn from_parts(scheme: &'a str, authority: &'a str, path: &'a str) -> Self {
        let host_and_port = authority.rsplit('@').next().unwrap_or(authority);
        let (host, port) = match host_and_port.rsplit_once(':') {
            // A colon inside brackets is part of an IPv6 address.
            Some((host, port)) if !port.ends_with(']') => (host, Some(port)),
            _ => (host_and_port, None),
        };
        let port = port.filter(|&port| !matches!((scheme, port), ("https", "443") | ("http", "80")));
        Self {
            scheme,
            host,
            port,
            path,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VARIABLES: [&str; 3] = ["GITHUB_API_URL", "GITHUB_GRAPHQL_URL", "GITHUB_SERVER_URL"];
    const PUBLIC: [&str; 3] = [
        "https://api.github.com",
        "https://api.github.com/graphql",
        "https://github.com",
    ];
    const ENTERPRISE: [&str; 3] = [
        "https://git.test/api/v3",
        "https://git.test/api/graphql",
        "https://git.test",
    ];
    const DATA_RESIDENCY: [&str; 3] = [
        "https://api.eu.ghe.com",
        "https://api.eu.ghe.com/graphql",
        "https://eu.ghe.com",
    ];

    fn host(variables: &[(&str, &str)]) -> Result<Host> {
        from_variables(|name| {
            let (_, value) = variables.iter().find(|(key, _)| *key == name)?;
            Some(value.to_string())
        })
    }

    fn urls(variables: &[(&str, &str)]) -> [String; 3] {
        let host = host(variables).unwrap();
        [host.api, host.graphql, host.server]
    }

    #[test]
    fn any_one_url_implies_the_others() {
        for expected in [PUBLIC, ENTERPRISE, DATA_RESIDENCY] {
            for (variable, url) in VARIABLES.into_iter().zip(expected) {
                let with_slash = format!("{url}/");
                assert_eq!(urls(&[(variable, &with_slash), ("GH_HOST", "ignored.test")]), expected);
            }
        }
    }

    #[test]
    fn without_a_url_the_host_is_gh_host_or_else_github_com() {
        assert_eq!(urls(&[("GH_HOST", "git.test")]), ENTERPRISE);
        assert_eq!(urls(&[("GH_HOST", "eu.ghe.com")]), DATA_RESIDENCY);
        assert_eq!(urls(&[("GH_HOST", "GitHub.com")]), PUBLIC);
        assert_eq!(urls(&[("GITHUB_API_URL", " ")]), PUBLIC);
    }

    #[test]
    fn a_missing_url_follows_the_url_that_points_away_from_github_com() {
        let mixed = urls(&[("GITHUB_API_URL", PUBLIC[0]), ("GITHUB_SERVER_URL", ENTERPRISE[2])]);
        assert_eq!(mixed, [PUBLIC[0], ENTERPRISE[1], ENTERPRISE[2]]);

        let loopback = "http://127.0.0.1:8080";
        assert_eq!(
            urls(&[("GITHUB_API_URL", loopback)]),
            [loopback, "http://127.0.0.1:8080/graphql", loopback]
        );
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for url in [
            "git.test",
            "ftp://git.test",
            "https://me:hunter2@git.test",
            "https://a b",
        ] {
            let error = host(&[("GITHUB_API_URL", url)]).unwrap_err();
            assert_eq!(error.to_string(), "GITHUB_API_URL is not a plain http or https address");
        }
    }

    #[test]
    fn a_repository_is_recognised_in_every_form_of_address() {
        let host = from_server_url("https://git.test");
        for url in [
            host.clone_url("acme/app").as_str(),
            "http://git.test/acme/app/",
            "https://me:secret@GIT.test:443/acme/app",
            "git@git.test:acme/app.git",
            "ssh://git@git.test:2222/acme/app.git",
        ] {
            assert_eq!(host.repository_at(url).as_deref(), Some("acme/app"), "{url}");
        }
    }

    #[test]
    fn an_address_that_only_resembles_a_repository_on_the_host_is_not_recognised() {
        let host = from_server_url("https://git.test");
        for url in [
            "https://git.test.other.test/acme/app",
            "https://git.test@other.test/acme/app",
            "https://git.test:8443/acme/app",
            "https://git.test/acme",
            "https://git.test/acme/app/issues",
            "file://git.test/acme/app",
            "/srv/git.test:acme/app",
            ".",
        ] {
            assert_eq!(host.repository_at(url), None, "{url}");
        }
    }
}
