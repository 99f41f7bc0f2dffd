import sys

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from notebooks.make_labs import lab_from
from tests.support import ROOT

pytestmark = pytest.mark.slow
SOLUTIONS = sorted(ROOT.glob("notebooks/solutions/*.ipynb"))


def printed(path):
    """Run a notebook with this interpreter, whatever kernels the user has installed."""
    notebook = nbformat.read(path, 4)
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    assert manager.kernel_spec.argv[0] == sys.executable
    NotebookClient(notebook, km=manager, timeout=600).execute(cleanup_kc=True)
    return "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))


@pytest.mark.parametrize("solution", SOLUTIONS, ids=lambda path: path.stem)
def test_solutions_pass_their_own_checks(solution):
    text = printed(solution)
    assert "Right: " in text
    assert not any(words in text for words in ("Not right yet", "Not done yet", "Warning"))


@pytest.mark.parametrize("solution", SOLUTIONS, ids=lambda path: path.stem)
def test_labs_run_as_handed_out_and_give_nothing_away(solution):
    lab = ROOT / "notebooks" / solution.name
    assert lab.read_text(encoding="utf-8") == lab_from(solution), "run: python notebooks/make_labs.py"
    assert "# solution" not in lab.read_text(encoding="utf-8")
    text = printed(lab)
    assert "Not done yet" in text
    assert "Right: " not in text
