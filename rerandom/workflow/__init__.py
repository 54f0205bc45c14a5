"""The order of the steps, written once for every front end. Nothing here prints."""

OUT_OF_MEMORY = (
    "The computer ran out of memory. Close other programs, or use a computer with more. For a design that "
    "needs less, lower `size` or use fewer covariates."
)
