"""The models and imputations for two periods with gaps."""
