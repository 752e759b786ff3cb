"""Who may use the console and its API: users, their tokens, and the guard in front of every request."""
