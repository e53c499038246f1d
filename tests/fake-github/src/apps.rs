//! GitHub Apps: manifests that are confirmed at once, JWTs, installations in `acme`, and their tokens.

use std::collections::HashMap;

use axum::http::request::Parts;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use percent_encoding::percent_decode_str;
use ring::signature::{RSA_PKCS1_2048_8192_SHA256, RsaKeyPair, UnparsedPublicKey};
use serde_json::{Value, json};

use crate::server::Answer;
use crate::world::{ORGANISATION, World};
use crate::{FakeGitHub, render};

/// The private key of every App here. It is public, and opens nothing else.
pub const THROWAWAY_KEY: &str = include_str!("../throwaway-test-key.pem");
const FIRST_APP: usize = 100;
const FIRST_INSTALLATION: usize = 700;

#[derive(Default)]
pub struct Apps {
    all: Vec<App>,
    /// Manifests by the code that converts them.
    confirmed: HashMap<String, Value>,
    /// Each token that is good, with its App.
    tokens: HashMap<String, usize>,
    minted: usize,
    /// What each narrowed token was asked for with.
    narrowed: HashMap<String, Value>,
    lifetime: Option<i64>,
}

struct App {
    slug: String,
    permissions: Value,
    /// `None` while it is not installed.
    repos: Option<Vec<String>>,
}

impl FakeGitHub {
    /// Gives the App's id.
    pub fn create_app(&self, slug: &str, permissions: &Value) -> usize {
        FIRST_APP + self.world.lock().apps.register(slug, permissions)
    }

    /// Gives the installation's id.
    pub fn install_app(&self, slug: &str, repos: &[&str]) -> usize {
        let apps = &mut self.world.lock().apps.all;
        let index = apps
            .iter()
            .position(|app| app.slug == slug)
            .expect("an App of that name");
        apps[index].repos = Some(repos.iter().map(ToString::to_string).collect());
        FIRST_INSTALLATION + index
    }

    /// `None` if it is not installed.
    pub fn app_repos(&self, slug: &str) -> Option<Vec<String>> {
        self.world
            .lock()
            .apps
            .all
            .iter()
            .find(|app| app.slug == slug)?
            .repos
            .clone()
    }

    /// What new tokens are said to last. They really end only with [`expire_app_tokens`](Self::expire_app_tokens).
    pub fn set_app_token_lifetime(&self, seconds: i64) {
        self.world.lock().apps.lifetime = Some(seconds);
    }

    /// What a token was narrowed to, and whether it is still good. The fake does not enforce that; the hub does.
    pub fn narrowed_token(&self, token: &str) -> (Value, bool) {
        let apps = &self.world.lock().apps;
        (apps.narrowed[token].clone(), apps.tokens.contains_key(token))
    }

    pub fn expire_app_tokens(&self) {
        self.world.lock().apps.tokens.clear();
    }
}

impl Apps {
    pub fn bot_with(&self, token: &str) -> Option<String> {
        let app = &self.all[*self.tokens.get(token)?];
        app.repos.as_ref().map(|_| format!("{}[bot]", app.slug))
    }

    pub fn bot_reaches(&self, login: &str, repo: &str) -> bool {
        self.all
            .iter()
            .any(|app| login.strip_suffix("[bot]") == Some(&app.slug) && app.reaches(repo))
    }

    fn register(&mut self, slug: &str, permissions: &Value) -> usize {
        assert!(
            slug.len() <= 34 && self.all.iter().all(|app| app.slug != slug),
            "no App can be called {slug}"
        );
        self.all.push(App {
            slug: slug.to_owned(),
            permissions: permissions.clone(),
            repos: None,
        });
        self.all.len() - 1
    }

    /// The App that signed it, if it is good by the real clock.
    fn verify(&self, jwt: &str) -> Option<usize> {
        let (signed, signature) = jwt.rsplit_once('.')?;
        let base64: String = THROWAWAY_KEY.lines().filter(|line| !line.contains(' ')).collect();
        let pair = RsaKeyPair::from_der(&BASE64_STANDARD.decode(base64).ok()?).ok()?;
        let public = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public());
        public
            .verify(signed.as_bytes(), &BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?)
            .ok()?;
        let claims: Value =
            serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(signed.split_once('.')?.1).ok()?).ok()?;
        let now = jiff::Timestamp::now().as_second();
        let is_current = claims["iat"].as_i64()? <= now && (now + 1..=now + 600).contains(&claims["exp"].as_i64()?);
        let index = claims["iss"].as_str()?.parse::<usize>().ok()?.checked_sub(FIRST_APP)?;
        if is_current && index < self.all.len() {
            Some(index)
        } else {
            None
        }
    }
}

impl App {
    fn reaches(&self, repo: &str) -> bool {
        self.repos.iter().flatten().any(|name| name == repo)
    }
}

/// `None` for a request that needs an account's token.
pub fn answer(world: &mut World, token: Option<&str>, request: &Parts, body: &[u8]) -> Option<Answer> {
    let path = request.uri.path().trim_start_matches("/api/v3");
    let route: Vec<_> = path.split('/').skip(1).collect();
    if route == ["installation", "token"] && request.method == "DELETE" {
        return world.apps.tokens.remove(token?).map(|_| Answer::raw(204, Vec::new()));
    }
    if !matches!(
        route[..],
        ["app" | "app-manifests" | "organizations", ..] | ["orgs" | "repos", .., "installation"]
    ) {
        return None;
    }
    let name = format!("{} {path}", request.method);
    let fault = world
        .faults
        .take(&name)
        .and_then(|fault| fault.answer(false, world.now));
    world.requests.push(name);
    fault.or_else(|| {
        Some(match (&route[..], token.and_then(|jwt| world.apps.verify(jwt))) {
            (["organizations", ORGANISATION, "settings", "apps", "new"], _) => confirm(world, request, body),
            (["app-manifests", code, "conversions"], _) if token.is_none() => convert(world, code),
            (_, Some(app)) => as_app(world, app, request.method.as_str(), &route, body),
            (_, None) => Answer::refusal(401, "A JSON web token could not be decoded"),
        })
    })
}

/// Only an administrator may.
pub fn add_repo(world: &mut World, login: &str, installation: &str, repo: &str) -> Answer {
    if login != "owner" {
        return Answer::refusal(403, "Must have admin rights to Repository");
    }
    let [installation, repo] = [installation, repo].map(|id| id.parse::<usize>().expect("an id"));
    let name = world.repos[repo].name.clone();
    world.apps.all[installation - FIRST_INSTALLATION]
        .repos
        .as_mut()
        .expect("an installation")
        .push(name);
    Answer::raw(204, Vec::new())
}

fn confirm(world: &mut World, request: &Parts, form: &[u8]) -> Answer {
    let form = String::from_utf8_lossy(form);
    let manifest = percent_decode_str(form.strip_prefix("manifest=").expect("a manifest")).decode_utf8_lossy();
    let manifest: Value = serde_json::from_str(&manifest).expect("JSON");
    let code = format!("code{}", world.next_id());
    let state = request.uri.query().expect("a state");
    let back = format!(
        "{}?code={code}&{state}",
        manifest["redirect_url"].as_str().expect("a redirect_url")
    );
    world.apps.confirmed.insert(code, manifest);
    Answer::raw(302, Vec::new()).header("location", back)
}

fn convert(world: &mut World, code: &str) -> Answer {
    let Some(manifest) = world.apps.confirmed.remove(code) else {
        return Answer::refusal(404, "Not Found");
    };
    let app = world.apps.register(
        manifest["name"].as_str().expect("a name"),
        &manifest["default_permissions"],
    );
    let mut made = profile(world, app);
    made["pem"] = THROWAWAY_KEY.into();
    Answer::json(201, &made)
}

fn as_app(world: &mut World, index: usize, method: &str, route: &[&str], body: &[u8]) -> Answer {
    let app = &world.apps.all[index];
    let id = FIRST_INSTALLATION + index;
    let is_installed = match route {
        ["app"] => return Answer::json(200, &profile(world, index)),
        ["app", "installations", given, ..] => app.repos.is_some() && *given == id.to_string(),
        ["orgs", ORGANISATION, "installation"] => app.repos.is_some(),
        ["repos", owner, name, "installation"] => app.reaches(&format!("{owner}/{name}")),
        _ => panic!("unknown route {method} {route:?}"),
    };
    match (method, route) {
        _ if !is_installed => Answer::refusal(404, "Not Found"),
        ("GET", _) => {
            let url = format!("{}/organizations/{ORGANISATION}/settings/installations/{id}", world.url);
            Answer::json(
                200,
                &json!({ "id": id, "account": owner(), "html_url": url, "permissions": app.permissions }),
            )
        }
        ("DELETE", ["app", _, _]) => {
            world.apps.all[index].repos = None;
            Answer::raw(204, Vec::new())
        }
        ("POST", ["app", _, _, "access_tokens"]) => {
            world.apps.minted += 1;
            let token = format!("ghs_{}_fake.{}", FIRST_APP + index, world.apps.minted);
            world.apps.tokens.insert(token.clone(), index);
            world
                .apps
                .narrowed
                .extend(serde_json::from_slice(body).ok().map(|wanted| (token.clone(), wanted)));
            let ends = render::time(world.now + world.apps.lifetime.unwrap_or(3600));
            Answer::json(201, &json!({ "token": token, "expires_at": ends }))
        }
        _ => panic!("unknown route {method} {route:?}"),
    }
}

fn profile(world: &World, index: usize) -> Value {
    let id = FIRST_APP + index;
    let slug = &world.apps.all[index].slug;
    let url = format!("{}/apps/{slug}", world.url);
    json!({ "id": id, "slug": slug, "client_id": format!("Iv1.{id}"), "owner": owner(), "html_url": url })
}

fn owner() -> Value {
    json!({ "login": ORGANISATION, "type": "Organization" })
}
