"""The models and imputations for assay results beyond a limit."""
