"""The quick form of `make verify`."""

import json
from concurrent.futures import ThreadPoolExecutor

import nbformat
import pytest

from abakaliki.evidence import verify
from abakaliki.evidence.calibration import calibrate, is_calibrated
from abakaliki.evidence.digest import notice
from abakaliki.evidence.faults import Fault, plant
from abakaliki.model import assembly
from tools import NBS


@pytest.mark.parametrize(
    "design", ["all, with an index", "all, with imports", "all, with no latent stage"]
)
def test_the_sampler_is_calibrated(design):
    assert is_calibrated(calibrate(design, 50))


def test_n_for_n_minus_one_is_caught(monkeypatch):
    """Pool sizes are counted before any kernel runs, so this fault needs no compiling."""
    build_network = assembly.build_network

    def counting_oneself(*arguments):
        network = build_network(*arguments)
        return network._replace(others=network.others + 1)

    monkeypatch.setattr(assembly, "build_network", counting_oneself)
    assert not is_calibrated(calibrate("no prodrome", 300))


def test_the_evidence_pages_say_truly_whether_they_are_of_this_code():
    folder = NBS / "evidence"
    notices = [("exactness", notice("verify", (folder / "verified.txt").read_text().strip()))]
    for file in ("speed.json", "features.json"):
        notices.append(("speed", notice("bench", json.loads((folder / file).read_text())["code"])))
    for page, sentence in notices:
        cells = nbformat.read(folder / f"{page}.ipynb", 4).cells
        outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
        said = "".join(data.get("text/markdown", "") for data in outputs)
        assert sentence in said, f"run `make rerun NOTEBOOKS=nbs/evidence/{page}.ipynb`"


def test_an_executor_does_not_change_the_result():
    with ThreadPoolExecutor(2) as executor:
        assert calibrate("no prodrome", 27, executor).equals(calibrate("no prodrome", 27))


def test_a_fault_whose_line_has_gone_is_an_error(tmp_path):
    with pytest.raises(LookupError, match="exactly once"):
        plant(Fault("model/priors.py", "no such line", "", "no prodrome", "weights"), tmp_path)


@pytest.mark.parametrize("options", [["--replicates", "5"], ["--workers", "0"]])
def test_verify_refuses_a_run_that_could_show_nothing(options, tmp_path):
    with pytest.raises(SystemExit) as refusal:
        verify.main(["--out", str(tmp_path), *options])
    assert refusal.value.code == 2
