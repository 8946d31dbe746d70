"""Run a Python hook in a process of its own, where it can hang or crash without harm: ``call.py TARGET < MESSAGE``.

With no message, it only checks that the target can be loaded.
"""

import json
import os
import pkgutil
import runpy
import sys


def main(target: str) -> None:
    sys.path.insert(0, os.getcwd())
    place, _, name = target.rpartition(":")
    function = runpy.run_path(place)[name] if place.endswith(".py") else pkgutil.resolve_name(target)
    if not callable(function):
        sys.exit(f"{name} is not a function")
    if text := sys.stdin.read():
        function(json.loads(text))


if __name__ == "__main__":
    main(sys.argv[1])
