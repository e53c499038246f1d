role: security
comment_emoji: "🛡️"
