"""Families of outcomes, within which false discoveries are counted."""

from collections.abc import Collection, Mapping

from rerandom.errors import InputError, arg
from rerandom.tables import Table
from rerandom.tables.cells import as_text
from rerandom.tables.options import name_list

_EXAMPLE = arg("families", {"health": ["weight", "sick_days"]}, "health=weight,sick_days")


def read_families(table: Table, families: object, outcomes: Collection[str]) -> dict[str, str]:
    """The family of each outcome that has one."""
    if families is not None and not isinstance(families, Mapping):
        raise InputError(
            f"{arg('families')} must give names and outcomes, as in {_EXAMPLE}, not {families!r}."
        )
    found: dict[str, str] = {}
    for key, members in (families or {}).items():
        if not (family := as_text(key).strip()) or not name_list(members):
            raise InputError(f"Each of the {arg('families')} needs a name and outcomes, as in {_EXAMPLE}.")
        for name in map(table.resolve, name_list(members)):
            if name not in outcomes:
                raise InputError(
                    f"The family {family!r} has {name!r}, which is not analysed. Add it to {arg('outcome')}."
                )
            if found.setdefault(name, family) != family:
                raise InputError(
                    f"{name!r} is in the families {found[name]!r} and {family!r}. Keep it in one."
                )
    return found
