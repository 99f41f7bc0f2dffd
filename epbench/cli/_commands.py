"""The commands. Everything heavy is imported inside them, so that --help answers at once."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

import epbench as eb
from epbench.cli._options import FileOptions, Limits, ModelOptions, SamplerOptions, given, with_groups

app = Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Data = Annotated[
    str, Argument(metavar="[DATA]", help="A CSV, TSV, xlsx, Parquet, Stata or SPSS file, or a bundled name.")
]
Formula = Annotated[
    str | None, Option("--formula", "-f", help='As in "low ~ smoke + C(race)". It is Python code.')
]
Out = Annotated[Path, Option("--out", "-o", metavar="FOLDER", help="Where to write index.html and the rest.")]
Names = Annotated[
    list[str] | None, Option(metavar="THEIRS=OURS", help="Match a name in the reference's draws. Repeatable.")
]


def _run(context: Context, out: Path, work: Callable[[Any], Any]) -> Any:
    from epbench.cli._running import run

    return run(work, out, context.obj)


def _model(data: str, formula: str | None, file: FileOptions, model: ModelOptions) -> Any:
    from epbench.cli._models import models_from

    return models_from(data, [] if formula is None else [formula], file, model)[0]


def _mapping(pairs: list[str] | None) -> Any:
    from epbench.cli._models import mapping_from

    return mapping_from(pairs)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"epbench {eb.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """How good is this approximate posterior, and what did it cost? Bayesian logistic regression."""


@app.command()
@with_groups
def report(
    context: Context,
    data: Data = "lbw",
    *,
    formula: Formula = None,
    out: Out = Path("epbench-report"),
    methods: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="From ep-ln, ep-ni, ep-corrected, laplace, vb, importance, gibbs. Default: all.",
        ),
    ] = None,
    reference: Annotated[str, Option(help="gibbs, importance, none, or a file of draws.")] = "gibbs",
    reference_map: Names = None,
    schedule: Annotated[str, Option(help="Of EP: auto, sequential or parallel.")] = "auto",
    runs: Annotated[int | None, Option(metavar="N", help="Timed runs of each approximation.")] = None,
    file: FileOptions,
    model: ModelOptions,
    samplers: SamplerOptions,
) -> None:
    """Compare approximations with a reference, for accuracy and run time."""
    options = (
        {}
        if schedule == "auto"
        else {name: {"schedule": schedule} for name in ("ep-ln", "ep-ni", "ep-corrected")}
    )
    chosen = None if methods is None else methods.replace(",", " ").split()
    settings = {"reference": reference, "options": options, "runs": runs, **given(samplers)}
    _run(
        context,
        out,
        lambda progress: eb.compare(
            _model(data, formula, file, model),
            chosen,
            mapping=_mapping(reference_map),
            progress=progress,
            **settings,
        ),
    )


@app.command()
@with_groups
def validate(
    context: Context,
    data: Data = "lbw",
    *,
    approximation: Annotated[
        list[str],
        Option(
            "--approximation",
            "-a",
            metavar="FILE",
            help="CSV or NetCDF draws (repeat for chains), or JSON with a mean and cov.",
        ),
    ],
    formula: Formula = None,
    out: Out = Path("epbench-validation"),
    mapping: Annotated[
        list[str] | None,
        Option(
            "--map", metavar="THEIRS=OURS", help="Match a name; beta=* takes a vector in order. Repeatable."
        ),
    ] = None,
    reference: Annotated[str, Option(help="gibbs, importance, or a file of draws.")] = "gibbs",
    reference_map: Names = None,
    limits: Limits,
    file: FileOptions,
    model: ModelOptions,
    samplers: SamplerOptions,
) -> None:
    """Judge someone else's approximation. Exits with 1 unless it passes."""

    def work(progress: Any) -> Any:
        names = {"mapping": _mapping(mapping), "reference_mapping": _mapping(reference_map)}
        settings = {"reference": reference, "progress": progress, **names, **given(limits), **given(samplers)}
        return eb.validate(_model(data, formula, file, model), approximation, **settings)

    raise Exit(0 if _run(context, out, work).passed else 1)


@app.command()
@with_groups
def rank(
    context: Context,
    data: Data = "lbw",
    *,
    formula: Annotated[list[str], Option("--formula", "-f", help="One for each model. It is Python code.")],
    out: Out = Path("epbench-ranking"),
    check: Annotated[bool, Option("--check", help="Check EP by importance sampling and PSIS-LOO.")] = False,
    file: FileOptions,
    model: ModelOptions,
    samplers: SamplerOptions,
) -> None:
    """Rank models by evidence and by leave-one-out prediction."""
    from epbench.cli._models import models_from

    settings = {"check": check, **given(samplers)}
    _run(
        context,
        out,
        lambda progress: eb.rank(models_from(data, formula, file, model), progress=progress, **settings),
    )


@app.command()
def paper(
    context: Context, out: Out = Path("epbench-paper"), seed: Annotated[int, Option(help="Of Gibbs.")] = 1
) -> None:
    """Recompute Holmes, Arps and Reale (2026), with the published values beside ours."""
    from epbench.workflows._paper import recompute

    _run(context, out, lambda progress: recompute(seed, progress))


@app.command()
@with_groups
def lesson(
    context: Context,
    data: Annotated[
        str | None, Argument(metavar="[DATA]", help="A file or a bundled name. Default: a built-in example.")
    ] = None,
    *,
    formula: Formula = None,
    out: Out = Path("epbench-lesson"),
    animation: Annotated[bool, Option("--animation", help="Also save ep.gif, for slides.")] = False,
    file: FileOptions,
    model: ModelOptions,
) -> None:
    """Write a page that steps through EP, one site at a time."""
    from epbench.teaching._lesson import prepare

    own = data is not None or formula is not None or given(file) or given(model)
    _run(
        context,
        out,
        lambda progress: prepare(
            _model(data or "lbw", formula, file, model) if own else None, animation, progress
        ),
    )


@app.command()
def datasets(name: Annotated[str | None, Argument(help="Describe this one in full.")] = None) -> None:
    """List the bundled data sets."""
    for key in eb.datasets.names() if name is None else [name]:
        entry = eb.datasets.info(key)
        extras = "".join(f", {role} = {column}" for role, column in entry.get("options", {}).items())
        lines = [
            f"{entry['title']}: {len(eb.datasets.load(key)):,} rows; {entry['character']}",
            entry["formula"] + extras,
        ]
        lines.append(f"From {entry['source']}. Terms: {entry['terms']}")
        if name is not None:
            lines += [f"Credit: {entry['credit']}", f"Prior: {eb.datasets.model(key).prior._description}", ""]
            lines += [f"{column}: {meaning}" for column, meaning in entry["columns"].items()]
        print(f"{key:<11}" + f"\n{'':<11}".join(lines))
