//! A stateful fake GitHub on loopback: REST, GraphQL, and git over HTTP with real bare repositories.
//!
//! It has the organisation `acme` and the accounts `owner` (admin), `reviewer` (write), `reader`, `stranger` and
//! `helper[bot]` (write). An account's token is `token-LOGIN`. The clock moves one second with each write, so no test
//! has to sleep. A request that the fake does not know fails the test when the fake is dropped.
//!
//! GraphQL is answered by operation name. `.ci/check_graphql.py` is what checks the documents themselves.

mod apps;
mod faults;
mod git;
mod graphql;
mod model;
mod render;
mod repo;
mod rest;
mod reviews;
mod server;
mod world;

use std::net::TcpListener;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use tempfile::TempDir;
use tokio::sync::oneshot;

pub use apps::THROWAWAY_KEY;
pub use faults::Fault;
pub use model::{Comment, Issue, Oddity, Pull};
pub use repo::Repo;
use world::World;

pub const BOT: &str = "helper[bot]";

pub struct FakeGitHub {
    world: Shared,
    stop: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    _repositories: TempDir,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<World>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FakeGitHub {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a loopback port");
        let url = format!("http://{}", listener.local_addr().expect("the port's address"));
        let repositories = TempDir::new().expect("a folder for repositories");
        let world = Shared(Arc::new(Mutex::new(World::new(url, repositories.path().to_owned()))));
        let (stop, stopped) = oneshot::channel();
        let served = world.clone();
        let thread = thread::spawn(move || server::serve(listener, served, stopped));
        Self {
            world,
            stop: Some((stop, thread)),
            _repositories: repositories,
        }
    }

    pub fn url(&self) -> String {
        self.world.lock().url.clone()
    }

    /// The variables that point `bm` here. Add `GH_TOKEN` to say who is calling.
    pub fn env(&self) -> [(&'static str, String); 3] {
        let url = self.url();
        [
            ("GITHUB_API_URL", format!("{url}/api/v3")),
            ("GITHUB_GRAPHQL_URL", format!("{url}/api/graphql")),
            ("GITHUB_SERVER_URL", url),
        ]
    }

    /// An empty private repository, such as `acme/app`, whose default branch is `main`.
    pub fn create_repo(&self, name: &str) -> Repo {
        self.world.lock().create_repo(name, true);
        self.repo(name)
    }

    /// A repository that exists, whoever created it.
    pub fn repo(&self, name: &str) -> Repo {
        let index = self
            .world
            .lock()
            .repo_named(name)
            .unwrap_or_else(|| panic!("there is no repository {name}"));
        Repo {
            world: self.world.clone(),
            index,
        }
    }

    pub fn repo_names(&self) -> Vec<String> {
        self.world.lock().repos.iter().map(|repo| repo.name.clone()).collect()
    }

    pub fn board_titles(&self) -> Vec<String> {
        self.world
            .lock()
            .boards
            .iter()
            .map(|board| board.title.clone())
            .collect()
    }

    /// What `X-OAuth-Scopes` says of every token, as in `"repo, project"`.
    pub fn set_scopes(&self, scopes: &str) {
        self.world.lock().scopes = scopes.to_owned();
    }

    /// From now on each GraphQL request costs one of these points, out of 5,000 that come back in so many seconds.
    pub fn set_quota(&self, remaining: u64, seconds: i64) {
        let mut world = self.world.lock();
        world.quota = Some((remaining, world.now + seconds));
    }

    /// Makes every paged list short, so that a few entries need several pages.
    pub fn set_page_size(&self, size: usize) {
        self.world.lock().page_size = size;
    }

    /// Spoils the next `times` requests whose name, as in [`requests`](Self::requests), contains `matching`.
    pub fn fail(&self, matching: &str, times: usize, fault: Fault) {
        self.world.lock().faults.add(matching, times, fault);
    }

    pub fn revoke_token(&self, login: &str) {
        self.world.lock().faults.revoked.push(login.to_owned());
    }

    pub fn clear_faults(&self) {
        self.world.lock().faults = faults::Faults::default();
    }

    /// Every request so far: a GraphQL operation's name, or a method and path such as `GET /repos/acme/app`.
    pub fn requests(&self) -> Vec<String> {
        self.world.lock().requests.clone()
    }

    /// The API writes that reached the fake. What a test does through [`Repo`] is not counted.
    pub fn writes(&self) -> usize {
        self.world.lock().writes
    }

    pub fn pushes(&self) -> usize {
        self.world.lock().pushes
    }
}

impl Drop for FakeGitHub {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.stop.take() {
            drop(stop);
            let _ = thread.join();
        }
        let unknown = &self.world.lock().unknown;
        assert!(
            unknown.is_empty() || thread::panicking(),
            "the fake GitHub could not serve: {unknown:?}"
        );
    }
}
