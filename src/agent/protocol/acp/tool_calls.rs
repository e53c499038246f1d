//! Collects what an ACP agent says about each tool call, so that the guard can be shown the whole call.
//!
//! An agent describes a call over several messages. OpenCode, for example, names a file in an update, and leaves the
//! name out when it asks for permission to read that file.

use std::collections::HashMap;

use serde_json::Value;

use crate::guard::call::Call;

/// Past this many unfinished calls, all are forgotten, so that an agent cannot fill `bm`'s memory.
const MAX_OPEN_CALLS: usize = 1_000;
/// The fields of a call that the guard reads.
const DESCRIPTION_KEYS: [&str; 5] = ["kind", "title", "rawInput", "locations", "content"];

/// The tool calls in progress, by their id.
#[derive(Default)]
pub(super) struct ToolCalls(HashMap<String, OpenCall>);

#[derive(Default)]
struct OpenCall {
    description: Value,
    asked_permission: bool,
}

impl ToolCalls {
    /// Takes in a call's update. Returns the call if it has now ended without ever asking for permission.
    pub fn update(&mut self, update: &Value) -> Option<Call> {
        self.merge(update);

        let has_ended = update["status"] == "completed" || update["status"] == "failed";
        if !has_ended {
            return None;
        }
        let call = self.0.remove(&call_id(update))?;
        if call.asked_permission {
            return None;
        }
        Call::from_acp(&call.description)
    }

    /// Takes in the call of a request for permission, and returns the whole call. `None` means that it is unreadable.
    pub fn request_permission(&mut self, tool_call: &Value) -> Option<Call> {
        let call = self.merge(tool_call);
        call.asked_permission = true;
        Call::from_acp(&call.description)
    }

    /// Adds the fields of `update` to its call. An empty field does not erase what is already known.
    fn merge(&mut self, update: &Value) -> &mut OpenCall {
        if self.0.len() > MAX_OPEN_CALLS {
            self.0.clear();
        }

        let call = self.0.entry(call_id(update)).or_default();
        for key in DESCRIPTION_KEYS {
            if !is_empty(&update[key]) {
                call.description[key] = update[key].clone();
            }
        }
        call
    }
}

fn call_id(update: &Value) -> String {
    update["toolCallId"].to_string()
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.is_empty(),
        Value::Bool(_) | Value::Number(_) | Value::String(_) => false,
    }
}
