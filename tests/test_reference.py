"""Every public name is described, and its example runs."""

import doctest

import pytest

from tools.reference import public_entries


@pytest.mark.parametrize("entry", public_entries(), ids=lambda entry: entry.name)
def test_the_example_runs(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(verbose=False), {}
    for part in [entry, *entry.members()]:
        assert part.text.partition(">>>")[0].strip(), f"{part.name} has no description"
        example = doctest.DocTestParser().get_doctest(part.text, names, part.name, None, 0)
        assert example.examples, f"{part.name} has no example"
        assert not runner.run(example, clear_globs=False).failed
        names = example.globs
