"""Fuzz one parser with atheris: python -m tests.fuzz TARGET CORPUS_FOLDER [-max_total_time=SECONDS]

A finding is saved in the corpus folder. Mend its cause, and make the input a test of that parser.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["seabrew", "courier", "authority"]):
    from seabrew_site.cli.common import load_django

    load_django()
    from tests.fuzz.targets import SEEDS

name, folder, *options = sys.argv[1:]
target = {function.__name__: function for function in SEEDS}[name]
Path(folder).mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[target]):
    (Path(folder) / f"seed-{number}").write_bytes(seed)
limits = ["-max_len=8192", "-timeout=10", "-rss_limit_mb=1024", f"-artifact_prefix={folder}/"]
atheris.Setup([sys.argv[0], folder, *limits, *options], target)
atheris.Fuzz()
