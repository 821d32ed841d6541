# Write the R files beside this script. All values are made up. Needs data.table, dplyr, haven, hms, nlme
# and bit64. Run it in this folder, in a UTF-8 locale: Rscript frames.R
latin1 <- iconv("Plac\u00e9bo \u20ac", "UTF-8", "CP1252")
Encoding(latin1) <- "latin1"
kinds <- data.frame(
  double = c(0.1, NA),
  integer = c(7L, NA),
  logical = c(TRUE, NA),
  string = c("007", NA),
  utf8 = c("\u041f\u043b\u0430\u0446\u0435\u0431\u043e", NA),
  latin1 = c(latin1, NA),
  factor = factor(c("101", NA), c("100", "101")),
  na_level = addNA(factor(c("a", NA))),
  ordered = ordered(c("mild", NA), c("none", "mild", "bad")),
  date = as.Date(c("2024-01-08", NA)),
  idate = data.table::as.IDate(c("2024-01-08", NA)),
  utc = as.POSIXct(c("2024-01-08 09:30", NA), "UTC"),
  zoned = as.POSIXct(c("2024-07-08 09:30", NA), "America/New_York"),
  minutes = as.difftime(c(90, NA), units = "mins"),
  days = as.difftime(c(1.5, Inf), units = "days"),
  hms = hms::hms(c(34200, NA)),
  itime = data.table::as.ITime(c("09:30", NA)),
  integer64 = bit64::as.integer64(c("9007199254740993", NA)),
  deferred = as.character(c(5L, NA)),
  scaled = I(matrix(c(2.5, NA))),
  endless = structure(c(19730, Inf), class = "Date"),
  empty = NA
)
saveRDS(kinds, "kinds.rds")

plain <- data.frame(id = 1:4, arm = c("P", "P", "D", "D"), y = c(1.5, NA, 3, 4))
saveRDS(plain, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(plain, "version2.rds", version = 2, compress = "bzip2")
note <- "not a table"
save(plain, note, file = "one.RData", compress = "xz")

tibble <- dplyr::group_by(dplyr::as_tibble(plain), arm)
table <- data.table::as.data.table(plain)
grouped <- local(nlme::groupedData(y ~ id | arm, plain, order.groups = FALSE))
filtered <- plain[c(1, 3), ]
named <- data.frame(y = 1:2, row.names = c("S1", "S2"))
numbered <- data.frame(y = 1:2, row.names = c("1", "2"))
labelled <- dplyr::tibble(
  arm = haven::labelled(c(1, 2, 2), c(Placebo = 1, Drug = 2)),
  sex = haven::labelled(c("F", "M", NA), c(Female = "F", Male = "M")),
  y = haven::labelled_spss(c(1.5, -7, 99), c(`Below LLOQ` = -7), na_values = c(-7, 99)),
  z = haven::labelled_spss(c(1.5, 97, 3), na_range = c(90, 99)),
  tagged = haven::labelled(c(2, haven::tagged_na("a"), NA), c(`Below LLOQ` = haven::tagged_na("a")))
)
nested <- dplyr::tibble(id = 1:2, y = list(1:2, 3))
wide <- data.frame(id = 1:2, y = I(matrix(1:4, 2)))
unmarked <- data.frame(arm = rawToChar(as.raw(c(0xcf, 0xeb, 0xe0, 0xf6, 0xe5, 0xe1, 0xee))), y = 1)
save(tibble, table, grouped, filtered, named, numbered, labelled, nested, wide, unmarked, note, file = "several.rda")
save(note, file = "none.rda")
saveRDS(matrix(1:4, 2), "matrix.rds")
saveRDS(list(dm = plain, lb = named), "list.rds")
