//! Who may ask: the checks of Host, Origin and token in front of the dashboard and the metrics.

use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Served;
use super::connection::Timeouts;
use crate::host::config::dashboard;
use crate::util::http_client::{address_in, is_loopback};

/// The login that a request's token names. `None` for the operator.
#[derive(Clone)]
pub struct Bearer(pub Option<String>);

/// A page elsewhere can reach this port only under a name of its own, or with its own Origin.
pub async fn from_our_own_page(State(served): State<Arc<Served>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    match refusal(
        text(headers, "host"),
        text(headers, "origin"),
        served.public_host.as_deref(),
    ) {
        Some(why) => (StatusCode::FORBIDDEN, why).into_response(),
        None => next.run(request).await,
    }
}

pub async fn with_a_token(State(served): State<Arc<Served>>, mut request: Request, next: Next) -> Response {
    let token = text(request.headers(), "authorization").and_then(|value| value.strip_prefix("Bearer "));
    let Some(login) = token.and_then(|token| dashboard::bearer(&served.cached_client.local_team, token)) else {
        let why = "This needs a token. Open the address that `bm dashboard --link` prints.\n";
        return (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], why).into_response();
    };
    request
        .extensions()
        .get::<ConnectInfo<Timeouts>>()
        .inspect(|patience| patience.extend());
    request
        .extensions_mut()
        .insert(Bearer(Some(login).filter(|login| !login.is_empty())));
    next.run(request).await
}

/// A scraper on this machine needs no token. What came through a proxy does.
pub async fn from_here_or_with_a_token(State(served): State<Arc<Served>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let is_proxied = ["forwarded", "x-forwarded-for", "x-real-ip"]
        .iter()
        .any(|name| headers.contains_key(*name));
    let host = text(headers, "host").and_then(|host| host.parse::<Authority>().ok());
    if served.is_on_loopback && !is_proxied && host.is_some_and(|host| is_loopback(host.host())) {
        return next.run(request).await;
    }
    with_a_token(State(served), request, next).await
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// An IP address is always let in, since nobody can point one at this machine as they can a name.
fn refusal(host: Option<&str>, origin: Option<&str>, public: Option<&str>) -> Option<&'static str> {
    let is = |a: Option<&str>, b: &str| a.is_some_and(|a| a.eq_ignore_ascii_case(b));
    let is_known = |host: &str| {
        let is_local = |name: &str| is_loopback(name) || address_in(name).is_some();
        is(public, host) || host.parse::<Authority>().is_ok_and(|host| is_local(host.host()))
    };
    let is_ours = |origin: &str| {
        origin
            .split_once("://")
            .is_some_and(|(_, from)| is(host, from) || is(public, from))
    };
    if !host.is_some_and(is_known) {
        return Some("This is not the dashboard's name. Set `dashboard.url` in config.yml to use it.\n");
    }
    (!origin.is_none_or(is_ours)).then_some("This request came from another site.\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_names_and_its_own_pages_are_let_in() {
        for (host, origin, is_let_in) in [
            ("localhost:8485", None, true),
            ("[::1]:8485", Some("http://[::1]:8485"), true),
            ("192.168.1.7:8485", None, true),
            ("Team.example.com", Some("https://team.example.com"), true),
            ("127.0.0.1:8485", Some("https://team.example.com"), true),
            ("127.0.0.1.evil.example:8485", None, false),
            ("", None, false),
            ("127.0.0.1:8485", Some("http://127.0.0.1:3000"), false),
            ("127.0.0.1:8485", Some("null"), false),
        ] {
            assert_eq!(
                refusal(Some(host), origin, Some("team.example.com")).is_none(),
                is_let_in,
                "{host} {origin:?}"
            );
        }
    }
}
