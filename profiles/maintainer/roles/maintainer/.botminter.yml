role: maintainer
comment_emoji: "🔧"
