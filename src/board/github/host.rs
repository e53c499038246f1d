//! Which GitHub to talk to: github.com, an Enterprise Server, or a data-residency host.

use http::Uri;
use serde::{Deserialize, Serialize};

use super::repo_name::RepoName;
use crate::util::error::{Error, Result};

const GITHUB_COM: &str = "https://github.com";

/// Three URLs, each without a trailing slash.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    pub api: String,
    pub graphql: String,
    pub server: String,
}

impl Host {
    pub fn from_env() -> Result<Host> {
        resolve(|name| std::env::var(name).ok())
    }

    /// From a host's name or address, as `GH_HOST` takes it.
    pub fn named(name: &str) -> Result<Host> {
        let is_given = !name.trim().is_empty();
        let host = resolve(|variable| (variable == "GH_HOST").then(|| name.to_owned()))
            .ok()
            .filter(|_| is_given);
        host.ok_or_else(|| {
            Error::new("That is not the name of a host")
                .hint("Give it as git.example.com or https://git.example.com, with no user, password or query.")
        })
    }

    pub fn clone_url(&self, repo: &str) -> String {
        format!("{}/{repo}.git", self.server)
    }

    /// `org/name`, if `url` is the https, http or ssh address of a repository on this host.
    pub fn repository_at(&self, url: &str) -> Option<String> {
        let (home, remote) = (Address::parse(&self.server)?, Address::parse(url)?);
        if !home.host.eq_ignore_ascii_case(remote.host) {
            return None;
        }
        let path = match remote.scheme {
            "http" | "https" if home.port == remote.port => remote.path.strip_prefix(home.path)?,
            "ssh" | "git+ssh" => remote.path,
            _ => return None,
        };
        let path = path.trim_matches('/');
        Some(
            RepoName::parse(path.strip_suffix(".git").unwrap_or(path))
                .ok()?
                .to_string(),
        )
    }

    /// The name by which `gh` knows this host.
    pub fn name(&self) -> &str {
        let rest = self
            .server
            .split_once("://")
            .map_or(self.server.as_str(), |(_, rest)| rest);
        rest.split('/').next().unwrap_or(rest)
    }
}

fn resolve(variable: impl Fn(&str) -> Option<String>) -> Result<Host> {
    let value = |name| {
        variable(name)
            .map(|text| text.trim().to_owned())
            .filter(|text| !text.is_empty())
    };
    let url = |name| value(name).map(|text| checked_url(name, &text)).transpose();
    let (api, graphql, server) = (
        url("GITHUB_API_URL")?,
        url("GITHUB_GRAPHQL_URL")?,
        url("GITHUB_SERVER_URL")?,
    );

    if api.is_none() && graphql.is_none() && server.is_none() {
        let name = value("GH_HOST").unwrap_or_else(|| GITHUB_COM.to_owned());
        let server = if name.contains("://") {
            name
        } else {
            format!("https://{}", name.to_lowercase())
        };
        return Ok(from_server(&checked_url("GH_HOST", &server)?));
    }

    // A token meant for another host must not reach github.com through a variable that was left out.
    let implied = [
        api.as_deref().map(from_api),
        graphql.as_deref().map(from_graphql),
        server.as_deref().map(from_server),
    ]
    .into_iter()
    .flatten()
    .find(|host| host.server != GITHUB_COM)
    .unwrap_or_else(|| from_server(GITHUB_COM));
    Ok(Host {
        api: api.unwrap_or(implied.api),
        graphql: graphql.unwrap_or(implied.graphql),
        server: server.unwrap_or(implied.server),
    })
}

/// The value stays out of the message, since it may hold a password.
fn checked_url(variable: &str, url: &str) -> Result<String> {
    let is_plain = url.parse::<Uri>().is_ok_and(|uri| {
        matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some_and(|host| !host.is_empty())
    });
    if !is_plain || url.contains(['@', '?', '#']) {
        return Err(
            Error::new(format!("{variable} is not a plain http or https address")).hint(format!(
                "Unset {variable}, or give it the form https://HOST/PATH with no user, password or query."
            )),
        );
    }
    Ok(url.trim_end_matches('/').to_owned())
}

fn from_server(server: &str) -> Host {
    let api = if server == GITHUB_COM || server.ends_with(".ghe.com") {
        server.replacen("://", "://api.", 1)
    } else {
        format!("{server}/api/v3")
    };
    Host {
        server: server.to_owned(),
        ..from_api(&api)
    }
}

fn from_api(api: &str) -> Host {
    let (graphql, server) = match api.strip_suffix("/api/v3") {
        Some(server) => (format!("{server}/api/graphql"), server.to_owned()),
        None => (format!("{api}/graphql"), api.replacen("://api.", "://", 1)),
    };
    Host {
        api: api.to_owned(),
        graphql,
        server,
    }
}

fn from_graphql(graphql: &str) -> Host {
    match graphql.strip_suffix("/api/graphql") {
        Some(server) => from_api(&format!("{server}/api/v3")),
        None => from_api(graphql.strip_suffix("/graphql").unwrap_or(graphql)),
    }
}

/// The parts of a git remote's address. A default port is `None`.
struct Address<'a> {
    scheme: &'a str,
    host: &'a str,
    port: Option<&'a str>,
    path: &'a str,
}

impl<'a> Address<'a> {
    fn parse(url: &'a str) -> Option<Self> {
        let (scheme, (authority, path)) = match url.split_once("://") {
            Some((scheme, rest)) => (scheme, rest.split_once('/').unwrap_or((rest, ""))),
            None => (
                "ssh",
                url.split_once(':').filter(|(authority, _)| !authority.contains('/'))?,
            ),
        };
        let place = authority.rsplit('@').next()?;
        let (host, port) = match place.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, Some(port)),
            _ => (place, None),
        };
        let port = port.filter(|&port| !matches!((scheme, port), ("https", "443") | ("http", "80")));
        Some(Self {
            scheme,
            host,
            port,
            path,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PUBLIC: [&str; 3] = [
        "https://api.github.com",
        "https://api.github.com/graphql",
        "https://github.com",
    ];
    const SERVER: [&str; 3] = [
        "https://git.test/api/v3",
        "https://git.test/api/graphql",
        "https://git.test",
    ];
    const RESIDENT: [&str; 3] = [
        "https://api.eu.ghe.com",
        "https://api.eu.ghe.com/graphql",
        "https://eu.ghe.com",
    ];
    const VARIABLES: [&str; 3] = ["GITHUB_API_URL", "GITHUB_GRAPHQL_URL", "GITHUB_SERVER_URL"];

    fn host(variables: &[(&str, &str)]) -> Result<Host> {
        resolve(|name| {
            variables
                .iter()
                .find(|(key, _)| *key == name)
                .map(|(_, value)| value.to_string())
        })
    }

    fn urls(variables: &[(&str, &str)]) -> [String; 3] {
        let host = host(variables).unwrap();
        [host.api, host.graphql, host.server]
    }

    #[test]
    fn any_one_url_implies_the_others() {
        for expected in [PUBLIC, SERVER, RESIDENT] {
            for (variable, url) in VARIABLES.into_iter().zip(expected) {
                assert_eq!(
                    urls(&[(variable, &format!("{url}/")), ("GH_HOST", "ignored.test")]),
                    expected
                );
            }
        }
    }

    #[test]
    fn gh_host_comes_next_and_github_com_last() {
        assert_eq!(urls(&[("GH_HOST", "git.test")]), SERVER);
        assert_eq!(urls(&[("GH_HOST", "eu.ghe.com")]), RESIDENT);
        assert_eq!(urls(&[("GH_HOST", "GitHub.com")]), PUBLIC);
        assert_eq!(urls(&[("GITHUB_API_URL", " ")]), PUBLIC);
    }

    #[test]
    fn a_missing_url_follows_the_one_that_points_elsewhere() {
        let mixed = urls(&[("GITHUB_API_URL", PUBLIC[0]), ("GITHUB_SERVER_URL", SERVER[2])]);
        assert_eq!(mixed, [PUBLIC[0], SERVER[1], SERVER[2]]);
        let loopback = urls(&[("GITHUB_API_URL", "http://127.0.0.1:8080")]);
        assert_eq!(
            loopback,
            [
                "http://127.0.0.1:8080",
                "http://127.0.0.1:8080/graphql",
                "http://127.0.0.1:8080"
            ]
        );
    }

    #[test]
    fn a_bad_url_is_refused_without_being_repeated() {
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
    fn repositories_are_recognised_in_every_form() {
        let host = from_server("https://git.test");
        for url in [
            host.clone_url("acme/app").as_str(),
            "http://git.test/acme/app/",
            "https://me:secret@GIT.test:443/acme/app",
            "git@git.test:acme/app.git",
            "ssh://git@git.test:2222/acme/app.git",
        ] {
            assert_eq!(host.repository_at(url).as_deref(), Some("acme/app"), "{url}");
        }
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
