"""One design built again at other sizes, to show what randomness costs in balance."""

from collections.abc import Iterable

from rerandom.engines.balance.criterion import criterion_of
from rerandom.errors import InputError, arg, marked, whole_number
from rerandom.methods.list_size import usual_size
from rerandom.methods.plans import rebuilt
from rerandom.model.plan import Plan
from rerandom.runtime.tasks import single_threaded_blas

_SIZES = (2, 10, 100, 1_000, 10_000)
_MOST_WITH_OWN_CHANCES = 100  # beyond this the programme takes many seconds


def plans_by_size(plan: Plan, sizes: Iterable[int] | None) -> tuple[list[Plan], list[str]]:
    """The designs in order of size, `plan` among them; and a notice for each size that cannot be had."""
    trial, own = plan.trial, plan.list_size
    if sizes is None:
        usual = usual_size(trial.n_units) if trial.probability is None else _MOST_WITH_OWN_CHANCES
        sizes = [size for size in _SIZES if size <= max(own, usual) and not 0.9 < size / own < 1.1]
    elif not isinstance(sizes, Iterable) or isinstance(sizes, str):
        raise InputError(f"{arg('sizes')} must list whole numbers, such as [100, 1000], not {sizes!r}.")
    checked = {whole_number(size, "sizes", 2) for size in sizes}
    with single_threaded_blas():
        criterion = criterion_of(trial)
    plans, notices = {len(plan.allocations): plan}, []
    for size in sorted(checked - {own}):
        try:
            built = rebuilt(plan, criterion, size)
        except InputError as error:
            notices.append(f"{arg('list_size', size)} is left out of the plot. {marked(error)}")
        else:
            plans.setdefault(len(built.allocations), built)
    return [plans[size] for size in sorted(plans)], notices
