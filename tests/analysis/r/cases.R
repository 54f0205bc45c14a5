# Shared by the scripts in this folder. Each of them lists cases, and writes them to a JSON file of its own name:
#
#   cd tests/analysis/r && Rscript means.R
#
# test_against_r.py finds every JSON file here. So to add a case, add a `case` to a script, or start a new script.
people <- read.csv("people.csv")

# `options` are the arguments of `rerandom.estimate`, and `table` is the file that it reads. Each of `...` is a column
# of the results, with R's values for the `rows` (all of them by default). `by_arm` does the same for that table.
case <- function(options, ..., rows = NULL, by_arm = NULL, table = "people.csv") {
  values <- function(columns) lapply(columns, function(column) I(as.vector(column)))
  found <- list(table = table, options = options, results = values(list(...)))
  if (!is.null(rows)) found$rows <- I(rows)
  if (!is.null(by_arm)) found$by_arm <- values(by_arm)
  found
}

write_cases <- function(path, ...) {
  packages <- vapply(sessionInfo()$otherPkgs, function(each) paste(each$Package, each$Version), "")
  made <- list(made_by = I(c(paste("R", getRversion()), unname(packages))), cases = list(...))
  jsonlite::write_json(made, path, auto_unbox = TRUE, pretty = TRUE, digits = I(12))
}
