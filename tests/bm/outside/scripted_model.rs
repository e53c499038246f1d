//! A model on loopback that speaks Anthropic's Messages API. It answers every prompt with one shell command, then ends.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use axum::extract::State;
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
    pub system: String,
    /// All the text in its messages.
    pub prompt: String,
    /// What the command printed, once it has run.
    pub output: Option<String>,
}

struct Script {
    command: String,
    requests: Mutex<Vec<Request>>,
    interlude: Mutex<Option<Interlude>>,
}

struct Interlude {
    before_reply: usize,
    action: Box<dyn FnOnce() + Send>,
}

impl ScriptedModel {
    pub fn start(command: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let script =
            Arc::new(Script { command: command.to_owned(), requests: Mutex::default(), interlude: Mutex::default() });
        let routes = Router::new().route("/v1/messages", post(reply)).with_state(script.clone());
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || {
            tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
                tokio::spawn(axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), routes).into_future());
                let _ = stopped.await;
            });
        });
        Self { url, script, stop: Some((stop, thread)) }
    }

    /// Does something while the agent waits for the `nth` reply, counting from 1.
    pub fn before_reply(&self, nth: usize, action: impl FnOnce() + Send + 'static) {
        *self.script.interlude.lock().unwrap() = Some(Interlude { before_reply: nth, action: Box::new(action) });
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

async fn reply(State(script): State<Arc<Script>>, headers: HeaderMap, Json(body): Json<Value>) -> impl IntoResponse {
    let contents = || body["messages"].as_array().into_iter().flatten().map(|message| &message["content"]);
    let result = contents().filter_map(Value::as_array).flatten().find(|block| block["type"] == "tool_result");
    let mut requests = script.requests.lock().unwrap();
    requests.push(Request {
        key: headers.get("x-api-key").and_then(|key| key.to_str().ok()).unwrap_or_default().to_owned(),
        system: text_in(&body["system"]),
        prompt: contents().map(text_in).collect(),
        output: result.map(|result| text_in(&result["content"])),
    });
    if let Some(interlude) = script.interlude.lock().unwrap().take_if(|it| it.before_reply == requests.len()) {
        (interlude.action)();
    }
    let command = result.is_none().then_some(script.command.as_str());
    ([("content-type", "text/event-stream")], stream(requests.len(), &body["model"], command))
}

/// Content is a string, or a list of blocks.
fn text_in(content: &Value) -> String {
    let blocks = content.as_array().into_iter().flatten().filter_map(|block| block["text"].as_str());
    content.as_str().into_iter().chain(blocks).collect()
}

/// `serial` keeps ids unique: Claude Code merges messages that share one.
fn stream(serial: usize, model: &Value, command: Option<&str>) -> String {
    let (block, delta, stop_reason) = match command {
        Some(command) => (
            json!({ "type": "tool_use", "id": format!("toolu_{serial}"), "name": "Bash", "input": {} }),
            json!({ "type": "input_json_delta", "partial_json": json!({ "command": command }).to_string() }),
            "tool_use",
        ),
        None => (json!({ "type": "text", "text": "" }), json!({ "type": "text_delta", "text": "Done." }), "end_turn"),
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
    let events = [
        json!({ "type": "message_start", "message": message }),
        json!({ "type": "content_block_start", "index": 0, "content_block": block }),
        json!({ "type": "content_block_delta", "index": 0, "delta": delta }),
        json!({ "type": "content_block_stop", "index": 0 }),
        json!({ "type": "message_delta", "delta": ending, "usage": { "output_tokens": OUTPUT_TOKENS } }),
        json!({ "type": "message_stop" }),
    ];
    events.map(|event| format!("event: {}\ndata: {event}\n\n", event["type"].as_str().unwrap())).concat()
}
