"""Every public name is described, and its example runs."""

import doctest
import inspect
import json
import re
from pathlib import Path

import pytest

import abakaliki as ab
from tools.reference import public_entries, reference_text
from tools.trying import sharing_fits


@pytest.mark.filterwarnings("error:The fit has not converged")
@pytest.mark.parametrize("entry", public_entries(), ids=lambda entry: entry.name)
def test_the_example_runs(entry, shared_fits, tmp_path, monkeypatch):
    monkeypatch.setitem(vars(ab), "fit", sharing_fits(shared_fits))
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(verbose=False), {}
    for part in [entry, *entry.members()]:
        assert part.text.partition(">>>")[0].strip(), f"{part.name} has no description"
        example = doctest.DocTestParser().get_doctest(part.text, names, part.name, None, 0)
        assert example.examples, f"{part.name} has no example"
        assert not runner.run(example, clear_globs=False).failed
        names = example.globs


def test_signatures_show_types_as_they_were_written():
    text = reference_text()
    assert "    subsets: Mapping[str, ArrayLike] | None = None,\n" in text
    assert not re.findall(r"\w+\._[a-z]\w*\.\w+", text), "a private module shows in a type"


def public_calls():
    "Each public name, with the parameters that it takes and their defaults."
    return {
        part.name: [
            str(parameter.replace(annotation=parameter.empty)) + f" ({parameter.kind.description})"
            for parameter in inspect.signature(part.thing).parameters.values()
        ]
        if inspect.isfunction(part.thing)
        else []
        for entry in public_entries()
        for part in [entry, *entry.members()]
    }


def test_what_was_promised_can_still_be_called():
    promised = json.loads((Path(__file__).parent / "fixtures/public-names.json").read_text())
    calls = public_calls()
    assert set(calls) == set(promised), "add a new name to the fixture; never remove one"
    for name, parameters in promised.items():
        assert calls[name][: len(parameters)] == parameters, name
        assert all("=" in added for added in calls[name][len(parameters) :]), name
