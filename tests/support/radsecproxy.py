"""radsecproxy, from UDP to our RadSec port."""

from contextlib import contextmanager

from support.hostap import free_port
from support.lab import SECRET
from support.serving import process


@contextmanager
def radsecproxy(folder, ca, own, port):
    (folder / "proxy.conf").write_text(
        f"ListenUDP 127.0.0.1:{(udp := free_port())}\n"
        f"tls default {{\nCACertificateFile {ca.pem}\nCertificateFile {own.pem}\nCertificateKeyFile {own.key}\n}}\n"
        f"client 127.0.0.1 {{\ntype udp\nsecret {SECRET}\n}}\n"
        f"server aaa {{\nhost 127.0.0.1\nport {port}\ntype tls\nCertificateNameCheck off\n}}\nrealm * "
        f"{{\nserver aaa\n}}\n"
    )
    with process(
        ["radsecproxy", "-f", "-d5", "-c", folder / "proxy.conf"], folder / f"proxy{udp}.log", "listening"
    ) as running:
        running.port = udp
        yield running
