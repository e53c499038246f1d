role: chief-of-staff
comment_emoji: "📋"
