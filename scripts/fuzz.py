"""Runs atheris on each target of tests/support/fuzz_targets/: `fuzz.py SECONDS [TARGET ...]`.

Its inputs, logs and findings go to .fuzz/, where the next run takes the inputs up again.
The variable JOBS says how many targets run at once, and the default is one for each core.
"""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))


def fuzz(name, seconds):
    with atheris.instrument_imports(include=["simaka"], enable_loader_override=False):
        from support.fuzz_targets import TARGETS
    (function, seeds), corpus = TARGETS[name], ROOT / ".fuzz" / name
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", "-timeout=10", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], str(corpus), *options], function)
    atheris.Fuzz()


def survives(name):
    log = ROOT / ".fuzz" / f"{name}.log"
    with log.open("w") as output:
        status = subprocess.call([sys.executable, __file__, "--one", name, sys.argv[1]], stdout=output, stderr=output)
    done = re.search(r"Done \d+ runs.*", log.read_text(errors="replace"))
    print(f"{name}: {done[0] if done and not status else f'FAILED, see {log}'}", flush=True)
    return not status


if sys.argv[1] == "--one":
    fuzz(*sys.argv[2:])
else:
    from support.fuzz_targets import TARGETS

    (ROOT / ".fuzz").mkdir(exist_ok=True)
    with ThreadPoolExecutor(int(os.environ.get("JOBS") or os.cpu_count())) as pool:
        sys.exit(not all(list(pool.map(survives, sys.argv[2:] or TARGETS))))
