# One case of against_fixest.py, on one thread: Rscript fixest.R CASE FILE RUNS [ARGUMENT]
# It prints the least CPU time of the runs, and then the estimate and the standard error of D.
library(data.table)
library(fixest)
setDTthreads(1)
setFixest_nthreads(1)
setFixest_notes(FALSE)

given <- commandArgs(trailingOnly = TRUE)

# The saturated model in households of three. The bare sum lets data.table use its compiled code.
saturated <- function(data, peers_by, effects) {
  data[, S := sum(D), by = peers_by]
  data[, S := S - D]
  data[, `:=`(a = (1L - D) * (S == 1L), b = (1L - D) * (S == 2L), c = D * (S == 1L), e = D * (S == 2L))]
  feols(as.formula(paste("Y ~ D + a + b + c + e |", effects)), data, cluster = ~household)
}

cases <- list(
  groups = function(data) saturated(data, "household", given[4]),
  panel = function(data) saturated(data, c("household", "wave"), given[4]),
  map = function(data) {
    errors <- vcov_conley("lat", "lon", as.numeric(given[4]), distance = "spherical", vcov_fix = FALSE)
    feols(Y ~ D, data, vcov = errors, ssc = ssc(K.adj = FALSE, G.adj = FALSE))
  }
)

original <- fread(given[2])
seconds <- Inf
for (run in seq_len(as.integer(given[3]))) {
  data <- copy(original)
  taken <- system.time(table <- coeftable(cases[[given[1]]](data)))
  seconds <- min(seconds, taken[["user.self"]] + taken[["sys.self"]])
}
cat(sprintf("%.15g", c(seconds, table["D", 1:2])), "\n")
