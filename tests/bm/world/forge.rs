//! Where a test's repositories and board live.

use fake_github::FakeGitHub;
use serde_json::json;

use super::World;
use super::hub::Hub;

/// A certificate whose key was thrown away. The GitHub client needs at least one, although the tests use plain HTTP.
const UNUSED_CERTIFICATE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bm/world/unused-ca.pem");

/// The host of a world's repositories and board.
pub enum Forge {
    /// Bare repositories in the world's folder, with a local board.
    Local,
    /// The fake GitHub of `tests/fake-github/`.
    Fake(FakeGitHub),
    Hub(Hub),
}

impl Forge {
    /// Starts a fake GitHub.
    pub fn fake() -> Self {
        Self::Fake(FakeGitHub::start())
    }

    /// Starts a hub. Only an ignored test may do so, since the hub is not part of this repository.
    pub fn hub() -> Self {
        Self::Hub(Hub::start())
    }

    /// Returns the variables that point `bm` at this host, as the user `owner`.
    pub(super) fn env(&self) -> Vec<(&'static str, String)> {
        let mut variables = match self {
            Self::Local => return Vec::new(),
            Self::Fake(github) => github.env().to_vec(),
            Self::Hub(hub) => hub.env(),
        };
        variables.extend(self.token_of("owner"));

        // Each start of `bm` would otherwise parse all of the system's certificates. The benchmark must count that cost.
        let is_benchmark = env!("CARGO_CRATE_NAME") == "targets";
        if !is_benchmark {
            variables.push(("SSL_CERT_FILE", UNUSED_CERTIFICATE.to_owned()));
        }
        variables
    }

    /// Returns the variable that holds a user's token. A local board needs no token.
    pub fn token_of(&self, login: &str) -> Option<(&'static str, String)> {
        match self {
            Self::Local => None,
            Self::Fake(_) | Self::Hub(_) => Some(("GH_TOKEN", format!("token-{login}"))),
        }
    }

    /// Returns the flags that make `bm init` put the team on this host.
    pub(super) fn init_flags(&self) -> &[&str] {
        match self {
            Self::Local => &[],
            Self::Fake(_) | Self::Hub(_) => &["--org", "acme", "--repo", "team"],
        }
    }
}

impl World {
    /// Returns the fake GitHub. The test fails if the world has another host.
    pub fn github(&self) -> &FakeGitHub {
        let Forge::Fake(github) = &self.forge else {
            panic!("this test needs the fake GitHub")
        };
        github
    }

    /// Returns the hub. The test fails if the world has another host.
    pub fn hub(&self) -> &Hub {
        let Forge::Hub(hub) = &self.forge else {
            panic!("this test needs the hub")
        };
        hub
    }

    /// Returns the address that `bm` is given for a repository. The team repo is called `team`.
    pub fn url(&self, repo: &str) -> String {
        match &self.forge {
            Forge::Local => self.back_door(repo),
            Forge::Fake(github) => github.repo(&format!("acme/{repo}")).url(),
            Forge::Hub(hub) => format!("{}/acme/{repo}.git", hub.url()),
        }
    }

    /// Returns the folder of a remote, by which the test reaches it without meeting an injected fault.
    ///
    /// A push to the hub is the exception: it goes over HTTP, and so can meet a fault.
    pub fn back_door(&self, repo: &str) -> String {
        let path = match &self.forge {
            Forge::Local if repo == "team" => self.in_workzone("team.git"),
            Forge::Local => self.path(&format!("{repo}.git")),
            Forge::Fake(github) => github.repo(&format!("acme/{repo}")).path(),
            Forge::Hub(hub) => hub.repositories().join(format!("acme/{repo}.git")),
        };
        path.to_str().unwrap().to_owned()
    }

    /// Makes a remote whose `main` has one commit with these files.
    pub fn create_project(&self, name: &str, files: &[(&str, &str)]) {
        let full_name = format!("acme/{name}");
        match &self.forge {
            Forge::Local => {
                self.git(&self.dir, &["init", "--bare", &self.back_door(name)]);
            }
            Forge::Fake(github) => {
                github.create_repo(&full_name);
            }
            Forge::Hub(hub) => {
                hub.control("repos", &json!({ "repo": full_name, "readme": false }));
            }
        }
        self.clone_of(name).push("main", files);
    }
}
