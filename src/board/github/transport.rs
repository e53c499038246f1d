//! One HTTP exchange, through octocrab, behind a blocking call.

use std::time::Duration;

use http::{HeaderMap, Method, Request, StatusCode, Uri};
use jiff::fmt::rfc2822::DateTimeParser;
use octocrab::Octocrab;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::rate_limit::RateLimits;
use crate::util::error::{Context, Error, Result};
use crate::util::refreshing_token::Token;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(45);

pub struct Transport {
    rest: Octocrab,
    graphql: Octocrab,
    token: Token,
    runtime: Runtime,
    pub meter: RateLimits,
}

#[derive(Debug, Default)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Null when the body is not JSON, as with a proxy's error page.
    pub body: Value,
}

impl Transport {
    pub fn new(rest_url: &str, graphql_url: &str, token: Token) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context(|| "Cannot start the GitHub client")?;
        let (rest, graphql) = {
            let _inside = runtime.enter();
            let (rest_origin, graphql_origin) = (origin(rest_url)?, origin(graphql_url)?);
            let rest = client(&rest_origin)?;
            let graphql = if graphql_origin == rest_origin {
                rest.clone()
            } else {
                client(&graphql_origin)?
            };
            (rest, graphql)
        };
        Ok(Self {
            rest,
            graphql,
            token,
            runtime,
            meter: RateLimits::default(),
        })
    }

    pub fn rest(&self, method: Method, url: &str, body: Option<&Value>) -> Result<Reply> {
        self.exchange(&self.rest, method, url, body)
    }

    pub fn graphql(&self, url: &str, body: &Value) -> Result<Reply> {
        self.exchange(&self.graphql, Method::POST, url, Some(body))
    }

    /// A request that was refused for its token was not applied, so it is safe to send again with another.
    fn exchange(&self, client: &Octocrab, method: Method, url: &str, body: Option<&Value>) -> Result<Reply> {
        let token = self.token.current()?;
        let reply = self.send(client, method.clone(), url, body, &token)?;
        if reply.status == StatusCode::UNAUTHORIZED && self.token.replace(&token) {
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
        let request = Request::builder()
            .method(method)
            .uri(url)
            .header("accept", "application/vnd.github+json");
        let request = match token.expose_secret() {
            "" => request,
            secret => request.header("authorization", format!("Bearer {secret}")),
        };
        let request = client
            .build_request(request, body)
            .context(|| format!("Cannot address {url}"))?;
        let exchange = async {
            // The runtime stands still between calls. Give it a turn to notice connections that closed meanwhile.
            tokio::time::sleep(Duration::from_millis(1)).await;
            let response = client.execute(request).await?;
            let (status, headers) = (response.status(), response.headers().clone());
            Ok::<_, octocrab::Error>((status, headers, client.body_to_string(response).await?))
        };
        let no_answer = |cause: String| {
            tracing::debug!(%cause, "no answer");
            Error::unavailable(format!("No answer from {url}: {cause}"))
                .hint("Check the network and the host's address, then try again.")
        };
        match self
            .runtime
            .block_on(async { tokio::time::timeout(EXCHANGE_TIMEOUT, exchange).await })
        {
            Ok(Ok((status, headers, text))) => {
                let reply = Reply {
                    status,
                    headers,
                    body: parse(status, &text, token),
                };
                tracing::debug!(status = status.as_u16(), bytes = text.len(), "answered");
                self.meter.update(&reply);
                Ok(reply)
            }
            Ok(Err(error)) => Err(no_answer(root_cause(&error)).caused_by(error)),
            Err(_) => Err(no_answer(format!(
                "nothing came in {} seconds",
                EXCHANGE_TIMEOUT.as_secs()
            ))),
        }
    }
}

/// A refusal ends up in a message, so it must not quote the token.
fn parse(status: StatusCode, text: &str, token: &SecretString) -> Value {
    let body: Value = serde_json::from_str(text).unwrap_or_default();
    if token.expose_secret().is_empty() || (status.is_success() && body.get("errors").is_none()) {
        return body;
    }
    serde_json::from_str(&text.replace(token.expose_secret(), "[token]")).unwrap_or_default()
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The server's clock, in seconds.
    pub fn date(&self) -> Option<i64> {
        Some(
            DateTimeParser::new()
                .parse_timestamp(self.header("date")?)
                .ok()?
                .as_second(),
        )
    }
}

/// A reply of the wrong shape says nothing about whether a write was applied, hence `unavailable`.
pub fn decode<'a, T: Deserialize<'a>>(value: &'a Value, doing: &str) -> Result<T> {
    T::deserialize(value).map_err(|cause| {
        Error::unavailable(format!(
            "Cannot {doing}: GitHub's reply is not what its API promises ({cause})"
        ))
        .hint("Try again. If it lasts, check that GH_HOST or GITHUB_API_URL names a GitHub.")
    })
}

/// octocrab puts its base's path before every other path.
fn origin(url: &str) -> Result<String> {
    let uri = url.parse::<Uri>().unwrap_or_default();
    match (uri.scheme(), uri.authority()) {
        (Some(scheme), Some(authority)) => Ok(format!("{scheme}://{authority}")),
        _ => Err(Error::new(format!("`{url}` is not the address of a GitHub API"))
            .hint("Give it the form https://HOST/PATH.")),
    }
}

fn client(origin: &str) -> Result<Octocrab> {
    Octocrab::builder()
        .set_connect_timeout(Some(CONNECT_TIMEOUT))
        .base_uri(origin)
        .and_then(|builder| builder.upload_uri(origin)?.build())
        .map_err(|error| {
            Error::new(format!("Cannot start the GitHub client: {}", root_cause(&error)))
                .hint("Install the system's CA certificates, or point SSL_CERT_FILE at a bundle.")
        })
}

/// octocrab's own messages name a layer and may carry a backtrace.
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string().lines().next().unwrap_or_default().to_owned()
}
