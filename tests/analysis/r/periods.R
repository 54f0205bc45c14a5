# A treatment that varies within clusters, by estimatr and lme4. This also writes wedge.csv, a simulated trial.
source("cases.R")
library(estimatr)
library(lme4)

set.seed(2)
cells <- expand.grid(period = 1:5, clinic = 1:11)
cells <- transform(cells, region = clinic %% 2, switch = 2 + clinic %% 4 + (clinic > 8), n = sample(2:7, 55, TRUE))[-13, ]
wedge <- cells[rep(seq_len(nrow(cells)), cells$n), ]
rows <- nrow(wedge)
wedge <- transform(wedge, since = pmax(0, period - switch + 1), age = round(rnorm(rows, 50, 10)))
wedge <- transform(wedge, on = as.integer(since > 0), grant = rbinom(rows, 1, 0.4), w = round(runif(rows, 1, 9), 1))
wedge$y <- with(wedge, round(rnorm(11)[clinic] + period / 3 + age / 10 + since / 2 + grant + rnorm(rows), 2))
wedge$first <- as.integer(!duplicated(wedge[c("clinic", "period")]))
write.csv(wedge, "wedge.csv", row.names = FALSE, quote = FALSE)
write.csv(wedge[wedge$first == 1, ], "wedge_cells.csv", row.names = FALSE, quote = FALSE)

fitted <- function(options, fit, terms = 2, ...) {
  case(
    options, estimate = fit$coefficients[terms], std_error = fit$std.error[terms], df = fit$df[terms],
    ci_low = fit$conf.low[terms], p_value = fit$p.value[terms], table = "wedge.csv", ...
  )
}
timed <- list(outcome = "y", treatment = "on", cluster = "clinic", time = "period")
fixed <- c(timed, estimator = "fixed-effects")
two_way <- y ~ on + factor(period) + factor(clinic)
mixed <- lmer(y ~ on + factor(period) + (1 | clinic), wedge[wedge$first == 1, ])

write_cases(
  "periods.json",
  "within clusters" = fitted(
    list(outcome = "y", treatment = "grant", cluster = "clinic"), lm_robust(y ~ grant, wedge, clusters = clinic)
  ),
  "Lin within clusters" = fitted(
    list(outcome = "y", treatment = "grant", cluster = "clinic", covariates = "age"),
    lm_lin(y ~ grant, ~age, wedge, clusters = clinic)
  ),
  "period effects" = fitted(
    c(timed, estimator = "ancova", covariates = "age"), lm_robust(y ~ on + age + factor(period), wedge, clusters = clinic)
  ),
  "fixed effects" = fitted(fixed, lm_robust(two_way, wedge, clusters = clinic)),
  "weights and a covariate" = fitted(
    c(fixed, weights = "w", covariates = "age"), lm_robust(update(two_way, ~ . + age), wedge, w, clusters = clinic)
  ),
  "periods within strata" = fitted(
    c(fixed, strata = "region"), lm_robust(y ~ on + factor(period + 5 * region) + factor(clinic), wedge, clusters = clinic)
  ),
  "by duration" = fitted(
    c(fixed, by_duration = TRUE), lm_robust(update(two_way, ~ factor(since) + . - on), wedge, clusters = clinic), 2:5, rows = 2:5
  ),
  "a random intercept" = case(timed, estimate = fixef(mixed)[2], table = "wedge_cells.csv")
)
