role: developer
comment_emoji: "💻"
