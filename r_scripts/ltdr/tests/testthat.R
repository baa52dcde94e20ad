library(testthat)
library(ltdr)

if (reticulate::py_module_available("ltdr_bridge")) test_check("ltdr")
