import gzip
import json
import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import epbench as eb
from epbench.inference import _methods
from epbench.output import _storage
from epbench.results import _folder, _json
from epbench.results._records import Traces, record
from tests.support import ROOT

SAVED = sorted((ROOT / "tests" / "saved").glob("*.json.gz"))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_report_has_every_format(report_folder):
    names = set(contents(report_folder))
    for table in (
        "accuracy",
        "accuracy-kde",
        "timing",
        "estimates",
        "ep-ln-against-ep-ni",
        "diagnostics",
        "prior",
    ):
        assert {f"tables/{table}.{suffix}" for suffix in ("csv", "md", "tex")} <= names
    for figure in ("densities", "accuracy-against-time", "traces"):
        assert {f"figures/{figure}.png", f"figures/{figure}.pdf"} <= names
    saved = json.loads((report_folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert (saved["format_version"], set(saved["files"]) | {"results.json"}) == (2, names)


def test_csv_files_hold_the_unrounded_numbers(comparison, report_folder):
    table = pd.read_csv(report_folder / "tables/accuracy.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(table, comparison.accuracy, rtol=1e-12)


def test_load_redraws_everything_without_fitting(comparison, report_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(_methods.Method, "run", None)
    loaded = eb.load(report_folder)
    pd.testing.assert_frame_equal(loaded.accuracy, comparison.accuracy, check_exact=True)
    pd.testing.assert_frame_equal(loaded.timing, comparison.timing, check_exact=True)
    assert contents(loaded.save(tmp_path).parent) == contents(report_folder)


def kept(new, old):
    """What the new parts have under the names of the old. A migration may add columns to a table."""
    if isinstance(old, dict) and old.get("$type") == "table":
        return _json.encode(_json.decode(new)[_json.decode(old).columns])
    return {name: kept(new[name], part) for name, part in old.items()} if isinstance(old, dict) else new


@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * p.name.startswith("paper")) for p in SAVED]
)
def test_results_saved_by_every_released_format_open_whole(path, tmp_path):
    (tmp_path / "results.json").write_bytes(gzip.decompress(path.read_bytes()))
    old = json.loads((tmp_path / "results.json").read_text())
    new = json.loads((eb.load(tmp_path).save(tmp_path / "again").parent / "results.json").read_text())
    assert kept(new["result"], old["result"]) == old["result"]
    assert new["files"].keys() >= old["files"].keys()
    assert new["format_version"] == _storage.FORMAT_VERSION
    assert _json.encode(eb.load(tmp_path / "again")) == new["result"]


def test_format_1_gains_what_its_reports_knew_by_name(comparison, tmp_path):
    (tmp_path / "results.json").write_bytes(gzip.decompress(SAVED[0].read_bytes()))
    old = eb.load(tmp_path)
    assert old.traits == {name: comparison.traits[name] for name in old.methods.index}
    assert old.bandwidths is None  # they were not recorded
    assert "The two references, Gibbs and Importance, agree" in repr(old)
    assert "times faster than EP-NI" in repr(old) and "VB's is a lower bound" in repr(old)


def test_every_kind_has_a_saved_example():
    versions = range(1, _storage.FORMAT_VERSION + 1)
    assert {path.name for path in SAVED} == {
        f"{kind}-v{v}.json.gz" for kind in _storage.KINDS for v in versions
    }


def test_a_new_field_with_a_default_needs_no_other_change():
    @record
    class Later:
        traces: dict[str, list[Traces]] | None
        link: str = "logit"

    saved = {"traces": {"a": [_json.encode(Traces(step=3, draws={"x": np.array([np.inf])}))]}}
    later = _json.restore(Later, _json.decode(saved))
    assert (later.link, later.traces["a"][0].step, later.traces["a"][0].draws["x"]) == ("logit", 3, np.inf)
    assert _json.encode(later) == saved | {"link": "logit"}


def test_a_result_cannot_be_changed_by_what_it_hands_out(comparison):
    table = comparison.accuracy
    table["accuracy"] = 0.0
    assert comparison.accuracy["accuracy"].min() > 50
    with pytest.raises(AttributeError):
        comparison.accuracy = table


def test_json_keeps_awkward_values():
    table = pd.DataFrame(
        {"x": [np.nan, np.inf], "$type": ["nan", "1"], 0.5: [True, False]}, pd.Index(["a", "$type"], name="n")
    )
    back = _json.decode(
        json.loads(json.dumps(_json.encode({"$type": table, "inf": -np.inf, "text": "inf"}), allow_nan=False))
    )
    pd.testing.assert_frame_equal(back.pop("$type"), table)
    assert back == {"inf": -np.inf, "text": "inf"}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:500], "not a whole"),
        (lambda text: "[]", "not a whole"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"timing":', '"gone":'), "not a whole"),
        (lambda text: text.replace('"rows": 189', '"rows": "many"'), "str stands where int belongs"),
        (lambda text: text.replace('"float64"', '"object"'), "not a whole"),
    ],
)
def test_damaged_results(report_folder, tmp_path, edit, message):
    (tmp_path / "results.json").write_text(edit((report_folder / "results.json").read_text()))
    with pytest.raises(eb.InputError, match=message):
        eb.load(tmp_path)


def test_load_never_evaluates_the_formula(report_folder, tmp_path):
    text = (report_folder / "results.json").read_text().replace("low ~ smoke", "low ~ I(1/0)")
    (tmp_path / "results.json").write_text(text)
    assert "low ~ I(1/0)" in repr(eb.load(tmp_path))


@pytest.fixture
def folder(report_folder, tmp_path):
    return shutil.copytree(report_folder, tmp_path / "report")


def test_only_our_own_unchanged_files_are_replaced_or_removed(folder):
    saved = json.loads((folder / "results.json").read_text())
    for name in ("notes.md", "tables/mine.csv", "../outside.md", "tables/timing.tex", "figures/traces.png"):
        (folder / name).write_bytes(b"mine")
    saved["files"]["../outside.md"] = _folder.checksum(b"mine")
    (folder / "results.json").write_text(json.dumps(saved))
    _folder.write_folder(folder, {"index.html": b"new", "tables/timing.tex": b"new", "results.json": b"new"})
    assert contents(folder.parent) == {
        **dict.fromkeys(["report/index.html", "report/tables/timing.tex", "report/results.json"], b"new"),
        **dict.fromkeys(["outside.md", "report/notes.md", "report/tables/mine.csv"], b"mine"),
        **dict.fromkeys(["report/tables/timing.edited-1.tex", "report/figures/traces.png"], b"mine"),
    }


@pytest.mark.parametrize("name", ["index.html", "results.json", "report.md"])
def test_someone_elses_file_stops_the_save(comparison, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(eb.InputError, match="would be overwritten"):
        comparison.save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("after", [0, 5, 34])
def test_a_failed_save_leaves_the_earlier_report_whole(folder, monkeypatch, fault, after):
    before, calls = contents(folder), iter(range(1000))

    def replace(source, target):
        if next(calls) == after:
            raise fault
        os.rename(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises((eb.InputError, KeyboardInterrupt)):
        _folder.write_folder(folder, dict.fromkeys(before, b"new"))
    assert contents(folder) == before


def test_ctrl_c_waits_until_the_files_have_changed_places(folder, monkeypatch):
    names = list(contents(folder))
    monkeypatch.setattr(os, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), os.rename(*paths)))
    with pytest.raises(KeyboardInterrupt):
        _folder.write_folder(folder, dict.fromkeys(names, b"new"))
    assert contents(folder) == dict.fromkeys(names, b"new")


@pytest.mark.parametrize("after", [0, 1, 20, 40, 62])
def test_a_save_that_was_killed_midway_can_be_run_again(folder, monkeypatch, after):
    files = dict.fromkeys(sorted(contents(folder).keys() - {"results.json"}), b"new")
    listed = {"format": _folder.FORMAT, "files": dict.fromkeys(files, _folder.checksum(b"new"))}
    files["results.json"], calls = json.dumps(listed).encode(), iter(range(1000))
    assert after < 2 * len(files)

    def replace(source, target):
        if next(calls) == after:  # what SIGKILL would leave
            shutil.copytree(folder, folder.with_name("killed"))
        os.rename(source, target)

    monkeypatch.setattr(os, "replace", replace)
    _folder.write_folder(folder, files)
    _folder.write_folder(folder.with_name("killed"), files)
    assert contents(folder.with_name("killed")) == files
