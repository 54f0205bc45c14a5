"""The `power` command."""

from rerandom.cli.assign import BaselineTable, builder
from rerandom.cli.common import print_data, show
from rerandom.cli.compare import PLANNED_TRIAL, CsvOption, settle_cluster_size
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError
from rerandom.options import BY_NAME
from rerandom.options.design import DESIGN, SEED
from rerandom.options.planning import ASSUMED, POWER
from rerandom.options.reading import READING


@takes(asked=SEED + ASSUMED + POWER, trial=PLANNED_TRIAL, options=DESIGN, reading=READING)
def power(
    table: BaselineTable,
    csv: CsvOption = False,
    *,
    asked: Given,
    trial: Given,
    options: Given,
    reading: Given,
) -> None:
    """Find the power and the minimum detectable effect.

    TABLE may also be a trial's folder or a design file.

    Example:
        rerandom power patients.csv --id patient --r2 0.5 --sd 10 --effect 2,3
        rerandom power clinics.csv --id clinic --cluster-size 40 --icc 0.05 --risk 0.2
        rerandom power trial --hazard-ratio 0.7 --risk 0.4
    """
    from rerandom.workflow import planning

    seed, weighting = asked.pop("seed", None), settle_cluster_size(asked)
    if table.is_dir() or table.suffix == ".rerandom":
        if idle := [BY_NAME[name].flag for name in trial | options]:
            raise InputError(f"{table} holds a finished design, so {idle[0]} cannot apply. Leave it out.")
        result = planning.power_of_saved(table, seed, **asked, **reading)  # only a pilot is left to read
    else:
        build = builder(table, trial | weighting | reading, options)
        result = planning.power_of_new(table, build, seed, **asked)
    if csv:
        print_data(result.to_frame().to_csv(index=False, lineterminator="\n"))
    else:
        show(result)
