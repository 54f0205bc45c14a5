"""The options of the methods that build a list of allocations."""

from rerandom.options import kinds
from rerandom.options.kinds import CHOICE, GROUPS, NUMBER, NUMBERS, SWITCH, WHOLE
from rerandom.options.option import Option, group

AT_ONCE = {
    "genetic": "the search for the best balance",
    "rerandomization": "rerandomization",
    "cube": "the cube method",
    "gram-schmidt": "the Gram–Schmidt walk",
    "matched-pairs": "matched pairs",
    "complete": "complete randomization",
}
IN_ORDER = {
    "sequential": "sequential balancing",
    "minimization": "minimization",
    "permuted-blocks": "permuted blocks",
}

# fmt: off
SEED = group(
    "Options",
    Option("seed", kinds.SEED, "the seed",
           "A number or any text, to repeat a result. Default: a random one."),
)
LIST_SIZE = Option(
    "list_size",
    WHOLE,
    "the number of allocations",
    "How many allocations to list, of which one is drawn. A shorter list is better balanced but less random. "
    "Default: 10,000, or fewer in a very small or very large trial.",
    formerly="size",
)
DESIGN = group(
    "The design",
    LIST_SIZE,
    Option("bounded", SWITCH, "bounds on its randomness",
           "Whether the design must pass the checks of its randomness. Without them, the best-balanced "
           "allocations are listed. Default: it must, unless `list_size` is given."),
    Option("method", CHOICE, "the method",
           "How the list is built. Those from sequential on take the rows in order of arrival.", "genetic",
           AT_ONCE | IN_ORDER),
    Option("effort", NUMBER, "the search's effort", "How long to search, as a multiple of the usual work."),
) + group(
    "Other methods",
    Option("acceptance", NUMBERS, "the acceptance rate",
           "For rerandomization: the share of allocations to accept, or one for each tier. In a small trial "
           "that can leave too few for a test. Default: 0.001."),
    Option("threshold", NUMBERS, "the threshold",
           "In place of `acceptance`: the largest Mahalanobis distance to accept, or one for each tier."),
    Option("tiers", GROUPS, "tiers",
           "For rerandomization: groups of covariates, the most important first. The rest make up a last "
           "tier.", flag_name="tier"),
    Option("robustness", NUMBER, "the robustness",
           "For gram-schmidt: from near 0 (most balanced) to 1 (ignores the covariates). Default: 0.5."),
    Option("max_chance", NUMBER, "the biased coin's probability",
           "For sequential and minimization: the largest chance that an arrival can have of one of two "
           "equal arms. A lower one is harder to guess, and less balanced. Default: 0.9."),
    Option("block_size", kinds.WHOLES, "the block size",
           "For permuted blocks: the units in a block. With several sizes, such as 4 and 6, each block has "
           "one of them at random, which is harder to guess. Default: twice the sum of the arms' ratio."),
)


def option_text(value: float | list[int] | tuple[int, ...]) -> str:
    """The value of `max_chance` or `block_size`, in words."""
    return f"{' or '.join(map(str, value))} at random" if isinstance(value, list | tuple) else f"{value:g}"
