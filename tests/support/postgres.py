"""A PostgreSQL of the tests' own."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg

from support.hostap import free_port
from support.serving import process

AS_USER = {"user": "postgres", "group": "postgres", "cwd": "/"} if os.getuid() == 0 else {}


class Postgres:
    def __init__(self, folder):
        self.folder, self.port, self.names = folder, free_port(socket.SOCK_STREAM), itertools.count()
        self.bin = max(Path("/usr/lib/postgresql").glob("*/bin"))
        if AS_USER:
            shutil.chown(folder, "postgres")
        command = [self.bin / "initdb", "-D", folder / "data", "-U", "simaka", "-A", "trust", "--no-sync"]
        subprocess.run(command, check=True, capture_output=True, **AS_USER)

    def start(self):
        command = [self.bin / "postgres", "-D", self.folder / "data", "-p", self.port, "-h", "127.0.0.1", "-k", ""]
        self.stack = ExitStack()
        self.child = self.stack.enter_context(process(command, self.folder / "log", "ready to accept", **AS_USER)).child

    def stop(self):
        self.child.send_signal(signal.SIGINT)
        with self.stack:
            self.child.wait(180)  # Its last checkpoint flushes every test's database, which a busy disk makes slow.

    @contextmanager
    def frozen(self):
        """Every process of the server stands still, as on a host that is suspended."""
        self.child.send_signal(signal.SIGSTOP)
        children = Path(f"/proc/{self.child.pid}/task/{self.child.pid}/children").read_text().split()
        try:
            for child in children:
                os.kill(int(child), signal.SIGSTOP)
            yield
        finally:
            for each in (*children, self.child.pid):
                os.kill(int(each), signal.SIGCONT)

    def tool(self, name, *arguments):
        subprocess.run([self.bin / name, *arguments], check=True, capture_output=True)

    @contextmanager
    def bouncer(self, url):
        """PgBouncer in transaction mode. It wipes a session after each transaction, so no state can pass unnoticed."""
        port, folder = free_port(socket.SOCK_STREAM), self.folder
        (folder / "bouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port} user=simaka\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\n"
            "default_pool_size = 3\nserver_round_robin = 1\nserver_reset_query_always = 1\n"
        )
        with process(["pgbouncer", folder / "bouncer.ini"], folder / "bouncer.log", "process up", **AS_USER):
            yield url.replace(str(self.port), str(port))

    def url(self, name):
        return f"postgresql://simaka:hunter2@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        name = f"test{next(self.names)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


@contextmanager
def postgres():
    with tempfile.TemporaryDirectory(prefix="simaka") as folder:
        server = Postgres(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop()
