//! Calls to one GitHub with one token, repeated only where a repeat is harmless.

use std::sync::Arc;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
use http::{Method, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::operations::{Operation, Repeat};
use super::transport::{Reply, Transport, decode};
use super::{GitHubBoard, Host, envelope, failure};
use crate::board::Quota;
use crate::error::{Context, Result};
use crate::token::Token;

const BRIEFLY: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(100)).with_max_times(3).with_jitter();

#[derive(Clone)]
pub struct GitHub {
    pub(super) host: Host,
    transport: Arc<Transport>,
}

impl GitHub {
    /// Sends nothing yet.
    pub fn connect(host: Host, token: Token) -> Result<GitHub> {
        let transport = Arc::new(Transport::new(&host.api, &host.graphql, token)?);
        Ok(Self { host, transport })
    }

    /// The issues of `repo`, on the board that has this number among its owner's. Sends nothing yet.
    pub fn board(&self, repo: &str, project_number: u64) -> GitHubBoard {
        GitHubBoard::new(self.clone(), repo, project_number)
    }

    /// As the last replies had them. Sends nothing.
    pub fn quotas(&self) -> Vec<Quota> {
        self.transport.meter.quotas()
    }

    pub(super) fn run<O: Operation>(&self, variables: O::Variables) -> Result<O::Reply> {
        Ok(self.run_dated::<O>(variables)?.0)
    }

    /// Also gives the server's clock, in seconds.
    pub(super) fn run_dated<O: Operation>(&self, variables: O::Variables) -> Result<(O::Reply, Option<i64>)> {
        let request = serde_json::to_value(O::build_query(variables)).context(|| format!("Cannot {}", O::DOING))?;
        attempt(O::REPEAT, || {
            let reply = failure::successful(self.transport.graphql(&self.host.graphql, &request)?, O::DOING)?;
            let found = envelope::open(&reply, O::DOING)?.pointer(O::AT).unwrap_or(&Value::Null);
            Ok((decode(found, O::DOING)?, reply.date()))
        })
    }

    pub(super) fn get<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<T> {
        decode(&failure::successful(self.read(path, doing)?, doing)?.body, doing)
    }

    /// `None` on a 404.
    pub(super) fn find<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Option<T>> {
        match self.read(path, doing)? {
            reply if reply.status == StatusCode::NOT_FOUND => Ok(None),
            reply => decode(&failure::successful(reply, doing)?.body, doing).map(Some),
        }
    }

    /// Every page of a REST list. `path` may have a query already.
    pub(super) fn list<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Vec<T>> {
        let separator = if path.contains('?') { '&' } else { '?' };
        let mut all = Vec::new();
        for number in 1.. {
            let reply = self.read(&format!("{path}{separator}per_page=100&page={number}"), doing)?;
            let reply = failure::successful(reply, doing)?;
            let page: Vec<T> = decode(&reply.body, doing)?;
            let is_last = page.is_empty() || !reply.header("link").is_some_and(|link| link.contains("rel=\"next\""));
            all.extend(page);
            if is_last {
                break;
            }
        }
        Ok(all)
    }

    /// A REST read. A 4xx that waiting cannot cure is the caller's to interpret.
    pub(super) fn read(&self, path: &str, doing: &str) -> Result<Reply> {
        attempt(Repeat::Harmless, || self.rest(Method::GET, path, None, doing))
    }

    /// A REST write, sent once. A 4xx that waiting cannot cure is the caller's to interpret.
    pub(super) fn write(&self, method: Method, path: &str, body: &Value, doing: &str) -> Result<Reply> {
        self.rest(method, path, Some(body), doing)
    }

    fn rest(&self, method: Method, path: &str, body: Option<&Value>, doing: &str) -> Result<Reply> {
        let reply = self.transport.rest(method, &format!("{}{path}", self.host.api), body)?;
        failure::passing(&reply, doing).map_or(Ok(reply), Err)
    }
}

/// A rate limit goes straight to the caller: pushing on risks a ban.
fn attempt<T>(repeat: Repeat, mut call: impl FnMut() -> Result<T>) -> Result<T> {
    match repeat {
        Repeat::Never => call(),
        Repeat::Harmless => {
            call.retry(BRIEFLY).when(|error| error.is_unavailable() && error.retry_after().is_none()).call()
        }
    }
}
