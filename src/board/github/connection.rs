//! Calls to one GitHub with one token, repeated only where a repeat is harmless.

use std::sync::Arc;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};
use http::{Method, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::cache::{CachedResponse, ResponseCache, Subject};
use super::operations::{Operation, Repeat};
use super::transport::{Reply, Transport, decode};
use super::{GitHubBoard, Host, envelope, failure};
use crate::board::Quota;
use crate::util::error::{Context, Result};
use crate::util::refreshing_token::Token;

const BRIEFLY: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_times(3)
    .with_jitter();

#[derive(Clone)]
pub struct GitHub {
    pub(super) host: Host,
    transport: Arc<Transport>,
    pub(super) answers: Option<Arc<ResponseCache>>,
}

impl GitHub {
    /// Sends nothing yet.
    pub fn connect(host: Host, token: Token) -> Result<GitHub> {
        let transport = Arc::new(Transport::new(&host.api, &host.graphql, token)?);
        Ok(Self {
            host,
            transport,
            answers: None,
        })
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
        decode(&self.ask::<O>(&request::<O>(variables)?)?.data, O::DOING)
    }

    /// A read that a scan may share with other members. Also gives the server's clock, in seconds.
    pub(super) fn look<O: Operation>(
        &self,
        variables: O::Variables,
        subject: Subject,
    ) -> Result<(O::Reply, Option<i64>)> {
        let request = request::<O>(variables)?;
        let answer = self.shared(&request.to_string(), subject, || self.ask::<O>(&request))?;
        Ok((decode(&answer.data, O::DOING)?, answer.date))
    }

    /// Like [`list`](Self::list), where a scan may share it.
    pub(super) fn look_at_list<T: DeserializeOwned>(&self, path: &str, doing: &str) -> Result<Vec<T>> {
        let ask = || CachedResponse::to(|| Ok((Value::Array(self.list(path, doing)?), None)));
        decode(&self.shared(path, Subject::Unknown, ask)?.data, doing)
    }

    fn shared(
        &self,
        question: &str,
        subject: Subject,
        ask: impl FnOnce() -> Result<CachedResponse>,
    ) -> Result<CachedResponse> {
        match &self.answers {
            Some(answers) => answers.get(question, subject, ask),
            None => ask(),
        }
    }

    fn ask<O: Operation>(&self, request: &Value) -> Result<CachedResponse> {
        attempt(O::REPEAT, || {
            CachedResponse::to(|| {
                let mut reply = failure::successful(self.transport.graphql(&self.host.graphql, request)?, O::DOING)?;
                // A reply of the wrong shape is asked for again, and never kept.
                decode::<O::Reply>(
                    envelope::open(&reply, O::DOING)?.pointer(O::AT).unwrap_or(&Value::Null),
                    O::DOING,
                )?;
                Ok((
                    reply.body["data"]
                        .pointer_mut(O::AT)
                        .map(Value::take)
                        .unwrap_or_default(),
                    reply.date(),
                ))
            })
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

fn request<O: Operation>(variables: O::Variables) -> Result<Value> {
    serde_json::to_value(O::build_query(variables)).context(|| format!("Cannot {}", O::DOING))
}

/// A rate limit goes straight to the caller: pushing on risks a ban.
fn attempt<T>(repeat: Repeat, mut call: impl FnMut() -> Result<T>) -> Result<T> {
    match repeat {
        Repeat::Never => call(),
        Repeat::Harmless => call
            .retry(BRIEFLY)
            .when(|error| error.is_unavailable() && error.retry_after().is_none())
            .call(),
    }
}
