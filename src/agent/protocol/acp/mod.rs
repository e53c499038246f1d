//! `protocol: acp`: one prompt over the Agent Client Protocol, with the guard answering each request for permission.

use std::collections::HashMap;
use std::path::Path;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::classify_error;
use super::invocation::Invocation;
use super::stream::{AgentText, Reader, Reading, dollars, items, text, tokens};
use super::vendor::Vendor;
use crate::agent::process::supervisor::{Exit, Input};
use crate::agent::{Agent, Ending, Job, OnTick, Outage, Program, Report, Task, Usage};
use crate::guard::GuardSession;
use crate::guard::call::Call;
use crate::util::error::Result;

const VERSION: u64 = 1;
const METHOD_NOT_FOUND: i64 = -32601;
const AUTHENTICATION_REQUIRED: i64 = -32000;
const MOST_OPEN_CALLS: usize = 1_000;
const TOKEN_KEYS: [&str; 4] = ["inputTokens", "cachedReadTokens", "cachedWriteTokens", "outputTokens"];

pub struct Acp(pub Program);

impl Agent for Acp {
    fn probe(&self) -> Result<()> {
        Invocation::of(&self.0).find().map(drop)
    }

    fn billing(&self) -> Option<String> {
        None
    }

    fn run(&self, task: &Task, job: &Job, watch: &mut OnTick) -> Result<Report> {
        let (mut start, vendor) = (Invocation::of(&self.0), Vendor::of(&self.0));
        let usual = vendor
            .acp_args
            .iter()
            .map(ToString::to_string)
            .filter(|arg| !self.0.args.contains(arg));
        // A subcommand must come before its options.
        let has_own_start = vendor
            .acp_args
            .first()
            .is_some_and(|first| self.0.args.iter().any(|arg| arg == first));
        start.args = if has_own_start {
            self.0.args.iter().cloned().chain(usual).collect()
        } else {
            usual.chain(self.0.args.clone()).collect()
        };
        start.environment = start.environment.with(vendor.acp_switches.iter().copied());
        let mut client = Client::new(task.prompt, task.model, job.dir, job.guard_session);
        let hello = client.initialize();
        start.follow(client, vec![hello], task, job, watch)
    }
}

/// The request whose answer is awaited.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Initialize,
    NewSession,
    SetModel,
    Prompt,
}

pub struct Client<'a> {
    prompt: &'a str,
    model: Option<&'a str>,
    dir: &'a Path,
    guard_session: &'a GuardSession,
    name: String,
    stage: Stage,
    last_id: u64,
    session: Value,
    /// All that was said of each call in progress. OpenCode names a file only before it asks to read it.
    calls: HashMap<String, OpenCall>,
    /// Why the latest call was refused, if the agent has done nothing since.
    refusal: Option<String>,
    speech: AgentText,
    usage: Option<Usage>,
    cost: Option<f64>,
    ending: Option<Ending>,
}

#[derive(Default)]
struct OpenCall {
    told: Value,
    was_judged: bool,
}

impl<'a> Client<'a> {
    pub fn new(prompt: &'a str, model: Option<&'a str>, dir: &'a Path, guard_session: &'a GuardSession) -> Self {
        Self {
            prompt,
            model,
            dir,
            guard_session,
            name: "The agent".to_owned(),
            stage: Stage::Initialize,
            last_id: 0,
            session: Value::Null,
            calls: HashMap::new(),
            refusal: None,
            speech: AgentText::default(),
            usage: None,
            cost: None,
            ending: None,
        }
    }

    /// It offers no files and no terminal, so all that the agent does happens inside the sandbox.
    pub fn initialize(&mut self) -> Input {
        let client = json!({"name": "bm", "version": env!("CARGO_PKG_VERSION")});
        self.request(
            Stage::Initialize,
            "initialize",
            json!({"protocolVersion": VERSION, "clientCapabilities": {}, "clientInfo": client}),
        )
    }

    fn request(&mut self, stage: Stage, method: &str, params: Value) -> Input {
        (self.stage, self.last_id) = (stage, self.last_id + 1);
        send(json!({"id": self.last_id, "method": method, "params": params}))
    }

    fn say(&mut self, words: &str) -> Input {
        let params = json!({"sessionId": self.session, "prompt": [{"type": "text", "text": words}]});
        self.request(Stage::Prompt, "session/prompt", params)
    }

    fn proceed(&mut self, result: &Value) -> Input {
        match self.stage {
            Stage::Initialize => {
                let info = &result["agentInfo"];
                self.name = text(&info["title"])
                    .or(text(&info["name"]))
                    .unwrap_or(&self.name)
                    .to_owned();
                if result["protocolVersion"] != VERSION {
                    return self.give_up(&format!(
                        "it speaks version {} of ACP, not {VERSION}",
                        result["protocolVersion"]
                    ));
                }
                self.request(
                    Stage::NewSession,
                    "session/new",
                    json!({"cwd": self.dir.to_string_lossy(), "mcpServers": []}),
                )
            }
            Stage::NewSession => {
                self.session = result["sessionId"].clone();
                let Some(model) = self.model else {
                    return self.say(self.prompt);
                };
                let (method, params) =
                    match items(&result["configOptions"]).find(|option| option["category"] == "model") {
                        Some(option) => (
                            "session/set_config_option",
                            json!({"sessionId": self.session, "configId": option["id"], "value": model}),
                        ),
                        None => (
                            "session/set_model",
                            json!({"sessionId": self.session, "modelId": model}),
                        ),
                    };
                self.request(Stage::SetModel, method, params)
            }
            Stage::SetModel => self.say(self.prompt),
            Stage::Prompt => self.end_turn(result),
        }
    }

    fn end_turn(&mut self, result: &Value) -> Input {
        if let Some(turn) = usage(&result["usage"]) {
            self.usage = Some(self.usage.unwrap_or_default().plus(turn));
        }
        match (result["stopReason"].as_str(), self.refusal.take()) {
            // A refusal cannot carry its reason, and OpenCode takes one for the end of its turn.
            (Some("end_turn"), Some(why)) if self.guard_session.alarm().is_none() => {
                self.say(&format!("{why} Go on with the task."))
            }
            (Some("end_turn"), _) => self.end(Ending::Finished),
            (reason, _) => self.end(Ending::Failed(format!(
                "{} stopped early: {}",
                self.name,
                reason.unwrap_or("no reason")
            ))),
        }
    }

    fn fail(&mut self, error: &Value) -> Input {
        let details = text(&error["data"]["details"])
            .map(|details| format!(": {details}"))
            .unwrap_or_default();
        let message = format!("{}{details}", text(&error["message"]).unwrap_or("an unnamed error"));
        match self.stage {
            Stage::Prompt if error["code"] != AUTHENTICATION_REQUIRED => {
                let status = error["code"].as_u64().filter(|code| (400..600).contains(code));
                self.end(classify_error::judge(&self.name, &message, status))
            }
            Stage::SetModel => self.give_up(&format!(
                "it cannot use `{}`: {message}",
                self.model.unwrap_or_default()
            )),
            _ => self.give_up(&message),
        }
    }

    /// For what any task would have met.
    fn give_up(&mut self, why: &str) -> Input {
        self.end(Ending::Unavailable(Outage {
            reason: format!("{}: {why}", self.name),
            until: None,
            needs_person: true,
        }))
    }

    fn end(&mut self, ending: Ending) -> Input {
        self.ending = Some(ending);
        Input::Close
    }

    fn update(&mut self, update: &Value) -> Reading {
        match update["sessionUpdate"].as_str() {
            Some("agent_message_chunk") => {
                self.refusal = None;
                return self.speech.add(update["content"]["text"].as_str().unwrap_or_default());
            }
            Some("agent_thought_chunk") => {
                return Reading {
                    fragment: update["content"]["text"].as_str().map(String::from),
                    ..Reading::default()
                };
            }
            Some("usage_update") if update["cost"]["currency"] == "USD" => {
                self.cost = dollars(&update["cost"]["amount"])
            }
            Some("tool_call" | "tool_call_update") => {
                self.speech.end();
                self.learn(update);
                let is_over = update["status"] == "completed" || update["status"] == "failed";
                let over = is_over
                    .then(|| self.calls.remove(&update["toolCallId"].to_string()))
                    .flatten();
                if let Some(call) = over
                    .filter(|call| !call.was_judged)
                    .and_then(|call| Call::from_acp(&call.told))
                {
                    self.guard_session.record_call(&call, Timestamp::now());
                }
            }
            _ => {}
        }
        Reading::default()
    }

    fn learn(&mut self, news: &Value) -> &mut OpenCall {
        if self.calls.len() > MOST_OPEN_CALLS {
            self.calls.clear();
        }
        let call = self.calls.entry(news["toolCallId"].to_string()).or_default();
        let is_empty = |value: &Value| value.is_null() || *value == json!([]) || *value == json!({});
        for key in ["kind", "title", "rawInput", "locations", "content"]
            .into_iter()
            .filter(|key| !is_empty(&news[key]))
        {
            call.told[key] = news[key].clone();
        }
        call
    }

    /// Only ever allows once, so that the next call is asked about too.
    fn permit(&mut self, params: &Value) -> Value {
        let call = self.learn(&params["toolCall"]);
        call.was_judged = true;
        let call = Call::from_acp(&call.told);
        self.refusal = self.guard_session.judge(call.as_ref(), Timestamp::now()).err();
        let kind = if self.refusal.is_none() {
            "allow_once"
        } else {
            "reject_once"
        };
        match items(&params["options"]).find(|option| option["kind"] == kind) {
            Some(option) => json!({"outcome": {"outcome": "selected", "optionId": option["optionId"]}}),
            None => json!({"outcome": {"outcome": "cancelled"}}),
        }
    }
}

impl Reader for Client<'_> {
    const HAS_FRAGMENTS: bool = true;

    fn name(&self) -> &str {
        &self.name
    }

    fn read(&mut self, message: &Value) -> Reading {
        let (id, params) = (&message["id"], &message["params"]);
        let reply = match message["method"].as_str() {
            Some("session/update") => return self.update(&params["update"]),
            _ if id.is_null() || self.ending.is_some() => return Reading::default(),
            Some("session/request_permission") => send(json!({"id": id, "result": self.permit(params)})),
            Some(_) => send(json!({"id": id, "error": {"code": METHOD_NOT_FOUND, "message": "Method not found"}})),
            None if *id != self.last_id => return Reading::default(),
            None if message["error"].is_object() => self.fail(&message["error"]),
            None => self.proceed(&message["result"]),
        };
        Reading {
            replies: vec![reply],
            ..Reading::default()
        }
    }

    fn has_concluded(&self) -> bool {
        self.ending.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        self.ending.clone()
    }

    fn usage(&self) -> Option<Usage> {
        self.usage.or(self.cost.map(|_| Usage::default())).map(|usage| Usage {
            cost_usd: self.cost,
            ..usage
        })
    }

    fn last_text(&self) -> Option<&str> {
        self.speech.text()
    }
}

fn send(mut message: Value) -> Input {
    message["jsonrpc"] = json!("2.0");
    Input::Write(format!("{message}\n"))
}

/// Agents differ on whether the input includes what was cached. The total tells.
fn usage(counts: &Value) -> Option<Usage> {
    let usage = counts.is_object().then(|| tokens(counts, TOKEN_KEYS))?;
    let thoughts = counts["thoughtTokens"].as_u64().unwrap_or(0);
    let apart = [usage.input_tokens, usage.cache_read_tokens, usage.output_tokens]
        .into_iter()
        .fold(0, u64::saturating_add);
    let usage = Usage {
        output_tokens: usage.output_tokens.saturating_add(thoughts),
        ..usage
    };
    Some(if counts["totalTokens"].as_u64().is_some_and(|total| total < apart) {
        usage.without_cached_input()
    } else {
        usage
    })
}
