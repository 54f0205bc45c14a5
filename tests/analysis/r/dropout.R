# The mixed model by nlme's gls, and imputation from its fit, on a simulated trial with drop-out and missed visits.
library(nlme)
source("cases.R")

if (!file.exists("visits.csv")) {
  set.seed(2)
  trial <- people[seq(1, 240, 4), c("site", "age")]
  trial$id <- 1:60
  trial$arm <- sample(rep(c("control", "high", "low"), c(24, 18, 18)))
  y <- trial$age / 10 + outer(trial$arm == "high", 1:3) / 2 + rnorm(60) + matrix(rnorm(180), 60) %*% diag(1:3 / 2)
  for (t in 2:3) y[which(runif(60) < plogis(3.3 - y[, t - 1] - (trial$arm == "control"))), t:3] <- NA
  y[runif(180) < 0.08] <- NA
  y[1, ] <- NA
  long <- data.frame(trial[rep(1:60, 3), ], visit = rep(1:3, each = 60), y = round(c(y), 2))
  write.csv(long, "visits.csv", row.names = FALSE, quote = FALSE, na = "")
}
visits <- read.csv("visits.csv")

fitted <- function(data, terms) {
  data$at <- factor(data$visit)
  model <- gls(
    as.formula(paste("y ~ 0 + at + at:(", terms, ")")), data, corSymm(form = ~ visit | id), varIdent(form = ~ 1 | at),
    na.action = na.omit, control = glsControl(tolerance = 1e-12, msTol = 1e-14, opt = "optim", msMaxIter = 500, apVar = FALSE)
  )
  whole <- as.character(names(which(tapply(!is.na(data$y), data$id, all)))[1])
  means <- function(rows) matrix(predict(model, rows), ncol = 3)
  list(model = model, sigma = getVarCov(model, individual = whole), own = means(data), reference = means(transform(data, high = 0, low = 0)))
}
visits <- transform(visits, high = 1 * (arm == "high"), low = 1 * (arm == "low"), centred = age - mean(age))

# The average comes first, and under each visit the arms are in alphabetical order.
rows <- rbind(rep(1, 3) / 3, diag(3)) %x% diag(2)
effects <- paste0("at", rep(1:3, each = 2), ":", c("high", "low"))
options <- list(outcome = "y", treatment = "arm", id = "id", time = "visit", covariates = "age")

mixed <- function(terms, ..., errors = TRUE) {
  model <- fitted(visits, terms)$model
  found <- list(c(options, dropout = "mar", ...), estimate = rows %*% coef(model)[effects], table = "visits.csv")
  if (errors) found$std_error <- sqrt(diag(rows %*% vcov(model)[effects, effects] %*% t(rows)))
  c(do.call(case, found), tolerance = 1e-4)
}

imputed <- function(data) {
  fit <- fitted(data, "high + low + age")
  sapply(c("jump-to-reference", "copy-reference", "copy-increments"), function(assumption) {
    y <- matrix(data$y, ncol = 3)
    for (i in which(!complete.cases(y))) {
      seen <- !is.na(y[i, ])
      last <- max(0, which(seen))
      gone <- 1:3 > last
      own <- fit$own[i, ]
      reference <- fit$reference[i, ]
      assumed <- switch(assumption,
        "jump-to-reference" = ifelse(gone, reference, own),
        "copy-reference" = reference,
        "copy-increments" = ifelse(gone, reference + sum((own - reference)[last]), own)
      )
      expected <- function(mean) if (last) mean + fit$sigma[, seen, drop = FALSE] %*% solve(fit$sigma[seen, seen], (y[i, ] - mean)[seen]) else mean
      y[i, ] <- ifelse(gone, expected(assumed), expected(own))
    }
    rows %*% c(coef(lm(y ~ high + low + age, data[data$visit == 1, c("high", "low", "age")]))[2:3, ])
  })
}
estimates <- imputed(visits)
without <- sapply(1:60, function(i) imputed(visits[visits$id != i, ]), simplify = "array")
errors <- apply(without, 1:2, sd) * 59 / sqrt(60)
by_reference <- sapply(colnames(estimates), simplify = FALSE, function(name) {
  asked <- c(options, dropout = name, estimator = "ancova")
  c(case(asked, estimate = estimates[, name], std_error = errors[, name], table = "visits.csv"), tolerance = 1e-3)
})

do.call(write_cases, c("dropout.json", by_reference, list(
  "common slopes" = mixed("high + low + age", estimator = "ancova"),
  "strata" = mixed("high + low + age + site", estimator = "ancova", strata = "site"),
  "own slopes" = mixed("high + low + centred + I(high * centred) + I(low * centred)", errors = FALSE)
)))
