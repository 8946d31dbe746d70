"""Run the commands of docs/tutorial.md, and compare what they print with the page.

`python tests/test_tutorial.py` writes the present output into the page, and draws docs/plan.png again.

In a ``console`` block, each command starts with ``$``, and the last one's standard output follows. Output that ends in
``...`` is shown only up to its first blank line.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^```console\n(?P<commands>(?:\$ (?:.*\\\n)*.*\n)+)(?P<output>(?:.*\n)*?)```$", re.M)
MORE = "...\n"

FIGURE = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)|(?P<clock>\d\d:\d\d)(?::\d\d)?|(?P<percent>[\d.]+)%"
    r"|(?P<hours>[\d.]+) h\b|(?P<minutes>\d+) min\b|(?P<count>[\d,]+)(?= (?:field|exposure|queue))"
    r"|(?P<other>\d[\d,]*(?:\.\d+)?)"
)
# Two figures agree within the larger of these (relative, absolute) tolerances. Plans of nearly equal score differ
# most in their number of visits and in which faint sky they cover, so those get more room than chances.
TOLERANCES = {
    "date": (0, 0),
    "clock": (0, 1.5),  # hours
    "percent": (0.1, 1.0),
    "covered": (0.2, 2.0),  # per cent of the map
    "hours": (0.15, 0.3),
    "count": (0.25, 3),
    "other": (0.01, 0),
}


def run_page(folder, options):
    """What each block of the page prints, with `options` added to each plan."""
    (folder / "skymaps").symlink_to(ROOT / "skymaps")
    setup = f'set -e -o pipefail\ntooplan() {{ {shlex.quote(sys.executable)} -m mushroom_plan "$@"; }}\n'
    outputs = []
    for block in BLOCK.finditer(PAGE.read_text()):
        script = re.sub(r"^\$ ", "", block["commands"], flags=re.M)
        script = re.sub(r"^tooplan skymaps/\S+", rf"\g<0> --time-limit 10m {options}", script, flags=re.M)
        done = subprocess.run(["bash", "-c", setup + script], cwd=folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        if block["output"].endswith(MORE):
            outputs.append(done.stdout.partition("\n\n")[0] + "\n" + MORE)
        else:
            outputs.append(done.stdout)
    return outputs


def entries(output):
    """Each labelled entry of a summary on one line, without the wording that only follows from its figures."""
    for entry in re.split(r"\n+(?=\S)", output.strip()):
        entry = " ".join(entry.split())
        entry = re.sub(r"\b(field|exposure|queue)s\b", r"\1", entry)
        entry = entry.replace("loses no exposure", "loses 0 exposure")
        entry = re.sub(r"stays at (\S+)", r"goes from \1 to \1", entry)
        if entry.startswith("Not covered "):  # its causes are in order of size
            causes = entry.removeprefix("Not covered ").split(", ")
            entry = "Not covered " + ", ".join(sorted(causes, key=lambda cause: cause.partition(" ")[2]))
        yield entry


def figures(entry):
    """The kind and the value of each figure."""
    for match in FIGURE.finditer(entry):
        kind = match.lastgroup
        text = match[kind].replace(",", "")
        if kind == "date":
            yield kind, date.fromisoformat(text).toordinal()
        elif kind == "clock":
            yield kind, int(text[:2]) + int(text[3:]) / 60
        elif kind == "percent" and "cover" in entry[: match.start()].lower():
            yield "covered", float(text)
        elif kind == "minutes":
            yield "hours", float(text) / 60
        else:
            yield kind, float(text)


def agree(shown, printed):
    """Do two entries have the same words, and figures within the tolerances?"""
    if FIGURE.sub("#", shown) != FIGURE.sub("#", printed):
        return False
    for (kind, old), (new_kind, new) in zip(figures(shown), figures(printed), strict=True):
        relative, absolute = TOLERANCES[kind]
        if new_kind != kind or abs(new - old) > max(relative * old, absolute):
            return False
    return True


def differences(shown, printed):
    old, new = list(entries(shown)), list(entries(printed))
    if len(old) != len(new):
        return [(shown, printed)]
    return [pair for pair in zip(old, new, strict=True) if not agree(*pair)]


def test_the_commands_print_what_the_page_shows(tmp_path):
    text = PAGE.read_text()
    shown = [block["output"] for block in BLOCK.finditer(text)]
    assert len(shown) == text.count("```console") > 0
    printed = run_page(tmp_path, "--no-report")
    stale = [pair for outputs in zip(shown, printed, strict=True) for pair in differences(*outputs)]
    assert not stale, "if the change is meant, run `python tests/test_tutorial.py` and reread the page"


@pytest.mark.parametrize(
    ("printed", "is_stale"),
    [
        ("Plan  36 fields, 1.0 h in 1 queue\nCandidate  14.1% chance", False),
        ("Plan  34 fields, 55 min in 2 queues\nCandidate  12.5% chance", True),
        ("Plan  50 fields, 55 min in 2 queues\nCandidate  14.5% chance", True),
        ("Plan  34 fields, 55 h in 2 queues\nCandidate  14.5% chance", True),
        ("Plan  34 fields, 55 min in 2 queues\nDetection  14.5% chance", True),
        ("Plan  34 fields, 55 min in 2 queues", True),
    ],
)
def test_the_comparison_tells_a_similar_plan_from_a_stale_page(printed, is_stale):
    assert bool(differences("Plan  34 fields, 55 min in 2 queues\nCandidate  14.5% chance", printed)) == is_stale


def regenerate():
    with tempfile.TemporaryDirectory() as name:
        outputs = iter(run_page(Path(name), ""))
        shutil.copyfile(Path(name, "plans/first/plan.png"), ROOT / "docs/plan.png")
    PAGE.write_text(BLOCK.sub(lambda block: f"```console\n{block['commands']}{next(outputs)}```", PAGE.read_text()))


if __name__ == "__main__":
    regenerate()
