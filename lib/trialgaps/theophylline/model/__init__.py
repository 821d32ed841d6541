"""The models and imputations for concentration curves."""
