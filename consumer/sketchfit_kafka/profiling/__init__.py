"""Looking at a file or a topic, to choose the settings that suit it."""
