role: reviewer
name: "01"
comment_emoji: "🔍"
