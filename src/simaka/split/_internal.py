"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.split._lines import serve_port, serve_pty

__all__ = ["serve_port", "serve_pty"]
