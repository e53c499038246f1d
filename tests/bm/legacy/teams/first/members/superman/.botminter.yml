role: superman
comment_emoji: "🦸"
