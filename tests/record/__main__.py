"""Record all that a user sees of many calls, to show what a change to the code changed.

    python tests/record before [PATTERN]
    ... change the code ...
    python tests/record after [PATTERN]
    diff -r before after

Each case writes one text file in the folder: its calls, with their warnings, errors, numbers,
texts, tables and figures. PATTERN keeps the cases whose name contains it. The cases on real data
need the folder that the environment variable SPILLREG_DATA names. Only the public interface is
used. Numbers have every digit, so compare records from one machine and one environment, and never
commit them.
"""

import argparse
import contextlib
import os
import tempfile
from pathlib import Path

from calls import cases
from capture import Record

import spillreg


def main():
    parser = argparse.ArgumentParser(
        "python tests/record", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("pattern", nargs="?", default="")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["COLUMNS"] = "100"
    real = os.environ.get("SPILLREG_DATA")
    if not real:
        print("SPILLREG_DATA is not set, so the cases on real data are skipped.")
    real = Path(real).resolve() if real else None
    chosen = {name: case for name, case in cases(real).items() if arguments.pattern in name}
    calls, crashes = 0, []
    for name, case in chosen.items():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            see = Record(hidden=[Path.cwd(), real])
            see.run(case)
        (folder / f"{name}.txt").write_text(see.text(), encoding="utf-8")
        calls += see.calls
        crashes += [f"{name}: {crash}" for crash in see.crashes]
    print(f"Recorded {calls} calls in {len(chosen)} cases of {Path(spillreg.__file__).parent}.")
    if crashes:
        raise SystemExit("\n".join(["These errors are not refusals:", *crashes]))


if __name__ == "__main__":
    main()
