import csv
import re

import numpy as np
import pandas as pd
import pytest

import epbench as eb
from epbench.reports.document import _escape, _format
from tests.support import case

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+cmd|' /C calc'!A0",
    r"$\frac{$ 50% a_b & \input{x}",
    "../../up",
    "\x1b[31m[bold]red",
    "{{ 7 * 7 }}",
]


@pytest.fixture(scope="module", params=["comparison", "validation", "ranking"])
def hostile(request, tmp_path_factory):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 6)), columns=HOSTILE).assign(
        y=rng.choice(["<b>no</b>", "<i>yes</i>"], 60)
    )
    model = eb.Model.from_formula("y ~ .", data)
    quick = {"reference": "importance", "draws": 3000, "seed": 1}
    result = {
        "comparison": lambda: eb.compare(model, ["ep-ln", (HOSTILE[2], eb.fit)], runs=1, **quick),
        "validation": lambda: eb.validate(model, eb.fit(model, "laplace"), **quick),
        "ranking": lambda: eb.rank(dict.fromkeys(HOSTILE, model)),
    }[request.param]()
    return result, result.save(tmp_path_factory.mktemp("hostile") / "out").parent


def test_text_from_a_file_stays_text(hostile):
    result, folder = hostile
    assert all(re.fullmatch(r"[a-z-]+(\.[a-z]+)?", path.name) for path in folder.parent.rglob("*"))
    for page in (
        (folder / "index.html").read_text(),
        result._repr_html_(),
        (folder / "report.md").read_text(),
    ):
        assert "&lt;script&gt;" in page
        assert not re.search("<(script|b|i)>", page)
    assert "{{ 7 * 7 }}" in repr(result)
    assert "[bold]red" in repr(result)
    assert "\x1b" not in repr(result)
    for path in folder.glob("tables/*.csv"):
        assert not [
            cell for row in csv.reader(path.read_text().splitlines()) for cell in row if cell.startswith("=")
        ]
    for path in folder.glob("tables/*.tex"):
        assert not re.search(r"\\(input|frac)|\d%", path.read_text())
    for path in folder.glob("tables/*.md"):
        rows = [line for line in path.read_text().splitlines() if line.startswith("|")]
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert repr(eb.load(folder)) == repr(result)


def test_a_fit_that_did_not_converge_says_so_everywhere(tmp_path):
    options = {"ep-ln": {"max_sweeps": 1}}
    with pytest.warns(eb.ConvergenceWarning):
        result = eb.compare(case("lbw")[0], ["ep-ln", "vb"], iterations=60, options=options, seed=1, runs=1)
    page = result.save(tmp_path).read_text()
    assert not result.accuracy.reliable.any()
    assert "every score is unreliable" in page
    assert "No accuracy can be claimed" in page
    assert not re.search(r"EP-LN(?! \(not converged\)| did not converge)", re.sub(r"base64,[^\"]+", "", page))
    for table in ("accuracy", "timing", "estimates"):
        assert "not converged" in (tmp_path / f"tables/{table}.tex").read_text()
        assert "False" in (tmp_path / f"tables/{table}.csv").read_text()
    assert "EP-LN (not converged)" in [text.get_text() for text in result.plot().legends[0].texts]


def test_separation_is_noted_and_the_report_goes_on():
    text = repr(
        eb.compare(case("separated")[0], ["ep-ln"], reference="importance", draws=5000, seed=1, runs=1)
    )
    assert "does not exist (separation)" in text
    assert "the prior decides" in text


@pytest.mark.slow
def test_a_hundred_coefficients_stay_readable(tmp_path):
    rng = np.random.default_rng(0)
    model = eb.Model(rng.normal(size=(150, 100)), rng.random(150) < 0.5, eb.NormalPrior(sd=0.2))
    result = eb.compare(model, ["laplace", "ep-ln"], iterations=1500, burn_in=100, seed=1, runs=1)
    result.save(tmp_path)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < 10e6
    worst = result.accuracy.accuracy.idxmin()[1]
    assert (tmp_path / "tables/accuracy.md").read_text().splitlines()[2].startswith(f"| {worst} |")
    assert [axis.get_title("left") for axis in result.plot().axes][0::12] == [worst]
    assert (tmp_path / "figures/accuracy-summary.png").exists()


@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_in_a_browser(open_page, comparison, report_folder, width):
    page = open_page(report_folder / "index.html", width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    shown = page.locator("table").nth(1).locator("tbody tr td:nth-child(2)").all_inner_texts()
    assert [float(cell.split()[0]) for cell in shown] == pytest.approx(
        comparison.accuracy.accuracy["ep-ln"].tolist(), abs=0.051
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (_format.number(0.9996), "1.00"),
        (_format.number(123456.7), "123,457"),
        (_format.number(-2.5e-9), "-2.50e-09"),
        (_format.plus_minus(98.9812, 0.047), "98.98 ± 0.05"),
        (_format.plus_minus(93.44, 0.62), "93.4 ± 0.6"),
        (_format.with_sd(-1.07186, 0.20473), "-1.072 (0.205)"),
        (_format.duration(0.0009999), "1.00 ms"),
        (_escape.latex("-1.5 ± 2e-03 a_b"), r"$-$1.5 $\pm$ 2e-03 a\_b"),
        (_escape.spreadsheet(" @SUM(A1)"), "' @SUM(A1)"),
    ],
)
def test_formatting(text, expected):
    assert text == expected
