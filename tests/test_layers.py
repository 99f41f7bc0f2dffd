import re

import pytest

import epbench as eb
from tests.support import ROOT

LAYERS = {"logitnormal": 0, "model": 1, "datasets": 1, "inference": 2, "metrics": 3, "workflows": 4}
LAYERS |= {"reports": 5, "teaching": 5, "cli": 6}


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_above_it(layer):
    for path in [*ROOT.glob(f"epbench/{layer}/*.py"), *ROOT.glob(f"epbench/{layer}.py")]:
        for late, other in re.findall(r"^( *)from epbench\.([a-z]\w*)", path.read_text(), re.MULTILINE):
            assert LAYERS[other] <= LAYERS[layer] or (late and other == "reports"), path


def test_the_public_names_are_there_and_no_others():
    assert set(eb.__all__) == {
        *(
            "Model",
            "NormalPrior",
            "read_table",
            "datasets",
            "logitnormal",
            "InputError",
            "ConvergenceWarning",
        ),
        *("fit", "fit_overdispersed", "steps", "Step", "Posterior", "Gaussian", "Draws", "accuracy"),
        *("compare", "Comparison", "validate", "Validation", "rank", "Ranking", "load"),
    }
    for module in (eb, eb.logitnormal, eb.datasets):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
