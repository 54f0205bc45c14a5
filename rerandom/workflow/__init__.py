"""The order of the steps, written once for every front end. Nothing here prints."""

from rerandom.errors import arg

OUT_OF_MEMORY = (
    "The computer ran out of memory. Close other programs, or use a computer with more. For a design that "
    f"needs less, lower {arg('list_size')} or use fewer covariates."
)
