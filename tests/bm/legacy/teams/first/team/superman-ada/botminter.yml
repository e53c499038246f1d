role: superman
comment_emoji: "🦸"
name: ada
