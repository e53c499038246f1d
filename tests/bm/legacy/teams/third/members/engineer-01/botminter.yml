role: engineer
comment_emoji: "🦸"
name: '01'
