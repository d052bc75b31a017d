"""The Python reference, from the signatures and docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

import abakaliki
from abakaliki import plots
from tools import NBS

PAGE = NBS / "reference/python.md"
INTRODUCTION = """\
# Python

> Every public name, with an example that the tests run.

<!-- `make export` writes this page from the docstrings. Edit those. -->

A program that keeps to these names and [the commands](commands.ipynb) works with every later
release, and a saved study, fit or batch always opens. The example of a method continues that of
its class. In Python, `help(ab.fit)` shows the same text.
"""
SECTIONS = {
    "study": "Studies",
    "results": "Fitting, simulating and forecasting",
    "prediction": "Fitting, simulating and forecasting",
    "simulation": "Fitting, simulating and forecasting",
    "report": "Reports",
    "scenarios": "Scenarios",
    "plumbing": "Scenarios",
    "plots": "Plots",
}


class Entry(NamedTuple):
    name: str
    thing: Any

    @property
    def text(self) -> str:
        return inspect.cleandoc(self.thing.__doc__ or "")

    @property
    def section(self) -> str:
        if inspect.isclass(self.thing) and issubclass(self.thing, Exception):
            return "Errors and warnings"
        return SECTIONS[self.thing.__module__.split(".")[1]]

    def members(self) -> list["Entry"]:
        "The public methods and properties of a class, without those that Python gave it."
        classes = reversed(self.thing.__mro__) if inspect.isclass(self.thing) else []
        return [
            Entry(f"{self.name}.{name}", member)
            for owner in classes
            if owner.__module__.startswith("abakaliki.")
            for name, member in vars(owner).items()
            if name[0] != "_"
            and (inspect.isfunction(member) or isinstance(member, property | cached_property))
        ]


def public_entries() -> list[Entry]:
    "The public functions and classes, in the order of the reference."
    entries = [Entry(name, getattr(abakaliki, name)) for name in abakaliki._HOME_OF]
    entries = [entry for entry in entries if entry.thing is not plots]
    entries += [Entry(f"plots.{name}", getattr(plots, name)) for name in plots.__all__]
    order = [*SECTIONS.values(), "Errors and warnings"]
    return sorted(entries, key=lambda entry: order.index(entry.section))


def _signature(entry: Entry) -> str:
    signature = inspect.signature(entry.thing)
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    whole = str(signature.replace(parameters=parameters))
    # Python spells an alias out, in one way inside another type and in another on its own.
    for spelt_out in (str(ArrayLike), inspect.formatannotation(ArrayLike)):
        whole = whole.replace(spelt_out, "ArrayLike")
    whole = re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", whole)
    if len(entry.name + whole) <= 90:
        return entry.name + whole
    inside, _, returned = whole[1:].rpartition(") -> ")
    lines = re.split(r", (?=\w+: |\*|/)", inside)
    return "\n".join([f"{entry.name}(", *(f"    {line}," for line in lines), f") -> {returned}"])


def _blocks(entry: Entry, level: int) -> Iterator[str]:
    yield f"{'#' * level} `{entry.name}`"
    if inspect.isfunction(entry.thing):
        yield f"```python\n{_signature(entry)}\n```"
    prose, prompt, example = entry.text.partition(">>>")
    yield prose.strip()
    if example:
        yield f"```python\n{re.sub(r'  # doctest:.*', '', prompt + example)}\n```"
    for member in entry.members():
        yield from _blocks(member, level + 1)


def reference_text() -> str:
    "The whole page, as Markdown."
    blocks, section = [INTRODUCTION.strip()], ""
    for entry in public_entries():
        if entry.section != section:
            section = entry.section
            blocks.append(f"## {section}")
        blocks += _blocks(entry, 3)
    return "\n\n".join(blocks) + "\n"
