//! The dashboard's routes. Pages are made here as HTML, and `web/app.js` only fetches them and keeps them fresh.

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

use super::Served;
use super::access::{self, Bearer};
use super::reply::Form;
use crate::api::Responder;
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::relay::AwaitedInput;

#[derive(Deserialize)]
struct Selection {
    view: Option<String>,
}

/// The files hold nothing of the team's, so they need no token.
pub fn routes(served: &Arc<Served>) -> Router<Arc<Served>> {
    Router::new()
        .route("/pages/home", get(home_page))
        .route("/pages/issues/{number}", get(issue_page))
        .route("/responses", post(respond))
        .route_layer(from_fn_with_state(served.clone(), access::with_a_token))
        .route("/", file("text/html; charset=utf-8", include_str!("web/index.html")))
        .route("/app.css", file("text/css; charset=utf-8", include_str!("web/app.css")))
        .route(
            "/app.js",
            file("text/javascript; charset=utf-8", include_str!("web/app.js")),
        )
        .route("/icon.svg", file("image/svg+xml", include_str!("web/icon.svg")))
        .route_layer(from_fn_with_state(served.clone(), access::from_our_own_page))
}

fn file(kind: &'static str, content: &'static str) -> MethodRouter<Arc<Served>> {
    get(async move || ([(header::CONTENT_TYPE, kind)], content))
}

async fn home_page(State(served): State<Arc<Served>>, Query(selection): Query<Selection>) -> impl IntoResponse {
    let page = served.ask(move |cached_client| {
        cached_client.read(|sight| {
            let overview = sight.overview()?;
            render(&home::Page::new(
                &cached_client.local_team,
                &sight.client,
                &overview,
                selection.view.as_deref(),
            )?)
        })
    });
    page.await.map(Html)
}

async fn issue_page(
    State(served): State<Arc<Served>>,
    Path(number): Path<IssueNumber>,
    Extension(Bearer(login)): Extension<Bearer>,
) -> impl IntoResponse {
    let page = served.ask(move |cached_client| {
        let detail = cached_client.read(|sight| sight.issue_detail(number))?;
        render(&issue::Page::new(cached_client.local_team.name(), &detail, login))
    });
    page.await.map(Html)
}

async fn respond(
    State(served): State<Arc<Served>>,
    Extension(Bearer(login)): Extension<Bearer>,
    Json(form): Json<Form>,
) -> impl IntoResponse {
    let receipt = served.ask(move |cached_client| {
        let speaker = Responder {
            login: login.as_deref(),
            place: "on the dashboard",
            key: &file_store::nonce(),
        };
        cached_client.change(|client| form.submit(client, &speaker))
    });
    receipt.await
}

fn render(page: &impl Template) -> Result<String> {
    page.render().context(|| "Could not make the page")
}

fn heading(need: AwaitedInput) -> &'static str {
    match need {
        AwaitedInput::Gate => "Decision",
        AwaitedInput::Question => "Question",
        AwaitedInput::Error => "Stopped",
        AwaitedInput::Budget => "Budget",
    }
}
