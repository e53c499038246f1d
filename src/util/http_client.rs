//! Plain HTTP calls to chat and notification services.
//!
//! A service's URL may hold a secret, so errors name the service and never the URL.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use http::{HeaderMap, Method, Request, Uri};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::Agent;
use ureq::tls::{Certificate, TlsConfig};

use super::error::{Error, Result};
use super::text::{one_line, shorten};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// How long to wait after a rate limit, if the service does not say.
const DEFAULT_RETRY_AFTER: Duration = Duration::from_secs(30);
const MAX_RETRY_AFTER: Duration = Duration::from_hours(1);
/// How much of a service's own error message is quoted.
const MAX_REASON_BYTES: usize = 300;

/// A request that is being built.
pub struct HttpRequest<'a> {
    /// The name by which errors refer to the service.
    service: &'a str,
    request: http::request::Builder,
}

/// A service's response.
pub struct HttpResponse {
    pub status: u16,
    /// Null if the body is not JSON.
    pub body: Value,
}

impl<'a> HttpRequest<'a> {
    /// Starts a request. Errors refer to the other side as `service`.
    pub fn new(service: &'a str, method: Method, url: &str) -> Self {
        Self {
            service,
            request: Request::builder().method(method).uri(url),
        }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self {
            request: self.request.header(name, value),
            ..self
        }
    }

    /// Sends the token in the `Authorization` header.
    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    /// Sends the request with `body` as JSON, or with no body if `body` is null.
    ///
    /// An outage or a rate limit is an error. The caller judges any other status.
    pub fn send(self, body: &Value) -> Result<HttpResponse> {
        let service = self.service;
        // The path is left out, since a webhook's or a bot's secret is part of it.
        let host = self.request.uri_ref().and_then(Uri::host).unwrap_or_default();
        let method = self.request.method_ref().map(Method::as_str).unwrap_or_default();
        let _span = tracing::debug_span!("http", %method, %host, service).entered();

        // The cause is dropped, since it is about the URL or the token, and either may be a secret.
        let malformed = |_| Error::new(format!("The address or the token for {service} is malformed"));
        let client = client_for(self.request.uri_ref());
        let sent = if body.is_null() {
            client.run(self.request.body(()).map_err(malformed)?)
        } else {
            let request = self.request.header("content-type", "application/json; charset=utf-8");
            client.run(request.body(body.to_string()).map_err(malformed)?)
        };
        let mut response = sent.map_err(|cause| transport_error(service, cause))?;

        let bytes = response
            .body_mut()
            .read_to_vec()
            .map_err(|cause| transport_error(service, cause))?;
        let reply = HttpResponse {
            status: response.status().as_u16(),
            // Some services answer in plain text or with nothing, and their status says enough.
            body: serde_json::from_slice(&bytes).unwrap_or(Value::Null),
        };
        tracing::debug!(status = reply.status, bytes = bytes.len(), "answered");

        match reply.status {
            429 => {
                let retry_after = reply.retry_after(response.headers());
                Err(Error::rate_limited(format!("{service} asked for a pause"), retry_after))
            }
            500.. => Err(Error::unavailable(format!("{service} answered with {}", reply.status))),
            _ => Ok(reply),
        }
    }
}

impl HttpResponse {
    /// Returns the body if the call succeeded, and otherwise an error that quotes the service's reason.
    pub fn into_success_body(self, service: &str) -> Result<Value> {
        // Slack reports a failure with status 200 and `"ok": false`.
        if (200..300).contains(&self.status) && self.body["ok"] != false {
            return Ok(self.body);
        }

        let stated_reason = ["error", "description", "message"]
            .iter()
            .find_map(|key| self.body[key].as_str());
        let reason = match stated_reason {
            Some(reason) => shorten(&one_line(reason), MAX_REASON_BYTES),
            None => format!("status {}", self.status),
        };
        Err(Error::new(format!("{service} refused: {reason}")))
    }

    /// Returns how long a rate limit lasts. Each service has its own place for that, in the body or in a header.
    fn retry_after(&self, headers: &HeaderMap) -> Duration {
        let number_at = |pointer| self.body.pointer(pointer)?.as_f64();
        let seconds = number_at("/parameters/retry_after")
            .or_else(|| number_at("/retry_after"))
            .or_else(|| number_at("/retry_after_ms").map(|milliseconds| milliseconds / 1000.0))
            .or_else(|| retry_after_header(headers));

        let requested = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        requested.unwrap_or(DEFAULT_RETRY_AFTER).min(MAX_RETRY_AFTER)
    }
}

/// Returns the seconds in `Retry-After`. The header's other form, a date, counts as absent.
fn retry_after_header(headers: &HeaderMap) -> Option<f64> {
    let value = headers.get("retry-after")?.to_str().ok()?;
    value.parse().ok()
}

fn transport_error(service: &str, cause: ureq::Error) -> Error {
    match cause {
        // This cause quotes the URL, so it is dropped.
        ureq::Error::BadUri(_) => Error::new(format!("The address for {service} is malformed")),
        cause => Error::unavailable(format!("{service} could not be reached: {cause}")).caused_by(cause),
    }
}

/// Percent-encodes text for use as one segment of a path or one value of a query.
pub fn percent_encode(part: &str) -> String {
    utf8_percent_encode(part, NON_ALPHANUMERIC).to_string()
}

/// Returns whether a host, given without a port, is this machine.
pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || parse_ip_address(host).is_some_and(|ip| ip.to_canonical().is_loopback())
}

/// Parses a host as an IP address. An IPv6 address may be in brackets, as it is in a URL.
pub fn parse_ip_address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// Returns a client for this URL. It follows no redirect, since a redirect could send a token to another server.
fn client_for(url: Option<&Uri>) -> Agent {
    #[expect(
        deprecated,
        reason = "ring is the one provider in this program, and GitHub's client uses it too"
    )]
    static TLS: LazyLock<TlsConfig> = LazyLock::new(|| {
        let roots = rustls_native_certs::load_native_certs().certs;
        TlsConfig::builder()
            .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .build()
    });

    let mut config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .timeout_global(Some(REQUEST_TIMEOUT))
        .user_agent(concat!("boardmates/", env!("CARGO_PKG_VERSION")));
    if url.and_then(Uri::scheme_str) == Some("https") {
        config = config.tls_config(TLS.clone());
    }
    if url.and_then(Uri::host).is_some_and(is_loopback) {
        config = config.proxy(None);
    }
    config.build().new_agent()
}
