"""The models and imputations for a trial with dropout."""
