"""Who is admitted, and how a session is made to end."""
