role: sentinel
comment_emoji: "🛡️"
