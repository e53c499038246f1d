//! Plain HTTP calls to chat and notification services. Their addresses may hold a secret, so no error names one.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use http::{Method, Request, Uri};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::Agent;
use ureq::tls::{Certificate, TlsConfig};

use super::error::{Error, Result};
use super::text::{one_line, shorten};

const TIME_LIMIT: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_hours(1);

pub struct Call<'a> {
    /// What to call the other side in an error.
    service: &'a str,
    request: http::request::Builder,
}

pub struct Reply {
    pub status: u16,
    /// Null when it is not JSON.
    pub body: Value,
}

impl<'a> Call<'a> {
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

    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    /// A null `body` is not sent. An outage or a rate limit is an error, and any other status is the caller's to judge.
    pub fn send(self, body: &Value) -> Result<Reply> {
        let service = self.service;
        // The path is left out, since a webhook's or a bot's secret is part of it.
        let host = self.request.uri_ref().and_then(Uri::host).unwrap_or_default();
        let method = self.request.method_ref().map(Method::as_str).unwrap_or_default();
        let _span = tracing::debug_span!("http", %method, %host, service).entered();
        let malformed = |_| Error::new(format!("The address or the token for {service} is malformed"));
        let agent = agent_for(self.request.uri_ref());
        let sent = if body.is_null() {
            agent.run(self.request.body(()).map_err(malformed)?)
        } else {
            let request = self.request.header("content-type", "application/json; charset=utf-8");
            agent.run(request.body(body.to_string()).map_err(malformed)?)
        };
        let failed = |cause| match cause {
            ureq::Error::BadUri(_) => Error::new(format!("The address for {service} is malformed")),
            cause => Error::unavailable(format!("{service} could not be reached: {cause}")).caused_by(cause),
        };
        let mut response = sent.map_err(failed)?;
        let bytes = response.body_mut().read_to_vec().map_err(failed)?;
        let reply = Reply {
            status: response.status().as_u16(),
            body: serde_json::from_slice(&bytes).unwrap_or_default(),
        };
        tracing::debug!(status = reply.status, bytes = bytes.len(), "answered");
        let header = response
            .headers()
            .get("retry-after")
            .and_then(|value| value.to_str().ok()?.parse().ok());
        match reply.status {
            429 => Err(Error::rate_limited(
                format!("{service} asked for a pause"),
                reply.pause(header),
            )),
            500.. => Err(Error::unavailable(format!("{service} answered with {}", reply.status))),
            _ => Ok(reply),
        }
    }
}

impl Reply {
    /// The body of a success, or else the refusal in the service's own words.
    pub fn accepted(self, service: &str) -> Result<Value> {
        if (200..300).contains(&self.status) && self.body["ok"] != false {
            return Ok(self.body);
        }
        let words = ["error", "description", "message"]
            .iter()
            .find_map(|key| self.body[key].as_str());
        let words = words.map_or_else(
            || format!("status {}", self.status),
            |words| shorten(&one_line(words), 300),
        );
        Err(Error::new(format!("{service} refused: {words}")))
    }

    fn pause(&self, header: Option<f64>) -> Duration {
        let at = |pointer| self.body.pointer(pointer)?.as_f64();
        let in_body = at("/parameters/retry_after")
            .or(at("/retry_after"))
            .or(at("/retry_after_ms").map(|ms| ms / 1e3));
        let asked = in_body
            .or(header)
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        asked.unwrap_or(Duration::from_secs(30)).min(LONGEST_PAUSE)
    }
}

pub fn encoded(part: &str) -> String {
    utf8_percent_encode(part, NON_ALPHANUMERIC).to_string()
}

/// `host` has no port.
pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || address_in(host).is_some_and(|ip| ip.to_canonical().is_loopback())
}

pub fn address_in(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// It follows no redirect, which could lead a token elsewhere.
fn agent_for(url: Option<&Uri>) -> Agent {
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
    let mut config = Agent::config_builder().http_status_as_error(false).max_redirects(0);
    config = config
        .timeout_global(Some(TIME_LIMIT))
        .user_agent(concat!("boardmates/", env!("CARGO_PKG_VERSION")));
    if url.and_then(Uri::scheme_str) == Some("https") {
        config = config.tls_config(TLS.clone());
    }
    if url.and_then(Uri::host).is_some_and(is_loopback) {
        config = config.proxy(None);
    }
    config.build().new_agent()
}
