"""Profiles a file or a topic, to suggest settings for `init` and features for `fit`."""
