# Times one peer on the arrays in a folder, and writes its coefficients there.
# Usage: Rscript peers.R FOLDER PEER FAMILY L1_RATIO TOLERANCE MOST_RUNS PATIENCE
args <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  file <- file.path(args[1], name)
  readBin(file, "double", file.size(file) / 8)
}
y <- read("y")
event <- read("event")
alphas <- read("alphas")
groups <- read("groups")
X <- matrix(read("X"), nrow = length(y), byrow = TRUE)
l1_ratio <- as.numeric(args[4])
tol <- as.numeric(args[5])
suppressMessages(library(args[2], character.only = TRUE))

fit <- if (args[2] == "glmnet") {
  response <- if (args[3] == "cox") survival::Surv(y, event) else y
  function() as.matrix(glmnet(X, response, args[3], lambda = alphas, thresh = tol, maxit = 1e7)$beta)
} else {
  function() {
    # penAFT would divide by n - 1.
    centred <- sweep(X, 2, colMeans(X))
    spread <- sqrt(colMeans(centred^2))
    Z <- sweep(centred, 2, spread, "/")
    result <- if (args[3] == "group") {
      # Its penalty is lambda (a L1 + (1 - a) groups), and ours gives each term the whole alpha.
      weights <- list(w = rep(1, ncol(X)), v = sqrt(as.vector(table(groups))))
      penAFT(Z, y, event, lambda = 2 * alphas, penalty = "SG", alpha = 0.5, groups = groups + 1,
             weight.set = weights, standardize = FALSE)
    } else {
      penAFT(Z, y, event, lambda = alphas, penalty = "EN", alpha = l1_ratio, standardize = FALSE)
    }
    as.matrix(result$beta) / spread
  }
}

times <- c()
while (length(times) < as.numeric(args[6]) && sum(times) < as.numeric(args[7])) {
  start <- Sys.time()
  coefs <- suppressWarnings(fit())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(c(min(times), length(times), as.vector(coefs)), file.path(args[1], "result"))
