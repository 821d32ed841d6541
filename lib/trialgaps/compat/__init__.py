"""What exists only so that programs written for an earlier release keep working."""

# The parameters that release 0.1 did not have, beside the simulations' settings.
NEWER = (
    "join",
    "ignore",
    "factors",
    "baseline_visit",
    "primary_visit",
    "outcome_is",
    "blank",
    "replicates",
    "main_effects",
    "covariance",
    "inference",
    "event_visit",
    "profile",
    "group",
    "reference",
    "route",
    "planned_time",
    "auc_method",
    "steady_state",
)
