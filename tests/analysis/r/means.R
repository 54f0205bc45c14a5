# Differences in means, by estimatr.
source("cases.R")
library(estimatr)

figures <- c(
  estimate = "coefficients", std_error = "std.error", df = "df",
  ci_low = "conf.low", ci_high = "conf.high", p_value = "p.value"
)
fitted <- function(options, fit, terms, columns = names(figures), ...) {
  values <- lapply(figures[columns], function(name) fit[[name]][terms])
  do.call(case, c(list(options), values, list(...)))
}
errors <- c("estimate", "std_error")

plain <- list(outcome = "y", treatment = "z")
baseline <- list(covariates = c("age", "income", "sex"))
clustered <- list(outcome = "yield", treatment = "offered", cluster = "village")
villages <- aggregate(cbind(yield, offered) ~ village, people, mean)
interacted <- lm_robust(y ~ z * sex, people)

write_cases(
  "means.json",
  "difference in means" = fitted(plain, difference_in_means(y ~ z, people), 1),
  "blocked" = fitted(c(plain, strata = "site"), difference_in_means(y ~ z, people, blocks = site), 1),
  "Lin" = fitted(c(plain, baseline), lm_lin(y ~ z, ~ age + income + sex, people), 2),
  "Lin in strata" = fitted(
    c(plain, baseline, strata = "site"), lm_lin(y ~ z, ~ age + income + sex + site, people), 2
  ),
  "ANCOVA" = fitted(c(plain, baseline, estimator = "ancova"), lm_robust(y ~ z + age + income + sex, people), 2),
  "clusters" = fitted(clustered, lm_robust(yield ~ offered, people, clusters = village), 2),
  "Lin with clusters" = fitted(
    c(clustered, covariates = "age"), lm_lin(yield ~ offered, ~age, people, clusters = village), 2
  ),
  "average of clusters" = fitted(
    c(clustered, average = "clusters"), lm_robust(yield ~ offered, villages, clusters = village), 2
  ),
  # estimatr pools the degrees of freedom of all the arms or subgroups, so those below are not compared.
  "four arms" = fitted(
    c(outcome = "response", treatment = "dose", baseline),
    lm_lin(response ~ dose, ~ age + income + sex, people), 2:4, errors
  ),
  "factorial" = fitted(
    list(outcome = "loss", treatment = c("diet", "sleep")),
    lm_robust(loss ~ I(diet - 0.5) * I(sleep - 0.5), people), 2:4, errors
  ),
  "instrumental variable" = fitted(
    c(plain, received = "took"), iv_robust(y ~ took | z, people), 2, errors, rows = 2
  ),
  "interaction" = case(
    c(plain, subgroups = "sex"), rows = 3,
    interaction_estimate = coef(interacted)[4], interaction_std_error = interacted$std.error[4]
  )
)
