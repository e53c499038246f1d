role: engineer
name: "01"
comment_emoji: "💻"
