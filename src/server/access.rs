//! Middleware that checks a request's Host, Origin and token before the dashboard or the metrics answer it.

use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::ServerState;
use super::connection::TimeoutHandle;
use crate::host::config::dashboard;
use crate::util::http_client::{is_loopback, parse_ip_address};

/// A reverse proxy adds at least one of these headers.
const PROXY_HEADERS: [&str; 3] = ["forwarded", "x-forwarded-for", "x-real-ip"];

const UNKNOWN_HOST: &str = "This is not the dashboard's name. Set `dashboard.url` in config.yml to use it.\n";
const FOREIGN_ORIGIN: &str = "This request came from another site.\n";
const NO_TOKEN: &str = "This needs a token. Open the address that `bm dashboard --link` prints.\n";

/// The person whose token a request carries. [`require_token`] adds it to the request's extensions.
#[derive(Clone)]
pub struct TokenOwner {
    /// `None` for the operator.
    pub login: Option<String>,
}

/// Refuses a request that a page of another site made.
///
/// Such a page can reach this port in two ways. A cross-site request carries the page's own Origin. With DNS rebinding,
/// the request carries the page's own Host.
pub async fn require_same_origin(State(state): State<Arc<ServerState>>, request: Request, next: Next) -> Response {
    let host = header_text(request.headers(), "host");
    let origin = header_text(request.headers(), "origin");
    match check_host_and_origin(host, origin, state.public_host.as_deref()) {
        Ok(()) => next.run(request).await,
        Err(reason) => (StatusCode::FORBIDDEN, reason).into_response(),
    }
}

/// Refuses a request without a valid token. A request with a valid token gets the longer timeout.
pub async fn require_token(State(state): State<Arc<ServerState>>, mut request: Request, next: Next) -> Response {
    let Some(owner) = token_owner(&state, request.headers()) else {
        let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
        return (StatusCode::UNAUTHORIZED, challenge, NO_TOKEN).into_response();
    };

    if let Some(timeout) = request.extensions().get::<ConnectInfo<TimeoutHandle>>() {
        timeout.extend();
    }
    request.extensions_mut().insert(owner);
    next.run(request).await
}

/// Lets a scraper on this machine in without a token. Any other request needs a token, even through a local proxy.
pub async fn require_token_unless_local(
    State(state): State<Arc<ServerState>>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let is_proxied = PROXY_HEADERS.iter().any(|name| headers.contains_key(*name));
    let names_loopback = header_text(headers, "host").is_some_and(is_loopback_host);

    if state.is_on_loopback && !is_proxied && names_loopback {
        next.run(request).await
    } else {
        require_token(State(state), request, next).await
    }
}

/// Returns `None` if the request has no token, or its token is not valid.
fn token_owner(state: &ServerState, headers: &HeaderMap) -> Option<TokenOwner> {
    let token = header_text(headers, "authorization")?.strip_prefix("Bearer ")?;
    let login = dashboard::verify_token(&state.cached_client.local_team, token)?;
    // The operator's token names no login.
    let login = if login.is_empty() { None } else { Some(login) };
    Some(TokenOwner { login })
}

/// A value that is not ASCII reads as empty and not as absent, so that it fails a check instead of skipping it.
fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let value = headers.get(name)?;
    Some(value.to_str().unwrap_or_default())
}

/// Returns the reason for refusing a request with these headers, as the error.
fn check_host_and_origin(
    host: Option<&str>,
    origin: Option<&str>,
    public_host: Option<&str>,
) -> Result<(), &'static str> {
    let is_public_host = |name: &str| public_host.is_some_and(|public_host| public_host.eq_ignore_ascii_case(name));

    let host = host.ok_or(UNKNOWN_HOST)?;
    // Any IP address is accepted, because DNS rebinding needs a name.
    if !(is_public_host(host) || is_loopback_host(host) || is_ip_address_host(host)) {
        return Err(UNKNOWN_HOST);
    }

    // A browser leaves Origin out when a page reads from its own site, and other clients never send it.
    let Some(origin) = origin else {
        return Ok(());
    };
    match origin.split_once("://") {
        Some((_, origin_host)) if origin_host.eq_ignore_ascii_case(host) || is_public_host(origin_host) => Ok(()),
        _ => Err(FOREIGN_ORIGIN),
    }
}

/// Takes the value of a Host header, which may include a port.
fn is_loopback_host(host: &str) -> bool {
    host.parse::<Authority>()
        .is_ok_and(|authority| is_loopback(authority.host()))
}

/// Takes the value of a Host header, which may include a port.
fn is_ip_address_host(host: &str) -> bool {
    host.parse::<Authority>()
        .is_ok_and(|authority| parse_ip_address(authority.host()).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(host: &str, origin: Option<&str>) -> Result<(), &'static str> {
        check_host_and_origin(Some(host), origin, Some("team.example.com"))
    }

    #[test]
    fn localhost_and_any_ip_address_are_accepted_as_the_host() {
        assert_eq!(check("localhost:8485", None), Ok(()));
        assert_eq!(check("192.168.1.7:8485", None), Ok(()));
    }

    #[test]
    fn the_dashboards_own_pages_are_accepted_as_the_origin() {
        assert_eq!(check("[::1]:8485", Some("http://[::1]:8485")), Ok(()));
        assert_eq!(check("Team.example.com", Some("https://team.example.com")), Ok(()));
        assert_eq!(check("127.0.0.1:8485", Some("https://team.example.com")), Ok(()));
    }

    #[test]
    fn an_unknown_or_missing_host_is_refused() {
        assert_eq!(check("127.0.0.1.evil.example:8485", None), Err(UNKNOWN_HOST));
        assert_eq!(check("", None), Err(UNKNOWN_HOST));
        assert_eq!(check_host_and_origin(None, None, None), Err(UNKNOWN_HOST));
    }

    #[test]
    fn a_page_of_another_origin_is_refused() {
        assert_eq!(
            check("127.0.0.1:8485", Some("http://127.0.0.1:3000")),
            Err(FOREIGN_ORIGIN)
        );
        assert_eq!(check("127.0.0.1:8485", Some("null")), Err(FOREIGN_ORIGIN));
    }
}
