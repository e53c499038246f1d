//! `bm`'s side of an ACP conversation, which is JSON-RPC on the agent's stdin and stdout.
//!
//! `bm` has one request open at a time: it initialises, opens a session, sets the model if the task names one, and
//! sends the prompt. Meanwhile the agent sends updates and requests for permission. `bm` ends the run by closing stdin.

use std::path::Path;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::tool_calls::ToolCalls;
use crate::agent::process::supervisor::{Exit, Input};
use crate::agent::protocol::classify_error::ending_for_error;
use crate::agent::protocol::json::{UNNAMED_ERROR, dollars, items, text, token_count};
use crate::agent::protocol::stream::{EventReader, MessageBuffer, Reaction};
use crate::agent::{Ending, Outage, Usage};
use crate::guard::GuardSession;

const PROTOCOL_VERSION: u64 = 1;

// Error codes of JSON-RPC and of ACP.
const METHOD_NOT_FOUND: i64 = -32601;
const AUTHENTICATION_REQUIRED: i64 = -32000;

/// The request whose response `bm` is waiting for.
#[derive(Clone, Copy, PartialEq)]
enum PendingRequest {
    Initialize,
    NewSession,
    SetModel,
    Prompt,
}

pub struct AcpClient<'a> {
    prompt: &'a str,
    model: Option<&'a str>,
    working_dir: &'a Path,
    guard_session: &'a GuardSession,
    agent_name: String,
    pending: PendingRequest,
    last_request_id: u64,
    session_id: Value,
    tool_calls: ToolCalls,
    /// Why the guard refused the latest call, if the agent has said nothing since.
    refusal: Option<String>,
    message: MessageBuffer,
    /// The tokens of the prompts that have been answered. The cost comes separately.
    token_usage: Option<Usage>,
    cost_usd: Option<f64>,
    ending: Option<Ending>,
}

impl<'a> AcpClient<'a> {
    pub fn new(
        prompt: &'a str,
        model: Option<&'a str>,
        working_dir: &'a Path,
        guard_session: &'a GuardSession,
    ) -> Self {
        Self {
            prompt,
            model,
            working_dir,
            guard_session,
            agent_name: "The agent".to_owned(),
            pending: PendingRequest::Initialize,
            last_request_id: 0,
            session_id: Value::Null,
            tool_calls: ToolCalls::default(),
            refusal: None,
            message: MessageBuffer::default(),
            token_usage: None,
            cost_usd: None,
            ending: None,
        }
    }

    /// Returns the first request. It offers no files and no terminal, so the agent does everything inside the sandbox.
    pub fn initialize(&mut self) -> Input {
        let client_info = json!({"name": "bm", "version": env!("CARGO_PKG_VERSION")});
        let params = json!({"protocolVersion": PROTOCOL_VERSION, "clientCapabilities": {}, "clientInfo": client_info});
        self.request(PendingRequest::Initialize, "initialize", params)
    }

    fn request(&mut self, pending: PendingRequest, method: &str, params: Value) -> Input {
        self.pending = pending;
        self.last_request_id += 1;
        encode(json!({"id": self.last_request_id, "method": method, "params": params}))
    }

    fn send_prompt(&mut self, prompt: &str) -> Input {
        let params = json!({"sessionId": self.session_id, "prompt": [{"type": "text", "text": prompt}]});
        self.request(PendingRequest::Prompt, "session/prompt", params)
    }

    /// Takes the result of the pending request, and returns the next thing to send.
    fn handle_result(&mut self, result: &Value) -> Input {
        match self.pending {
            PendingRequest::Initialize => self.handle_initialized(result),
            PendingRequest::NewSession => self.handle_new_session(result),
            PendingRequest::SetModel => self.send_prompt(self.prompt),
            PendingRequest::Prompt => self.handle_prompt_result(result),
        }
    }

    fn handle_initialized(&mut self, result: &Value) -> Input {
        let agent_info = &result["agentInfo"];
        if let Some(name) = text(&agent_info["title"]).or(text(&agent_info["name"])) {
            self.agent_name = name.to_owned();
        }

        let version = &result["protocolVersion"];
        if *version != PROTOCOL_VERSION {
            return self.end_as_unusable(&format!("it speaks version {version} of ACP, not {PROTOCOL_VERSION}"));
        }
        let params = json!({"cwd": self.working_dir.to_string_lossy(), "mcpServers": []});
        self.request(PendingRequest::NewSession, "session/new", params)
    }

    fn handle_new_session(&mut self, result: &Value) -> Input {
        self.session_id = result["sessionId"].clone();
        let Some(model) = self.model else {
            return self.send_prompt(self.prompt);
        };

        // Some agents offer the model as an option of the session. The others have a method for it.
        let model_option = items(&result["configOptions"]).find(|option| option["category"] == "model");
        match model_option {
            Some(option) => {
                let params = json!({"sessionId": self.session_id, "configId": option["id"], "value": model});
                self.request(PendingRequest::SetModel, "session/set_config_option", params)
            }
            None => {
                let params = json!({"sessionId": self.session_id, "modelId": model});
                self.request(PendingRequest::SetModel, "session/set_model", params)
            }
        }
    }

    fn handle_prompt_result(&mut self, result: &Value) -> Input {
        if let Some(usage) = parse_usage(&result["usage"]) {
            self.token_usage = Some(self.token_usage.unwrap_or_default().plus(usage));
        }

        let refusal = self.refusal.take();
        let stop_reason = result["stopReason"].as_str().unwrap_or("no reason");
        if stop_reason != "end_turn" {
            return self.end(Ending::Failed(format!(
                "{} stopped early: {stop_reason}",
                self.agent_name
            )));
        }

        // In ACP a refusal cannot carry its reason, and OpenCode stops working when it meets a refusal. So the reason
        // follows as another prompt, unless the guard is stopping the run.
        match refusal {
            Some(reason) if self.guard_session.alarm().is_none() => {
                self.send_prompt(&format!("{reason} Go on with the task."))
            }
            _ => self.end(Ending::Finished),
        }
    }

    /// Takes the error of the pending request, and ends the run.
    fn handle_error(&mut self, error: &Value) -> Input {
        let mut message = text(&error["message"]).unwrap_or(UNNAMED_ERROR).to_owned();
        if let Some(details) = text(&error["data"]["details"]) {
            message = format!("{message}: {details}");
        }

        match self.pending {
            PendingRequest::Prompt if error["code"] != AUTHENTICATION_REQUIRED => {
                // An agent may pass on its model's HTTP status as the error's code.
                let http_status = error["code"].as_u64().filter(|code| (400..600).contains(code));
                self.end(ending_for_error(&self.agent_name, &message, http_status))
            }
            PendingRequest::SetModel => {
                let model = self.model.unwrap_or_default();
                self.end_as_unusable(&format!("it cannot use `{model}`: {message}"))
            }
            PendingRequest::Initialize | PendingRequest::NewSession | PendingRequest::Prompt => {
                self.end_as_unusable(&message)
            }
        }
    }

    /// Ends the run for a reason that any task would meet, and that only a person can cure.
    fn end_as_unusable(&mut self, reason: &str) -> Input {
        self.end(Ending::Unavailable(Outage {
            reason: format!("{}: {reason}", self.agent_name),
            until: None,
            needs_person: true,
        }))
    }

    fn end(&mut self, ending: Ending) -> Input {
        self.ending = Some(ending);
        Input::Close
    }

    fn handle_update(&mut self, update: &Value) -> Reaction {
        let fragment = update["content"]["text"].as_str();
        match update["sessionUpdate"].as_str() {
            Some("agent_message_chunk") => {
                let fragment = fragment.unwrap_or_default();
                self.refusal = None;
                self.message.push(fragment);
                return Reaction::Fragment(fragment.to_owned());
            }
            Some("agent_thought_chunk") => {
                if let Some(fragment) = fragment {
                    return Reaction::Fragment(fragment.to_owned());
                }
            }
            Some("usage_update") if update["cost"]["currency"] == "USD" => {
                self.cost_usd = dollars(&update["cost"]["amount"]);
            }
            Some("tool_call" | "tool_call_update") => {
                self.message.end_message();
                // It is too late to refuse such a call, but it is logged, and it can still set off a tripwire.
                if let Some(unchecked_call) = self.tool_calls.update(update) {
                    self.guard_session.record_call(&unchecked_call, Timestamp::now());
                }
            }
            _ => {}
        }
        Reaction::None
    }

    /// Asks the guard, and returns the result for the agent. A call is only allowed once, so the next call asks again.
    fn answer_permission_request(&mut self, params: &Value) -> Value {
        let call = self.tool_calls.request_permission(&params["toolCall"]);
        self.refusal = self.guard_session.check_call(call.as_ref(), Timestamp::now()).err();

        let wanted_kind = match self.refusal {
            None => "allow_once",
            Some(_) => "reject_once",
        };
        match items(&params["options"]).find(|option| option["kind"] == wanted_kind) {
            Some(option) => json!({"outcome": {"outcome": "selected", "optionId": option["optionId"]}}),
            None => json!({"outcome": {"outcome": "cancelled"}}),
        }
    }

    /// Returns the response to a request from the agent.
    fn answer_request(&mut self, id: &Value, method: &str, params: &Value) -> Input {
        if method == "session/request_permission" {
            let result = self.answer_permission_request(params);
            return encode(json!({"id": id, "result": result}));
        }
        encode(json!({"id": id, "error": {"code": METHOD_NOT_FOUND, "message": "Method not found"}}))
    }
}

impl EventReader for AcpClient<'_> {
    const HAS_FRAGMENTS: bool = true;

    fn name(&self) -> &str {
        &self.agent_name
    }

    fn read(&mut self, message: &Value) -> Reaction {
        let method = message["method"].as_str();
        if method == Some("session/update") {
            return self.handle_update(&message["params"]["update"]);
        }

        // A message without an id is a notification, which needs no answer. After the end, stdin is closed.
        let id = &message["id"];
        if id.is_null() || self.ending.is_some() {
            return Reaction::None;
        }

        // A message with a method is a request. Any other message is a response.
        if let Some(method) = method {
            return Reaction::Reply(self.answer_request(id, method, &message["params"]));
        }
        if *id != self.last_request_id {
            return Reaction::None;
        }
        if message["error"].is_object() {
            Reaction::Reply(self.handle_error(&message["error"]))
        } else {
            Reaction::Reply(self.handle_result(&message["result"]))
        }
    }

    fn has_concluded(&self) -> bool {
        self.ending.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        self.ending.clone()
    }

    fn usage(&self) -> Option<Usage> {
        Usage::from_parts(self.token_usage, self.cost_usd)
    }

    fn last_text(&self) -> Option<&str> {
        self.message.text()
    }
}

fn encode(mut message: Value) -> Input {
    message["jsonrpc"] = json!("2.0");
    Input::Write(format!("{message}\n"))
}

fn parse_usage(counts: &Value) -> Option<Usage> {
    if !counts.is_object() {
        return None;
    }
    let input_tokens = token_count(&counts["inputTokens"]);
    let cache_read_tokens = token_count(&counts["cachedReadTokens"]);
    let reply_tokens = token_count(&counts["outputTokens"]);
    let usage = Usage {
        input_tokens,
        cache_read_tokens,
        cache_write_tokens: token_count(&counts["cachedWriteTokens"]),
        output_tokens: reply_tokens.saturating_add(token_count(&counts["thoughtTokens"])),
        cost_usd: None,
    };

    // Agents differ on whether the input includes the cached tokens. If it does, the parts exceed the total.
    let sum_of_parts = input_tokens
        .saturating_add(cache_read_tokens)
        .saturating_add(reply_tokens);
    let input_includes_cached = counts["totalTokens"].as_u64().is_some_and(|total| total < sum_of_parts);
    if input_includes_cached {
        Some(usage.without_cached_input())
    } else {
        Some(usage)
    }
}
