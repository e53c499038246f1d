role: architect
comment_emoji: "🏗️"
