role: human-assistant
comment_emoji: "📝"
