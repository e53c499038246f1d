role: reviewer
comment_emoji: "👀"
