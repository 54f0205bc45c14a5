# Odds ratios and rate ratios, by glm and sandwich.
source("cases.R")
library(sandwich)

standardized <- function(estimator, formula) {
  fit <- glm(formula, binomial, people, epsilon = 1e-12)
  risks <- sapply(0:1, function(arm) mean(predict(fit, transform(people, z = arm), type = "response")))
  case(
    list(
      outcome = "improved", treatment = "z", scale = "odds-ratio",
      covariates = c("age", "income", "sex"), estimator = estimator
    ),
    reference_risk = risks[1], risk = risks[2], estimate = exp(diff(qlogis(risks)))
  )
}

# rerandom multiplies each arm's robust variance by n / (n - 1), which is HC1 for a model of that arm alone.
rates <- lapply(split(people, people$z), function(arm) {
  glm(falls ~ 1 + offset(log(years)), poisson, arm, epsilon = 1e-14)
})
ratio <- exp(coef(glm(falls ~ z + offset(log(years)), poisson, people, epsilon = 1e-12))["z"])

write_cases(
  "ratios.json",
  "logistic standardization" = standardized("ancova", improved ~ z + age + income + sex),
  "logistic standardization with slopes by arm" = standardized("lin", improved ~ z * (age + income + sex)),
  "rate ratio" = case(
    list(outcome = "falls", treatment = "z", exposure = "years", scale = "ratio"),
    estimate = ratio, std_error = ratio * sqrt(sum(sapply(rates, vcovHC, type = "HC1")))
  )
)
