//! Talking to a team: conversations, messages, and `bm-agent`.

mod conversations;
mod messages;
