//! A model on loopback that speaks the Messages, Responses and Chat APIs. It answers a prompt with shell commands, then ends.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::sync::oneshot;

/// What each reply claims to have cost.
pub const INPUT_TOKENS: u64 = 100;
pub const CACHE_READ_TOKENS: u64 = 1000;
pub const CACHE_WRITE_TOKENS: u64 = 10;
pub const OUTPUT_TOKENS: u64 = 20;

pub struct ScriptedModel {
    pub url: String,
    script: Arc<Script>,
    stop: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

#[derive(Clone)]
pub struct Request {
    pub key: String,
    pub model: String,
    /// The request as JSON.
    pub whole: String,
    pub system: String,
    /// All the text in its messages.
    pub prompt: String,
    /// What the command printed, once it has run.
    pub output: Option<String>,
}

struct Script {
    commands: Vec<String>,
    requests: Mutex<Vec<Request>>,
    interlude: Mutex<Option<Interlude>>,
}

struct Interlude {
    before_reply: usize,
    action: Box<dyn FnOnce() + Send>,
}

impl ScriptedModel {
    pub fn start(command: &str) -> Self {
        Self::with_calls(&[command])
    }

    pub fn with_calls(commands: &[&str]) -> Self {
        let commands = commands.iter().map(ToString::to_string).collect();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let script = Arc::new(Script {
            commands,
            requests: Mutex::default(),
            interlude: Mutex::default(),
        });
        let routes = Router::new()
            .route("/v1/{*api}", post(reply))
            .with_state(script.clone());
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || {
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(async {
                    tokio::spawn(
                        axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), routes).into_future(),
                    );
                    let _ = stopped.await;
                });
        });
        Self {
            url,
            script,
            stop: Some((stop, thread)),
        }
    }

    /// Does something while the agent waits for the `nth` reply, counting from 1.
    pub fn before_reply(&self, nth: usize, action: impl FnOnce() + Send + 'static) {
        *self.script.interlude.lock().unwrap() = Some(Interlude {
            before_reply: nth,
            action: Box::new(action),
        });
    }

    pub fn requests(&self) -> Vec<Request> {
        self.script.requests.lock().unwrap().clone()
    }
}

impl Drop for ScriptedModel {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.stop.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn reply(
    State(script): State<Arc<Script>>,
    Path(api): Path<String>,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> impl IntoResponse {
    let contents = || {
        body["messages"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|message| &message["content"])
    };
    let result = contents()
        .filter_map(Value::as_array)
        .flatten()
        .find(|block| block["type"] == "tool_result");
    let key = headers.get("x-api-key").or(headers.get("authorization"));
    let whole = body.to_string();
    let mut requests = script.requests.lock().unwrap();
    requests.push(Request {
        key: key
            .and_then(|key| key.to_str().ok())
            .unwrap_or_default()
            .trim_start_matches("Bearer ")
            .to_owned(),
        model: body["model"].to_string(),
        whole: whole.clone(),
        system: text_in(&body["system"]),
        prompt: contents().map(text_in).collect(),
        output: result.map(|result| text_in(&result["content"])),
    });
    if let Some(interlude) = script
        .interlude
        .lock()
        .unwrap()
        .take_if(|interlude| interlude.before_reply == requests.len())
    {
        (interlude.action)();
    }
    let results = [
        r#""type":"tool_result""#,
        r#""type":"function_call_output""#,
        r#""role":"tool""#,
    ];
    let answered: usize = results.iter().map(|mark| whole.matches(mark).count()).sum();
    // A request without tools only asks for a title.
    let command = if body["tools"][0].is_object() {
        script.commands.get(answered).map(String::as_str)
    } else {
        None
    };
    let events = match api.as_str() {
        "messages" => messages(requests.len(), &body["model"], command),
        "responses" => responses(requests.len(), command),
        "chat/completions" => chat(requests.len(), command),
        _ => panic!("no model answers at /v1/{api}"),
    };
    let framed = |event: &Value| {
        format!(
            "event: {}\ndata: {event}\n\n",
            event["type"].as_str().unwrap_or("message")
        )
    };
    (
        [("content-type", "text/event-stream")],
        events.iter().map(framed).collect::<String>(),
    )
}

fn responses(serial: usize, command: Option<&str>) -> Vec<Value> {
    let item = match command.map(|command| json!({ "cmd": command }).to_string()) {
        Some(call) => {
            json!({ "type": "function_call", "call_id": format!("call_{serial}"), "name": "exec_command", "arguments": call })
        }
        None => {
            json!({ "type": "message", "role": "assistant", "content": [{ "type": "output_text", "text": "Done." }] })
        }
    };
    let input = INPUT_TOKENS + CACHE_READ_TOKENS;
    let usage = json!({
        "input_tokens": input, "output_tokens": OUTPUT_TOKENS, "total_tokens": input + OUTPUT_TOKENS,
        "input_tokens_details": { "cached_tokens": CACHE_READ_TOKENS },
    });
    vec![
        json!({ "type": "response.output_item.done", "item": item }),
        json!({ "type": "response.completed", "response": { "id": format!("reply_{serial}"), "usage": usage } }),
    ]
}

fn chat(serial: usize, command: Option<&str>) -> Vec<Value> {
    let function =
        command.map(|command| json!({ "name": "bash", "arguments": json!({ "command": command }).to_string() }));
    let (delta, reason) = match function {
        Some(function) => (
            json!({ "tool_calls": [{ "index": 0, "id": format!("call_{serial}"), "function": function }] }),
            "tool_calls",
        ),
        None => (json!({ "content": "Done." }), "stop"),
    };
    let usage = json!({ "prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS });
    vec![json!({ "choices": [{ "index": 0, "delta": delta, "finish_reason": reason }], "usage": usage })]
}

/// Content is a string, or a list of blocks.
fn text_in(content: &Value) -> String {
    let blocks = content
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|block| block["text"].as_str());
    content.as_str().into_iter().chain(blocks).collect()
}

/// `serial` keeps ids unique: Claude Code merges messages that share one.
fn messages(serial: usize, model: &Value, command: Option<&str>) -> Vec<Value> {
    let (block, delta, stop_reason) = match command {
        Some(command) => (
            json!({ "type": "tool_use", "id": format!("toolu_{serial}"), "name": "Bash", "input": {} }),
            json!({ "type": "input_json_delta", "partial_json": json!({ "command": command }).to_string() }),
            "tool_use",
        ),
        None => (
            json!({ "type": "text", "text": "" }),
            json!({ "type": "text_delta", "text": "Done." }),
            "end_turn",
        ),
    };
    let usage = json!({
        "input_tokens": INPUT_TOKENS,
        "cache_read_input_tokens": CACHE_READ_TOKENS,
        "cache_creation_input_tokens": CACHE_WRITE_TOKENS,
        "output_tokens": 1,
    });
    let message = json!({
        "id": format!("msg_{serial}"), "type": "message", "role": "assistant", "model": model,
        "content": [], "stop_reason": null, "usage": usage,
    });
    let ending = json!({ "stop_reason": stop_reason });
    vec![
        json!({ "type": "message_start", "message": message }),
        json!({ "type": "content_block_start", "index": 0, "content_block": block }),
        json!({ "type": "content_block_delta", "index": 0, "delta": delta }),
        json!({ "type": "content_block_stop", "index": 0 }),
        json!({ "type": "message_delta", "delta": ending, "usage": { "output_tokens": OUTPUT_TOKENS } }),
        json!({ "type": "message_stop" }),
    ]
}
