# Times to an event, by survival.
source("cases.R")
library(survival)

timed <- list(outcome = "weeks", event = "died", treatment = "z")
cox <- coxph(Surv(weeks, died) ~ z, people, ties = "breslow")
stratified <- coxph(Surv(weeks, died) ~ z + strata(site), people, ties = "breslow")
log_rank <- survdiff(Surv(weeks, died) ~ z, people)
# coxph's robust variance is the sum of the squared dfbetas. rerandom centres them by arm, and divides by n - 1.
variance <- sum(tapply(residuals(cox, "dfbeta"), people$z, function(each) length(each) * var(each)))
curves <- summary(survfit(Surv(weeks, died) ~ z, people, conf.type = "log-log"), rmean = 60)$table

write_cases(
  "survival.json",
  "Cox and log-rank" = case(
    timed,
    estimate = exp(coef(cox)), std_error = exp(coef(cox)) * sqrt(variance),
    log_rank_chi2 = log_rank$chisq, log_rank_p_value = log_rank$pvalue,
    by_arm = list(
      median = curves[, "median"], median_ci_low = curves[, "0.95LCL"], median_ci_high = curves[, "0.95UCL"]
    )
  ),
  "stratified Cox and log-rank" = case(
    c(timed, strata = "site", scale = "stratified-hazard-ratio"),
    estimate = exp(coef(stratified)),
    log_rank_chi2 = survdiff(Surv(weeks, died) ~ z + strata(site), people)$chisq
  ),
  "restricted mean" = case(
    c(timed, scale = "rmst", horizon = 60),
    estimate = diff(curves[, "rmean"]),
    by_arm = list(rmst = curves[, "rmean"], rmst_std_error = curves[, "se(rmean)"])
  )
)
