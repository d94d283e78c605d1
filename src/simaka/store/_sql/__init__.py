"""The tables in SQLite or PostgreSQL, and the threads that keep their queries away from the event loop."""
