role: superman
comment_emoji: "🦸"
name: atlas
