"""Finds EAP packets in captures and in text, and sorts them into conversations."""
