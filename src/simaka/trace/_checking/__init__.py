"""Checks a conversation with the keys, and finds out why it failed."""
