# Writes expected_more.json. Run from the repository root: Rscript tests/reference/theophylline/more.R
suppressMessages({library(lme4); library(nlme)})
d <- read.csv("data/theoph.csv")
d$subject <- factor(d$subject)

late <- d[d$time > 5.5, ]
line <- lmer(conc ~ time + (1 | subject), late)
held <- sapply(seq_len(nrow(late)), function(i) {
  refit <- lmer(conc ~ time + (1 | subject), late[-i, ], start = getME(line, "theta"),
                control = lmerControl(optimizer = NULL))
  predict(refit, late[i, ])
})

growing <- nlme(conc ~ SSfol(dose, time, lKe, lKa, lCl), d, fixed = lKe + lKa + lCl ~ 1,
                random = list(subject = pdDiag(lKa + lCl ~ 1)), start = c(-2.5, 0.3, -3.1),
                weights = varConstProp(fixed = list(const = 1, prop = 1 / 5)))

trapezoid <- function(s) sum(diff(s$time) * (head(s$conc, -1) + tail(s$conc, -1)) / 2)
auc <- sapply(split(d, d$subject), trapezoid)

jsonlite::write_json(list(
  versions = list(R = as.character(getRversion()), lme4 = as.character(packageVersion("lme4")),
                  nlme = as.character(packageVersion("nlme"))),
  late_line = list(fixed = unname(fixef(line)), variances = as.data.frame(VarCorr(line))$vcov,
                   ssi = sum(resid(line)^2), press_variances_held = sum((late$conc - held)^2)),
  growing_error = list(knee = 5, fixed = unname(fixef(growing)), sigma = growing$sigma,
                       loglik = as.numeric(logLik(growing))),
  auc = unname(auc), mean_log_auc_interval = as.numeric(t.test(log(auc))$conf.int)
), "tests/reference/theophylline/expected_more.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
