//! Sends one HTTP request to GitHub. It wraps octocrab, which is async, in a blocking call.

use std::time::Duration;

use http::{HeaderMap, Method, Request, StatusCode, Uri};
use jiff::fmt::rfc2822::DateTimeParser;
use octocrab::Octocrab;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::Host;
use super::rate_limit::RateLimits;
use crate::util::error::{Context, Error, Result};
use crate::util::refreshing_token::Token;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Covers the whole exchange, from connecting to the end of the reply's body.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(45);

pub struct Transport {
    rest_client: Octocrab,
    graphql_client: Octocrab,
    token: Token,
    runtime: Runtime,
    pub rate_limits: RateLimits,
}

/// A reply with any status, successful or not.
#[derive(Debug, Default)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Null if the body is not JSON, as with a proxy's error page.
    pub body: Value,
}

/// A reply whose body has not been parsed yet.
struct RawReply {
    status: StatusCode,
    headers: HeaderMap,
    text: String,
}

impl Transport {
    pub fn new(host: &Host, token: Token) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context(|| "Cannot start the GitHub client")?;

        let rest_origin = origin(&host.api)?;
        let graphql_origin = origin(&host.graphql)?;
        let rest_client = build_client(&runtime, &rest_origin)?;
        let graphql_client = if graphql_origin == rest_origin {
            rest_client.clone()
        } else {
            build_client(&runtime, &graphql_origin)?
        };

        Ok(Self {
            rest_client,
            graphql_client,
            token,
            runtime,
            rate_limits: RateLimits::default(),
        })
    }

    pub fn rest(&self, method: Method, url: &str, body: Option<&Value>) -> Result<Reply> {
        self.send_renewing_token(&self.rest_client, method, url, body)
    }

    pub fn graphql(&self, url: &str, body: &Value) -> Result<Reply> {
        self.send_renewing_token(&self.graphql_client, Method::POST, url, Some(body))
    }

    /// Sends a request. If GitHub rejects the token and another token can be had, it sends the request again.
    ///
    /// That is safe even for a write, because a request with a rejected token was not applied.
    fn send_renewing_token(&self, client: &Octocrab, method: Method, url: &str, body: Option<&Value>) -> Result<Reply> {
        let token = self.token.current()?;
        let reply = self.send(client, method.clone(), url, body, &token)?;
        if reply.status == StatusCode::UNAUTHORIZED && self.token.discard_refused(&token) {
            return self.send(client, method, url, body, &self.token.current()?);
        }
        Ok(reply)
    }

    fn send(
        &self,
        client: &Octocrab,
        method: Method,
        url: &str,
        body: Option<&Value>,
        token: &SecretString,
    ) -> Result<Reply> {
        let operation = body.and_then(|body| body["operationName"].as_str());
        let _span = tracing::debug_span!("http", %method, %url, operation).entered();

        let mut builder = Request::builder()
            .method(method)
            .uri(url)
            .header("accept", "application/vnd.github+json");
        // An empty token stands for a request that is made without logging in.
        if !token.expose_secret().is_empty() {
            builder = builder.header("authorization", format!("Bearer {}", token.expose_secret()));
        }
        let request = client
            .build_request(builder, body)
            .context(|| format!("Cannot address {url}"))?;

        let raw = self.block_on_with_timeout(url, async {
            // The runtime does not run between calls. The sleep lets it notice connections that have closed meanwhile.
            tokio::time::sleep(Duration::from_millis(1)).await;
            let response = client.execute(request).await?;
            let status = response.status();
            let headers = response.headers().clone();
            let text = client.body_to_string(response).await?;
            Ok(RawReply { status, headers, text })
        })?;
        tracing::debug!(status = raw.status.as_u16(), bytes = raw.text.len(), "answered");

        let reply = Reply {
            body: parse_body(&raw, token),
            status: raw.status,
            headers: raw.headers,
        };
        self.rate_limits.update(&reply);
        Ok(reply)
    }

    fn block_on_with_timeout(
        &self,
        url: &str,
        exchange: impl Future<Output = octocrab::Result<RawReply>>,
    ) -> Result<RawReply> {
        // A timeout can be created only inside the runtime.
        let with_timeout = async { tokio::time::timeout(REQUEST_TIMEOUT, exchange).await };
        let Ok(result) = self.runtime.block_on(with_timeout) else {
            let seconds = REQUEST_TIMEOUT.as_secs();
            return Err(no_answer(url, &format!("nothing came in {seconds} seconds")));
        };
        result.map_err(|error| no_answer(url, &root_cause(&error)).caused_by(error))
    }
}

fn no_answer(url: &str, cause: &str) -> Error {
    tracing::debug!(%cause, "no answer");
    Error::unavailable(format!("No answer from {url}: {cause}"))
        .hint("Check the network and the host's address, then try again.")
}

/// Parses the body, and gives null if it is not JSON.
///
/// The text of a failure ends up in an error message, so the token is removed from it in case the server quotes it.
fn parse_body(reply: &RawReply, token: &SecretString) -> Value {
    let token = token.expose_secret();
    let body: Value = serde_json::from_str(&reply.text).unwrap_or_default();
    let is_success = reply.status.is_success() && body.get("errors").is_none();
    if is_success || token.is_empty() {
        return body;
    }
    serde_json::from_str(&reply.text.replace(token, "[token]")).unwrap_or_default()
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Returns the time on GitHub's clock, in Unix seconds, from the `Date` header.
    pub fn server_time(&self) -> Option<i64> {
        let date = self.header("date")?;
        let timestamp = DateTimeParser::new().parse_timestamp(date).ok()?;
        Some(timestamp.as_second())
    }

    #[cfg(test)]
    pub fn with_headers(headers: &[(&str, &str)]) -> Self {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        Self {
            headers,
            ..Self::default()
        }
    }
}

/// Reads part of a reply as a `T`.
///
/// The error is transient, because a reply of the wrong shape does not say whether a write was applied.
pub fn decode<'a, T: Deserialize<'a>>(value: &'a Value, doing: &str) -> Result<T> {
    T::deserialize(value).map_err(|cause| {
        let message = format!("Cannot {doing}: GitHub's reply is not what its API promises ({cause})");
        Error::unavailable(message)
            .caused_by(cause)
            .hint("Try again. If it lasts, check that GH_HOST or GITHUB_API_URL names a GitHub.")
    })
}

/// Returns the items of a JSON array. Any other value has none.
pub fn array_items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Returns a URL without its path. A client gets only this, because octocrab puts its base's path before every path.
fn origin(url: &str) -> Result<String> {
    if let Ok(uri) = url.parse::<Uri>()
        && let Some(scheme) = uri.scheme()
        && let Some(authority) = uri.authority()
    {
        return Ok(format!("{scheme}://{authority}"));
    }
    Err(Error::new(format!("`{url}` is not the address of a GitHub API")).hint("Give it the form https://HOST/PATH."))
}

fn build_client(runtime: &Runtime, origin: &str) -> Result<Octocrab> {
    // octocrab starts a task while it builds a client, so it needs a current runtime.
    let _entered = runtime.enter();
    Octocrab::builder()
        .set_connect_timeout(Some(CONNECT_TIMEOUT))
        .base_uri(origin)
        .and_then(|builder| builder.upload_uri(origin)?.build())
        .map_err(|error| {
            Error::new(format!("Cannot start the GitHub client: {}", root_cause(&error)))
                .caused_by(error)
                .hint("Install the system's CA certificates, or point SSL_CERT_FILE at a bundle.")
        })
}

/// Returns the first line of the innermost error. octocrab's own messages only name a layer, and may hold a backtrace.
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string().lines().next().unwrap_or_default().to_owned()
}
