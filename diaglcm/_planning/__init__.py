"""Planning a study: its size, and what simulation says of its design."""
