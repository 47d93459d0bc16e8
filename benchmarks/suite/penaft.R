# Times penAFT on the arrays in a folder, and writes the seconds and its coefficients there.
# Usage: Rscript penaft.R FOLDER L1_RATIO GROUP_SIZE
args <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  file <- file.path(args[1], name)
  readBin(file, "double", file.size(file) / 8)
}
y <- read("y")
event <- read("event")
alphas <- read("alphas")
X <- matrix(read("X"), nrow = length(y), byrow = TRUE)
l1_ratio <- as.numeric(args[2])
group_size <- as.numeric(args[3])
suppressMessages(library(penAFT))
cat("ready\n")
flush(stdout())

start <- Sys.time()
# penAFT would divide by n - 1.
centred <- sweep(X, 2, colMeans(X))
spread <- sqrt(colMeans(centred^2))
Z <- sweep(centred, 2, spread, "/")
result <- suppressWarnings(if (group_size > 0) {
  # Its penalty is lambda (a L1 + (1 - a) groups), and ours gives each term the whole alpha.
  groups <- (seq_len(ncol(X)) - 1) %/% group_size + 1
  weights <- list(w = rep(1, ncol(X)), v = sqrt(as.vector(table(groups))))
  penAFT(Z, y, event, lambda = 2 * alphas, penalty = "SG", alpha = 0.5, groups = groups,
         weight.set = weights, standardize = FALSE)
} else {
  penAFT(Z, y, event, lambda = alphas, penalty = "EN", alpha = l1_ratio, standardize = FALSE)
})
coefs <- as.matrix(result$beta) / spread
seconds <- as.numeric(Sys.time() - start, units = "secs")
writeBin(c(seconds, as.vector(coefs)), file.path(args[1], "result"))
