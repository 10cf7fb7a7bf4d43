"""What keeps the project in order. Each tool has a make target, and none is installed with streamtick."""
