# Writes the two files beside it. Run it in this folder.
study <- data.frame(
  time = c(5, 8, 9), status = c(1L, 0L, 1L),
  dose = factor(c("low", NA, "high"), c("low", "high")),
  n = 1:3, male = c(TRUE, NA, FALSE),
  born = as.Date("2020-01-01"), seen = as.Date(c("2020-01-03", "2020-01-31", "2021-01-01")),
  span = as.difftime(1:3, units = "weeks"), stamp = as.POSIXct("2020-01-01 10:00", tz = "UTC")
)
study$arm <- structure(c(1, 2, 2), labels = c(control = 1, treated = 2),
                       class = c("haven_labelled", "vctrs_vctr", "double"))
study$z <- scale(c(2, 4, 6))
class(study) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(a = 1)
remark <- "not a table"
saveRDS(study, "study.rds")
save(other, study, remark, file = "study.RData")
