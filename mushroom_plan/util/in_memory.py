"""Inputs that were given as Python objects, where the command line would name a file.

Settings are kept as text. An object stands among them as an `InMemory`: a label that carries the object along.
`export.inputs` writes such objects into a plan's folder, so that the stored settings name real files.
"""

from pathlib import Path
from typing import Any


class InMemory(str):
    """A label for a copy of an object. `file_name` is what it is saved as; None if the label alone is stored."""

    value: Any
    file_name: str | None

    def __new__(cls, label: str, value: Any = None, file_name: str | None = None) -> "InMemory":
        self = super().__new__(cls, label)
        self.value = value
        self.file_name = file_name
        return self


def held(value: Any, file_name: str) -> InMemory:
    """An object that will be saved under a file name."""
    return InMemory(f"<{Path(file_name).stem} in memory>", value, file_name)


def relabelled(text: str, label: str) -> str:
    """`label`, carrying whatever `text` carries."""
    if isinstance(text, InMemory):
        return InMemory(label, text.value, text.file_name)
    return label


def object_or_text(text: str) -> Any:
    return text.value if isinstance(text, InMemory) else text


def object_or_path(text: str) -> Any:
    return text.value if isinstance(text, InMemory) else Path(text)
