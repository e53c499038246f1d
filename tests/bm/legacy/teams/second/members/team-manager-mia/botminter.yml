role: team-manager
comment_emoji: "🦸"
name: mia
