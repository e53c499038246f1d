role: engineer
comment_emoji: "📐"
