role: qe
comment_emoji: "🧪"
