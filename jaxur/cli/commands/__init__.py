"""One module a command. Each has `register(app)`, and imports nothing heavy until the command runs."""
