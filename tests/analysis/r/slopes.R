# The slope of an effect in a moderator, by estimatr.
source("cases.R")
library(estimatr)

slope <- function(options, fit, terms, rows = 2) {
  case(
    c(options, moderators = "income"), rows = rows,
    estimate = coef(fit)[terms], std_error = fit$std.error[terms], df = fit$df[terms],
    ci_low = fit$conf.low[terms], ci_high = fit$conf.high[terms], p_value = fit$p.value[terms]
  )
}
plain <- list(outcome = "y", treatment = "z")
arms <- lm_robust(response ~ dose * income, people)

write_cases(
  "slopes.json",
  "plain" = slope(plain, lm_robust(y ~ z * income, people), "z:income"),
  "a yes or no" = slope(list(outcome = "improved", treatment = "z"), lm_robust(improved ~ z * income, people), "z:income"),
  "covariates" = slope(
    c(plain, list(covariates = c("age", "sex"))), lm_robust(y ~ z * income + age + sex, people), "z:income"
  ),
  "clusters" = slope(
    list(outcome = "yield", treatment = "offered", cluster = "village", covariates = "age"),
    lm_robust(yield ~ offered * income + age, people, clusters = village), "offered:income"
  ),
  "four arms" = slope(list(outcome = "response", treatment = "dose"), arms, 6:8, rows = 4:6)
)
