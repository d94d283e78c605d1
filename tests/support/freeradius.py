"""FreeRADIUS, with a configuration of its own."""

from contextlib import contextmanager

from support.hostap import free_port
from support.lab import SECRET
from support.serving import process


@contextmanager
def freeradius(folder, *, listen="auth", modules="", server=""):
    port = free_port()
    (folder / "radiusd.conf").write_text(
        f"""
        libdir = /usr/lib/freeradius
        run_dir = {folder}
        pidfile = {folder}/pid
        security {{
            reject_delay = 0
        }}
        client local {{
            ipaddr = 127.0.0.1
            secret = {SECRET}
        }}
        modules {{
            {modules}
        }}
        server default {{
            listen {{
                type = {listen}
                ipaddr = 127.0.0.1
                port = {port}
            }}
            {server}
        }}
        """
    )
    command = ["freeradius", "-X", "-d", folder]
    with process(command, folder / "freeradius.log", "Ready to process requests") as running:
        running.port = port
        yield running
