role: analyst
comment_emoji: "🔎"
