# Prints the values in test_quantile_huber.py. Its argument is a CSV of WPBC's complete rows, with
# the columns time, event, tsize and pnodes.
library(survival)
library(quantreg)
d <- read.csv(commandArgs(TRUE)[1])
# Moving each event a little earlier puts it before a censoring at the same time.
shifted <- d$time - 0.1 * d$event
G <- survfit(Surv(shifted, 1 - d$event) ~ 1)
d$v <- d$event / stepfun(G$time, c(1, G$surv))(d$time - 0.5)
events <- d[d$event == 1, ]
for (tau in c(0.25, 0.5, 0.8)) {
  fit <- rq(log(time) ~ tsize + pnodes, tau, events, weights = v)
  r <- log(events$time) - cbind(1, events$tsize, events$pnodes) %*% coef(fit)
  loss <- sum(events$v * r * (tau - (r < 0))) / nrow(d)
  cat(tau, format(c(coef(fit), loss), digits = 12), "\n")
}
