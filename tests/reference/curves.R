# The mean-curve model and the ratios of exposure, each written again from docs/methods.md.
# From the repository root:  Rscript tests/reference/curves.R   It writes curves.json in a few minutes.
# Needs Debian's r-cran-jsonlite. The input is synthetic.
d <- read.csv("data/crossover_synthetic.csv", colClasses = c(conc = "character"))
d$y <- suppressWarnings(as.numeric(d$conc))

# Ratios from the quantified samples alone.
each <- do.call(rbind, lapply(split(subset(d, !is.na(y)), ~ subject + period), function(own) {
  t <- c(0, own$time); y <- c(0, own$y)
  data.frame(own[1, c("subject", "period", "treatment")], auc = sum(diff(t) * (y[-1] + y[-length(y)]) / 2), cmax = max(y))
}))
within <- function(rows, measure = "auc") {
  fit <- lm(log(rows[[measure]]) ~ treatment + factor(period) + factor(subject), rows)
  unname(c(coef(fit)[2], confint(fit, 2, level = 0.9), fit$df.residual))
}
welch <- with(subset(each, period == 1), t.test(log(auc[treatment == "Test"]), log(auc[treatment == "Reference"]), conf.level = 0.9))
ratios <- list(auc = within(each), cmax = within(each, "cmax"),
               unbalanced = within(subset(each, !(subject %in% c(1, 3, 5) & period == 2))),
               parallel = unname(c(-diff(welch$estimate), welch$conf.int, welch$parameter)))

# The exact posterior of the reference curves' gaps, at the planned times, with a limit of 3 and flat priors on
# the means. Gibbs steps draw the gaps and the means, and Metropolis steps the log SDs.
own <- subset(d, treatment == "Reference" & planned_time > 0); own <- own[order(own$subject, own$planned_time), ]
t <- unique(own$planned_time); k <- length(t); limit <- log(3)
y <- matrix(log(own$y), k); below <- matrix(startsWith(own$conc, "<") | (own$y < 3) %in% TRUE, k)
y[below] <- limit; gap <- below | is.na(y); n <- ncol(y); mu <- rowMeans(y, na.rm = TRUE)
s <- t / max(t); e <- pmax(log((max(2 * t[which.max(mu)], 4 * t[1]) + t[1] / 4) / (t + t[1] / 4)), 0)
parts <- list(matrix(1, k, k), outer(s, s), outer(s, s, pmin), outer(e, e), outer(e, e, pmin), diag(k), diag(e^2),
              diag((exp(pmin(max(mu) - mu, 4)) / 20)^2))
prior <- c(rep(1, 6), 0.1, 0.1); covariance <- function(theta) Reduce(`+`, Map(`*`, exp(2 * theta), parts))
density <- function(theta, squares) {
  root <- chol(covariance(theta))
  sum(theta - exp(2 * theta) / prior^2 / 2) - n * sum(log(diag(root))) - sum(chol2inv(root) * squares) / 2
}
set.seed(1); y[is.na(y)] <- matrix(mu, k, n)[is.na(y)]; theta <- rep(-2, 8); draws <- matrix(0, 40000, sum(gap))
for (turn in seq_len(nrow(draws))) {
  precision <- solve(sigma <- covariance(theta))
  for (j in which(rowSums(gap) > 0)) {
    who <- gap[j, ]; sd <- precision[j, j]^-0.5
    centre <- y[j, who] - drop(precision[j, ] %*% (y[, who, drop = FALSE] - mu)) * sd^2
    y[j, who] <- qnorm(runif(sum(who)) * pnorm(ifelse(below[j, who], limit, Inf), centre, sd), centre, sd)
  }
  mu <- rowMeans(y) + drop(rnorm(k) %*% chol(sigma / n)); squares <- tcrossprod(y - mu); now <- density(theta, squares)
  for (i in 1:8) {
    tried <- replace(theta, i, theta[i] + rnorm(1, 0, sample(c(0.2, 1), 1))); then <- density(tried, squares)
    if (log(runif(1)) < then - now) { theta <- tried; now <- then }
  }
  draws[turn, ] <- y[gap]
}
draws <- draws[-(1:2000), ]
gaps <- list(below = below[gap], mean = colMeans(draws), sd = apply(draws, 2, sd))
jsonlite::write_json(list(software = R.version.string, ratios = ratios, gaps = gaps), "tests/reference/curves.json",
                     auto_unbox = TRUE, digits = NA, pretty = TRUE)
