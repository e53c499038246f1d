//! The dashboard's routes. Pages are rendered here as HTML, and `web/app.js` only fetches them and keeps them fresh.

mod graph;
mod home;
mod issue;

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, Query, State};
use axum::http::header;
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Json, Router};
use serde::Deserialize;

use super::ServerState;
use super::access::{self, TokenOwner};
use super::reply::Form;
use crate::api::Responder;
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::relay::AwaitedInput;

const INDEX_HTML: &str = include_str!("web/index.html");
const APP_CSS: &str = include_str!("web/app.css");
const APP_JS: &str = include_str!("web/app.js");
const ICON_SVG: &str = include_str!("web/icon.svg");

#[derive(Deserialize)]
struct HomeQuery {
    /// The name of an entry under `views` in the manifest.
    view: Option<String>,
}

/// Returns the dashboard's routes.
///
/// A `route_layer` applies only to the routes above it. So the static files, which hold nothing about the team, need
/// no token.
pub fn routes(state: &Arc<ServerState>) -> Router<Arc<ServerState>> {
    Router::new()
        .route("/pages/home", get(home_page))
        .route("/pages/issues/{number}", get(issue_page))
        .route("/responses", post(respond))
        .route_layer(from_fn_with_state(state.clone(), access::require_token))
        .route("/", static_file("text/html; charset=utf-8", INDEX_HTML))
        .route("/app.css", static_file("text/css; charset=utf-8", APP_CSS))
        .route("/app.js", static_file("text/javascript; charset=utf-8", APP_JS))
        .route("/icon.svg", static_file("image/svg+xml", ICON_SVG))
        .route_layer(from_fn_with_state(state.clone(), access::require_same_origin))
}

fn static_file(content_type: &'static str, content: &'static str) -> MethodRouter<Arc<ServerState>> {
    get(async move || ([(header::CONTENT_TYPE, content_type)], content))
}

async fn home_page(State(state): State<Arc<ServerState>>, Query(query): Query<HomeQuery>) -> impl IntoResponse {
    let html = state.run_blocking(move |cached_client| {
        cached_client.read(|snapshot| {
            let overview = snapshot.overview()?;
            let view_name = query.view.as_deref();
            let page = home::Page::new(&cached_client.local_team, &snapshot.client, &overview, view_name)?;
            render(&page)
        })
    });
    html.await.map(Html)
}

async fn issue_page(
    State(state): State<Arc<ServerState>>,
    Path(number): Path<IssueNumber>,
    Extension(owner): Extension<TokenOwner>,
) -> impl IntoResponse {
    let html = state.run_blocking(move |cached_client| {
        let detail = cached_client.read(|snapshot| snapshot.issue_detail(number))?;
        let page = issue::Page::new(cached_client.local_team.name(), &detail, owner.login);
        render(&page)
    });
    html.await.map(Html)
}

async fn respond(
    State(state): State<Arc<ServerState>>,
    Extension(owner): Extension<TokenOwner>,
    Json(form): Json<Form>,
) -> impl IntoResponse {
    let confirmation = state.run_blocking(move |cached_client| {
        let responder = Responder {
            login: owner.login.as_deref(),
            place: "on the dashboard",
            key: &file_store::nonce(),
        };
        cached_client.change(|client| form.submit(client, &responder))
    });
    confirmation.await
}

fn render(page: &impl Template) -> Result<String> {
    page.render().context(|| "Could not make the page")
}

/// Returns the word that both pages show for what an issue waits for.
fn heading(input: AwaitedInput) -> &'static str {
    match input {
        AwaitedInput::Gate => "Decision",
        AwaitedInput::Question => "Question",
        AwaitedInput::Error => "Stopped",
        AwaitedInput::Budget => "Budget",
    }
}
