"""The example worker, which is a new process for each packet."""

import json
import os
import subprocess
import sys
from pathlib import Path

from simaka.store import Store
from simaka.subscribers import Subscriber
from support.lab import IMSI, OPC, K

EXAMPLES = Path(__file__).parents[2] / "examples"


def stateless_worker(folder):
    """Return a function from an EAP packet and a state to the worker's answer."""
    with Store(folder / "subscribers.db", create=True) as store:
        store.add(Subscriber(IMSI, k=K, opc=OPC))
    command = [sys.executable, EXAMPLES / "stateless_worker.py", folder / "subscribers.db", folder / "shared.db"]

    def ask(packet, state, key=bytes(range(32))):
        request, env = json.dumps({"eap": packet.hex(), "state": state}), os.environ | {"STATE_KEY": key.hex()}
        return json.loads(subprocess.run(command, input=request, env=env, text=True, capture_output=True).stdout)

    return ask
