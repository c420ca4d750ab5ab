"""What a BS does in a slot: it decodes, schedules and precodes, and is then scored."""
