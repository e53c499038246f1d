role: sentinel
comment_emoji: "🦸"
name: '01'
