"""Turns conversations into text, and exchanges into capture files."""
