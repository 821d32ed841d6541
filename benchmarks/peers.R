# Time one R or JAGS kernel on a CSV that bench.py wrote. Prints its CPU seconds.
source("tests/reference/models.R")
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[2])
large <- arguments[3] == "10"

cpu <- function(run) {
  once <- function() sum(system.time(run())[c("user.self", "sys.self")])
  first <- once()
  if (first > 2) first else median(replicate(5, once())) # a quick kernel is timed warm
}

# The paper's proposed method for one trial. One lm call fits all 15 completed data sets.
plug_in <- function(trial) {
  fit <- survreg(Surv(high, low == high, type = "left") ~ treated + x + binary, trial[is.finite(trial$high), ], dist = "gaussian")
  mu <- predict(fit, trial); gaps <- trial$low != trial$high
  y <- matrix(trial$high, nrow(trial), 15)
  y[gaps, ] <- qnorm(runif(15 * sum(gaps)) * pnorm(trial$high[gaps], mu[gaps], fit$scale), mu[gaps], fit$scale)
  ols <- lm(y ~ treated + x + binary, trial)
  within <- mean(colSums(resid(ols)^2)) / ols$df.residual * chol2inv(ols$qr$qr)[2, 2]
  c(mean(coef(ols)[2, ]), within + var(coef(ols)[2, ]) * 16 / 15)
}

# The same, with one lm and summary for each completed data set, as mice's with() does.
plug_in_loop <- function(trial) {
  fit <- survreg(Surv(high, low == high, type = "left") ~ treated + x + binary, trial[is.finite(trial$high), ], dist = "gaussian")
  mu <- predict(fit, trial); gaps <- trial$low != trial$high; y <- trial$high
  each <- replicate(15, {
    y[gaps] <- qnorm(runif(sum(gaps)) * pnorm(trial$high[gaps], mu[gaps], fit$scale), mu[gaps], fit$scale)
    coef(summary(lm(y ~ treated + x + binary, trial)))[2, 1:2]
  })
  c(mean(each[1, ]), mean(each[2, ]^2) + var(each[1, ]) * 16 / 15)
}

cat(suppressMessages(suppressWarnings(switch(arguments[1],
  survreg_loop = cpu(function() sapply(split(d, d$trial), plug_in_loop)),
  survreg_matrix = cpu(function() sapply(split(d, d$trial), plug_in)),
  gls = cpu(function() mmrm(d)),
  jackknife = if (large) cpu(function() jackknife(d, unique(d$id)[1:3])) * length(unique(d$id)) / 3 else cpu(function() jackknife(d)),
  lmerTest = cpu(function() summary(lmer(y ~ arm * period + (1 | subject), d), ddf = "Kenward-Roger")),
  nlme = cpu(function() one_compartment(transform(d, subject = factor(subject)))),
  jags = {
    first <- d$baseline[d$visit == 1]; seconds <- 0
    timed <- jags_draws # time the sampler alone, not the conversion of its draws
    jags_draws <- function(...) { seconds <<- sum(system.time(draws <- timed(...))[1:2]); draws }
    draws <- selection_jags(d, sd(d$change, na.rm = TRUE), mean(first), sd(first), if (large) 1500 else 8000)
    write.csv(as.matrix(draws), arguments[2], row.names = FALSE) # bench.py takes the ESS, as it does for ours
    seconds
  }))))
