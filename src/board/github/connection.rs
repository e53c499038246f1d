//! A client for one GitHub host and one token. It retries a request only if repeating the request is harmless.

use std::sync::Arc;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
use http::{Method, StatusCode};
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::cache::{CachedResponse, LastChange, ResponseCache};
use super::operations::{Operation, Retry};
use super::transport::{Reply, Transport, decode};
use super::{GitHubBoard, Host, envelope, failure};
use crate::board::Quota;
use crate::util::error::{Context, Result};
use crate::util::refreshing_token::Token;

/// A few quick retries. Waiting out a longer outage is left to the caller.
const RETRY_BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_times(3)
    .with_jitter();
/// The largest page that GitHub's REST API gives.
const REST_PAGE_SIZE: usize = 100;

#[derive(Clone)]
pub struct GitHub {
    pub(super) host: Host,
    transport: Arc<Transport>,
    /// Set if this client shares its reads with the other members on this machine.
    pub(super) cache: Option<Arc<ResponseCache>>,
}

/// A value that GitHub sent, with the time at which it did.
pub(super) struct Dated<T> {
    pub value: T,
    /// By GitHub's clock, in Unix seconds. `None` if the reply had no valid `Date` header.
    pub server_time: Option<i64>,
}

impl GitHub {
    /// Makes a client. It sends no request.
    pub fn connect(host: Host, token: Token) -> Result<GitHub> {
        let transport = Arc::new(Transport::new(&host, token)?);
        Ok(Self {
            host,
            transport,
            cache: None,
        })
    }

    /// Returns the board for the issues of `repo`. It sends no request.
    ///
    /// `project_number` is the board's number among the boards of the repository's owner.
    pub fn board(&self, repo: &str, project_number: u64) -> GitHubBoard {
        GitHubBoard::new(self.clone(), repo, project_number)
    }

    /// Returns the quotas that the latest replies reported. It sends no request.
    pub fn quotas(&self) -> Vec<Quota> {
        self.transport.rate_limits.quotas()
    }

    /// Runs a GraphQL operation, and never uses the cache.
    pub(super) fn graphql<O: Operation>(&self, variables: O::Variables) -> Result<O::Reply> {
        let request = build_request::<O>(variables)?;
        let response = self.send_graphql::<O>(&request)?;
        decode(&response.data, O::DOING)
    }

    /// Runs a GraphQL query, or takes its response from the cache while cached reads are allowed.
    pub(super) fn graphql_cached<O: Operation>(
        &self,
        variables: O::Variables,
        last_change: LastChange,
    ) -> Result<O::Reply> {
        Ok(self.graphql_cached_dated::<O>(variables, last_change)?.value)
    }

    /// Does what [`graphql_cached`](Self::graphql_cached) does, and also returns the time on GitHub's clock.
    pub(super) fn graphql_cached_dated<O: Operation>(
        &self,
        variables: O::Variables,
        last_change: LastChange,
    ) -> Result<Dated<O::Reply>> {
        let request = build_request::<O>(variables)?;
        let response = self.through_cache(&request.to_string(), last_change, || self.send_graphql::<O>(&request))?;
        Ok(Dated {
            value: decode(&response.data, O::DOING)?,
            server_time: response.server_time,
        })
    }

    fn send_graphql<O: Operation>(&self, request: &Value) -> Result<CachedResponse> {
        match O::RETRY {
            Retry::Allowed => with_retry(|| self.send_graphql_once::<O>(request)),
            Retry::Never => self.send_graphql_once::<O>(request),
        }
    }

    fn send_graphql_once<O: Operation>(&self, request: &Value) -> Result<CachedResponse> {
        let requested_at = Timestamp::now();
        let reply = self.transport.graphql(&self.host.graphql, request)?;
        let mut reply = failure::require_success(reply, O::DOING)?;
        envelope::check(&reply, O::DOING)?;

        let data = match reply.body["data"].pointer_mut(O::POINTER) {
            Some(data) => data.take(),
            None => Value::Null,
        };
        // The shape is checked here, so that a malformed reply is retried and is never cached.
        decode::<O::Reply>(&data, O::DOING)?;
        Ok(CachedResponse {
            requested_at,
            server_time: reply.server_time(),
            data,
        })
    }

    /// Reads a REST resource that must exist.
    pub(super) fn get<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<T> {
        let reply = failure::require_success(self.read(path, doing)?, doing)?;
        decode(&reply.body, doing)
    }

    /// Reads a REST resource. Returns `None` if GitHub answers 404.
    pub(super) fn find<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Option<T>> {
        let reply = self.read(path, doing)?;
        if reply.status == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        let reply = failure::require_success(reply, doing)?;
        decode(&reply.body, doing).map(Some)
    }

    /// Reads every page of a REST list. `path` may have a query already.
    pub(super) fn list<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Vec<T>> {
        let separator = if path.contains('?') { '&' } else { '?' };
        let mut items = Vec::new();
        for page_number in 1.. {
            let page_path = format!("{path}{separator}per_page={REST_PAGE_SIZE}&page={page_number}");
            let reply = failure::require_success(self.read(&page_path, doing)?, doing)?;
            let page: Vec<T> = decode(&reply.body, doing)?;

            let links_to_next = reply.header("link").is_some_and(|link| link.contains("rel=\"next\""));
            let is_last = page.is_empty() || !links_to_next;
            items.extend(page);
            if is_last {
                break;
            }
        }
        Ok(items)
    }

    /// Reads every page of a REST list, or takes the list from the cache while cached reads are allowed.
    pub(super) fn list_cached<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Vec<T>> {
        let response = self.through_cache(path, LastChange::Unknown, || {
            let requested_at = Timestamp::now();
            let items = self.list(path, doing)?;
            Ok(CachedResponse {
                requested_at,
                server_time: None,
                data: Value::Array(items),
            })
        })?;
        decode(&response.data, doing)
    }

    /// Sends a REST read, with retries. A 4xx that waiting cannot cure is returned for the caller to interpret.
    pub(super) fn read(&self, path: &str, doing: &str) -> Result<Reply> {
        with_retry(|| self.send_rest(Method::GET, path, None, doing))
    }

    /// Sends a REST write, only once. A 4xx that waiting cannot cure is returned for the caller to interpret.
    pub(super) fn write(&self, method: Method, path: &str, body: &Value, doing: &str) -> Result<Reply> {
        self.send_rest(method, path, Some(body), doing)
    }

    fn send_rest(&self, method: Method, path: &str, body: Option<&Value>, doing: &str) -> Result<Reply> {
        let url = format!("{}{path}", self.host.api);
        let reply = self.transport.rest(method, &url, body)?;
        match failure::transient_error(&reply, doing) {
            Some(error) => Err(error),
            None => Ok(reply),
        }
    }

    fn through_cache(
        &self,
        request: &str,
        last_change: LastChange,
        fetch: impl FnOnce() -> Result<CachedResponse>,
    ) -> Result<CachedResponse> {
        match &self.cache {
            Some(cache) => cache.get_or_fetch(request, last_change, fetch),
            None => fetch(),
        }
    }
}

fn build_request<O: Operation>(variables: O::Variables) -> Result<Value> {
    serde_json::to_value(O::build_query(variables)).context(|| format!("Cannot {}", O::DOING))
}

/// Retries after a transient failure, but not after a rate limit: GitHub may ban a client that keeps on sending.
fn with_retry<T>(send: impl FnMut() -> Result<T>) -> Result<T> {
    send.retry(RETRY_BACKOFF)
        .when(|error| error.is_unavailable() && error.retry_after().is_none())
        .call()
}
