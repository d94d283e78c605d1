"""A guest kernel with SCTP and ESP: Debian's user-mode-linux, which boots on this machine's own files."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import simaka

TESTS = Path(__file__).parents[1]
SOURCE = Path(simaka.__file__).parents[1]
"""The guest runs the simaka that is under test, which need not be the one that is installed."""


def in_guest(folder, script, modules, seconds=240):
    """Run a Python script of tests/guest/ with `folder` as its argument, which is the one that it can write to."""
    kernel = max(Path("/usr/lib/uml/modules").iterdir())
    (folder / "root/lib/modules").mkdir(parents=True)
    (folder / "root/lib/modules" / kernel.name).symlink_to(kernel)
    command = shlex.join(map(str, [sys.executable, TESTS / "guest" / script, folder]))
    (folder / "modprobe").write_text(f'#!/bin/sh\nexec /sbin/modprobe -d {folder}/root "$@"\n')
    (folder / "init").write_text(
        f"#!/bin/sh\nexport PATH=/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH={TESTS}:{SOURCE} TMPDIR={folder}\n"
        f"mount -t proc proc /proc\nmount -t sysfs sys /sys\nmount -t hostfs -o {folder} none {folder}\n"
        f"echo {folder}/modprobe >/proc/sys/kernel/modprobe\n{folder}/modprobe -a {modules}\nip link set lo up\n"
        f"{command} >{folder}/output 2>&1\necho $? >{folder}/status\nsync\necho o >/proc/sysrq-trigger\nsleep 60\n"
    )
    for name in ("modprobe", "init"):
        (folder / name).chmod(0o755)
    with tempfile.TemporaryDirectory(prefix="simaka") as short:
        boot = (
            f"linux.uml mem=512M rootfstype=hostfs rootflags=/ ro init={folder}/init con=null con0=null,fd:1 "
            f"uml_dir={short} quiet"
        )
        done = subprocess.run(
            ["timeout", "-sKILL", str(seconds), *boot.split()],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
            start_new_session=True,
        )
    output = (folder / "output").read_text() if (folder / "output").exists() else done.stdout + done.stderr
    assert (folder / "status").exists(), output
    assert (folder / "status").read_text() == "0\n", output
