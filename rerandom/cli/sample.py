"""The `sample` command: a balanced sample from a population file."""

from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerandom.cli.common import say, show
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError, announce, listing
from rerandom.options.design import SEED
from rerandom.options.reading import READING
from rerandom.options.sampling import SAMPLE, SEARCH

if TYPE_CHECKING:
    import numpy as np

    from rerandom.sampling import SamplingDesign
    from rerandom.tables import Table

_FILES = ("design.csv", "history.csv", "summary.txt", "sample.csv")


@takes(asked=SEED + SAMPLE, search=SEARCH, reading=READING)
def sample(
    population: Annotated[Path, typer.Argument(help="A table with a row for each unit.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="FOLDER", help="Where to write the sample and its design.")
    ] = Path("sample"),
    *,
    asked: Given,
    search: Given,
    reading: Given,
) -> None:
    """Draw a balanced survey sample with given inclusion probabilities.

    Example:
        rerandom sample farms.csv --id farm --n 50 --proportional-to area
    """
    from rerandom.runtime.seeds import seed_text
    from rerandom.sampling import balanced_design
    from rerandom.tables import read_table

    _refuse_used(out)
    id, pi = asked.get("id"), asked.get("pi")
    table, seed = read_table(population, **reading), seed_text(asked.get("seed"))
    ids, chances = table.ids(id), _probabilities(table, pi, asked.get("n"), asked.get("proportional_to"))
    roles = {table.resolve(name) for name in (id, pi) if name is not None}
    columns = list(dict.fromkeys(map(table.resolve, asked.get("covariates", [])))) or [
        c for c in table.columns if c not in roles
    ]
    variables = _variables(table, columns)
    announce(table.notices)
    design = balanced_design(variables, chances, seed=seed, **search)
    facts = f"Balanced on {listing(columns, 50)}.\nThe sample was drawn with the seed {seed}."
    _write(out, "id" if id is None else table.resolve(id), ids, design, design.draw(seed), facts)
    show(design)
    say(f"\n{facts}\nIt is in {out / 'sample.csv'}.")


def _refuse_used(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    for name in _FILES:
        if (out / name).exists():
            raise InputError(
                f"{out / name} already exists, and a sample is drawn once. Choose another --out."
            )


def _probabilities(table: "Table", pi: str | None, n: int | None, size: str | None) -> "np.ndarray":
    import numpy as np

    from rerandom.engines.columns.problem import with_whole_sum
    from rerandom.sampling import inclusion_probabilities

    if (pi is None) == (n is None) or (pi is not None and size is not None):
        raise InputError("Give either --pi COLUMN, or --n with an optional --proportional-to COLUMN.")
    name = pi if n is None else size
    values = np.ones(table.n_rows) if name is None else table.numbers(name)
    top, rule = (1.0, "a probability from 0 to 1") if n is None else (np.inf, "a size of 0 or more")
    for row in np.flatnonzero(~((values >= 0) & (values <= top)))[:1].tolist():
        entry = "is missing" if np.isnan(values[row]) else f"has {values[row]:g}"
        raise InputError(f"Column {name!r} {entry} in {table.where(row)}. Every unit needs {rule}.")
    if n is not None:
        return inclusion_probabilities(values, n)
    if with_whole_sum(values) is None:
        raise InputError(
            f"Column {name!r} must sum to a whole number, the sample size, but sums to {values.sum():.12g}. "
            f"To rescale it, give --n {max(1, round(values.sum()))} --proportional-to {name} instead."
        )
    return values


def _variables(table: "Table", columns: list[str]) -> "np.ndarray":
    """Numbers as they are, and an indicator for every category, so that each one's count is balanced."""
    import numpy as np

    from rerandom.model.encoding import columns_of

    if not columns:
        raise InputError(f"{table.title} has no column to balance. Add one, and name it in --covariates.")
    encoded = []
    for covariate in map(table.covariate, columns):
        if len(covariate.levels) > max(2, table.n_rows / 2):
            raise InputError(
                f"Column {covariate.name!r} has {len(covariate.levels):,} categories, too many to balance. "
                "If it names the units, give it as --id; or list the columns to balance in --covariates."
            )
        if gaps := int(np.isnan(covariate.values).sum()):
            filled = "" if covariate.kind == "categorical" else ", and the mean stands in for their values"
            announce(
                [f"{covariate.name!r} is missing in {gaps:,} of the rows. Their number is balanced{filled}."]
            )
        encoded += [values for _, values in columns_of(covariate)]
        if covariate.kind == "categorical":  # with unequal π the first level does not follow from the rest
            encoded.append(covariate.values == 0)
    return np.column_stack(encoded)


def _write(
    out: Path, id_name: str, ids: "np.ndarray", design: "SamplingDesign", drawn: "np.ndarray", facts: str
) -> None:
    import pandas as pd

    from rerandom.record.atomic import locked, write_whole
    from rerandom.record.csv_text import csv_text

    taken = drawn == 1
    units = pd.DataFrame({"id": ids[taken], "pi": design.pi[taken], "weight": 1 / design.pi[taken]})
    listed = pd.DataFrame(design.samples, columns=ids)
    listed.insert(0, "cost", design.costs, allow_duplicates=True)
    listed.insert(0, "probability", design.probabilities, allow_duplicates=True)
    history = pd.DataFrame(design.history, columns=["least", "mean", "greatest"]).rename_axis("iteration")
    heading = [id_name if id_name not in ("pi", "weight") else "id", "pi", "weight"]
    texts = (
        csv_text(listed),
        csv_text(history, index=True),
        f"{design!r}\n\n{facts}\n",
        csv_text(units.set_axis(heading, axis=1)),
    )
    out.mkdir(parents=True, exist_ok=True)
    with locked(out / "sample.csv"):
        _refuse_used(out)
        for name, text in zip(_FILES, texts, strict=True):
            write_whole(out / name, methodcaller("write", text.encode("utf-8")))
