"""hostapd as a RADIUS server, and eapol_test as a peer."""

import re
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from simaka import Method
from support.lab import IMSI, SECRET, permanent
from support.osmocom import OsmoAuC, OsmoCard
from support.serving import process, wait_for

EAP_NAMES = {Method.SIM: "SIM", Method.AKA: "AKA", Method.AKA_PRIME: "AKA'"}
PREFIXES = {Method.SIM: "135", Method.AKA: "024", Method.AKA_PRIME: "678"}


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def _short_folder():
    """The path of a Unix socket is limited to about 100 bytes."""
    with tempfile.TemporaryDirectory(prefix="simaka") as folder:
        yield Path(folder)


def _hlr_answer(auc, words):
    if words[0] == "AKA-AUTS":
        return auc.resynchronise(words[3], words[2])
    head = f"{words[0].replace('REQ', 'RESP')} {words[1]}"
    if words[1] != IMSI:
        return f"{head} FAILURE"
    if words[0] == "SIM-REQ-AUTH":
        return " ".join([head, *("{Kc}:{SRES}:{RAND}".format(**auc.vector()) for _ in range(int(words[2])))])
    return head + " {RAND} {AUTN} {IK} {CK} {RES}".format(**auc.vector())


@contextmanager
def _hlr(path, auc):
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            with suppress(TimeoutError):
                request, sender = link.recvfrom(1000)
                if answer := _hlr_answer(auc, request.decode().split()):
                    link.sendto(answer.encode(), sender)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(str(path))
        link.settimeout(0.05)
        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@contextmanager
def hostapd(*, result_ind=False, identities=3, methods=(Method.AKA_PRIME, Method.AKA, Method.SIM)):
    """`identities`: 0 for neither, 1 for pseudonyms, 2 for fast re-authentication, 3 for both."""
    port, auc = free_port(), OsmoAuC()
    with _short_folder() as folder, _hlr(folder / "hlr", auc):
        users = [f'"{prefix}"* {EAP_NAMES[method]}\n' for method in methods for prefix in PREFIXES[method]]
        (folder / "users").write_text("".join(users) + f"* {','.join(map(EAP_NAMES.get, methods))}\n")
        (folder / "clients").write_text(f"127.0.0.1/32 {SECRET}\n")
        (folder / "conf").write_text(
            f"driver=none\ninterface=as0\neap_server=1\neap_user_file={folder}/users\n"
            f"radius_server_clients={folder}/clients\nradius_server_auth_port={port}\n"
            f"eap_sim_db=unix:{folder}/hlr\neap_sim_aka_result_ind={result_ind:d}\neap_sim_id={identities}\n"
        )
        with process(["hostapd", "-ddK", folder / "conf"], folder / "log", "Setup of interface done") as running:
            yield SimpleNamespace(port=port, auc=auc, log=running.log)


def eapol_test(
    port,
    method,
    *,
    card=None,
    reauths=0,
    settings="",
    top="",
    env=None,
    methods=None,
    host="127.0.0.1",
    secret=SECRET,
    timeout=15,
):
    """Run it to its end. With `pcsc` among the `settings`, it reads a real reader; otherwise `card` answers."""
    card, external = card or OsmoCard(), "pcsc=" not in settings
    identity = f'identity="{permanent(method).decode()}"' if external else ""
    names = " ".join(map(EAP_NAMES.get, methods or [method]))
    with _short_folder() as folder:
        (folder / "conf").write_text(
            f"ctrl_interface={folder}/ctrl\nexternal_sim={external:d}\n{top}\n"
            f"network={{\nkey_mgmt=WPA-EAP\neap={names}\n{identity}\n{settings}\n}}\n"
        )
        command = ["eapol_test", "-c", folder / "conf", f"-a{host}", f"-p{port}", f"-s{secret}", "-itest"]
        command += [f"-r{reauths}", "-e", f"-t{timeout}", *(["-W"] if external else [])]
        with process(command, folder / "log", "", env=env) as running:
            if external:
                _play_card(folder, running.child, card)
            with suppress(subprocess.TimeoutExpired):
                running.child.wait(2 * timeout)
        log = running.log()
    keys = re.search(r"MPPE keys OK: (\d+)  mismatch: (\d+)", log)
    passed = running.child.returncode == 0 and keys is not None and keys.groups() == (str(reauths + 1), "0")
    return SimpleNamespace(passed=passed, log=log, card=card)


def _play_card(folder, child, card):
    wait_for((folder / "ctrl" / "test").exists, "eapol_test's control socket")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(str(folder / "card"))
        link.connect(str(folder / "ctrl" / "test"))
        link.settimeout(0.02)
        link.send(b"ATTACH")
        while child.poll() is None:
            with suppress(TimeoutError, ConnectionError):
                asked = re.search(r"CTRL-REQ-SIM-(\d+):(GSM|UMTS)-AUTH:([0-9a-f:]+)", link.recv(4096).decode("latin-1"))
                if asked:
                    answer = (card.gsm if asked[2] == "GSM" else card.umts)(*asked[3].split(":"))
                    link.send(f"CTRL-RSP-SIM-{asked[1]}:{answer}".encode())
