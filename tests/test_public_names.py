import epbench as eb

PUBLIC = """
Model NormalPrior read_table datasets logitnormal InputError ConvergenceWarning fit fit_overdispersed steps
Step Posterior Gaussian Draws accuracy compare Comparison validate Validation rank Ranking study Study load
"""


def test_the_public_names_are_there_and_no_others():
    assert set(eb.__all__) == set(PUBLIC.split())
    for module in (eb, eb.logitnormal, eb.datasets):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
