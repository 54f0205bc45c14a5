# A factor for villages and one within them, by estimatr. This also writes households.csv, a simulated trial.
source("cases.R")
library(estimatr)

set.seed(7)
sizes <- c(1, 3, 4, 5, 7, 8, 9, 10, 13, 15, 20, 6)
homes <- data.frame(village = rep(seq_along(sizes), sizes))
homes <- transform(homes, market = village %% 2, grant = seq_along(village) %% 2, x = round(rnorm(sum(sizes)), 2))
homes$y <- with(homes, round(rnorm(12)[village] + market + grant * rnorm(12, 1)[village] + x + rnorm(sum(sizes)), 2))
homes$y[c(9, 30, 31, 77)] <- NA
write.csv(homes, "households.csv", row.names = FALSE, quote = FALSE)

fitted <- function(formula, terms, ...) {
  fit <- lm_robust(formula, homes, clusters = village)
  case(
    list(outcome = "y", treatment = c("market", "grant"), cluster = "village", ...),
    estimate = fit$coefficients[terms], std_error = fit$std.error[terms], df = fit$df[terms],
    ci_low = fit$conf.low[terms], p_value = fit$p.value[terms], table = "households.csv"
  )
}

write_cases(
  "two_levels.json",
  "main effects and interaction" = fitted(y ~ I(market - 0.5) * I(grant - 0.5), 2:4),
  "with a covariate" = fitted(y ~ I(market - 0.5) * I(grant - 0.5) + x, c(2, 3, 5), covariates = "x", estimator = "ancova")
)
