//! Where a test's repositories and board live.

use fake_github::FakeGitHub;
use serde_json::json;

use super::World;
use super::hub::Hub;

pub enum Forge {
    Local,
    Fake(FakeGitHub),
    Hub(Hub),
}

impl Forge {
    pub fn fake() -> Self {
        Self::Fake(FakeGitHub::start())
    }

    /// Only for ignored tests, since the hub is not part of this repository.
    pub fn hub() -> Self {
        Self::Hub(Hub::start())
    }

    pub(super) fn env(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::Local => Vec::new(),
            Self::Fake(github) => github.env().into_iter().chain(self.token_of("owner")).collect(),
            Self::Hub(hub) => hub.env().into_iter().chain(self.token_of("owner")).collect(),
        }
    }

    pub fn token_of(&self, login: &str) -> Option<(&'static str, String)> {
        (!matches!(self, Self::Local)).then(|| ("GH_TOKEN", format!("token-{login}")))
    }

    pub(super) fn init_flags(&self) -> &[&str] {
        if matches!(self, Self::Local) {
            &[]
        } else {
            &["--org", "acme", "--repo", "team"]
        }
    }
}

impl World {
    pub fn github(&self) -> &FakeGitHub {
        let Forge::Fake(github) = &self.forge else {
            panic!("this test needs the fake GitHub")
        };
        github
    }

    pub fn hub(&self) -> &Hub {
        let Forge::Hub(hub) = &self.forge else {
            panic!("this test needs the hub")
        };
        hub
    }

    /// The address that `bm` is given for a repository. The team repo is called `team`.
    pub fn url(&self, repo: &str) -> String {
        match &self.forge {
            Forge::Local => self.back_door(repo),
            Forge::Fake(github) => github.repo(&format!("acme/{repo}")).url(),
            Forge::Hub(hub) => format!("{}/acme/{repo}.git", hub.url()),
        }
    }

    /// The address by which the test itself reaches that repository, past any fault but the hub's on a push.
    pub fn back_door(&self, repo: &str) -> String {
        let path = match &self.forge {
            Forge::Local if repo == "team" => self.path("home/.botminter/workspaces/t/team.git"),
            Forge::Local => self.path(&format!("{repo}.git")),
            Forge::Fake(github) => github.repo(&format!("acme/{repo}")).path(),
            Forge::Hub(hub) => hub.repositories().join(format!("acme/{repo}.git")),
        };
        path.to_str().unwrap().to_owned()
    }

    pub fn create_project(&self, name: &str, files: &[(&str, &str)]) {
        match &self.forge {
            Forge::Local => drop(self.git(&self.dir, &["init", "--bare", &self.back_door(name)])),
            Forge::Fake(github) => drop(github.create_repo(&format!("acme/{name}"))),
            Forge::Hub(hub) => drop(hub.control("repos", &json!({ "repo": format!("acme/{name}"), "readme": false }))),
        }
        self.clone_of(name).push("main", files);
    }
}
