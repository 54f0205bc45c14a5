# Writes people.csv, a simulated trial. The file is kept, so no test depends on a generator's version.
# Add new columns after the others, or write another table, so that the existing values stay as they are.
set.seed(1)
n <- 240
site <- rep(c("north", "south", "west"), c(60, 80, 100))
z <- c(sample(rep(0:1, c(30, 30))), sample(rep(0:1, c(50, 30))), sample(rep(0:1, c(55, 45))))
age <- round(rnorm(n, 50, 10))
income <- round(rlnorm(n), 2)
sex <- sample(c("female", "male"), n, TRUE)
risk <- (age - 50) / 15 + log(income) / 3 + (site == "west") / 2
took <- rbinom(n, 1, plogis(risk - 2 + 3 * z))
y <- round(risk + took * (1 + risk / 2 + (sex == "male")) + rexp(n), 2)
improved <- rbinom(n, 1, plogis(risk + 0.7 * z - 0.5))
years <- round(runif(n, 0.5, 2), 2)
falls <- rnbinom(n, size = 2, mu = years * exp(risk / 2 - z / 2))
onset <- ceiling(rexp(n, exp(risk / 2 - z / 2) / 40))  # whole weeks, so there are ties
end <- ceiling(runif(n, 20, 100))

dose <- sample(rep(c("0 mg", "10 mg", "20 mg", "40 mg"), c(80, 60, 50, 50)))
response <- round(risk * (1 + (dose == "40 mg")) + (dose != "0 mg") / 2 + rnorm(n), 2)
cell <- sample(rep(0:3, 60))
diet <- cell %% 2
sleep <- cell %/% 2
loss <- round(diet + diet * sleep / 2 + rnorm(n, sd = 1 + diet), 2)

village <- rep(1:24, rep(c(3, 6, 11, 20), 6))
offered <- sample(rep(0:1, c(14, 10)))[village]
yield <- round(risk + rnorm(24)[village] + offered * tabulate(village)[village] / 10 + rnorm(n), 2)

people <- data.frame(
  site, age, income, sex, z, took, y, improved, years, falls, weeks = pmin(onset, end),
  died = as.integer(onset <= end), dose, response, diet, sleep, loss, village, offered, yield
)
write.csv(people, "people.csv", row.names = FALSE, quote = FALSE)
