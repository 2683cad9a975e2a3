"""Where a verb does not apply, and the reason that the user is given."""

from tests.verbs.cases import (
    CONTINUOUS,
    DISCRETE,
    FISCAL,
    MODELS,
    MONETARY,
    NO_LEADS,
    NO_SHOCKS,
    WITH_LEADS,
)

# By verb: the models that are refused, and what the message must say.
SHOCKLESS = {"no shock with a standard deviation": NO_SHOCKS}
UNSTABLE = {"verdict: unstable": ["keynes-dornbusch", "keynes-metzler", "keynes-mundell-tobin"]}
ONLY_DISCRETE = {"is in continuous time": CONTINUOUS}
ONLY_CONTINUOUS = {"is for continuous time.*Use 'fiml' or 'kalman'": DISCRETE}
SIMULTANEOUS = {
    'FIML and least squares do not apply. Use method="kalman"': WITH_LEADS,
    'is in continuous time. Use the method "exact"': CONTINUOUS,
}
REFUSED = {
    "first_order": UNSTABLE,
    "moments": SHOCKLESS | UNSTABLE,
    "variance_decomposition": SHOCKLESS,
    "second_order": ONLY_DISCRETE,
    "hierarchy": UNSTABLE
    | {"give scale=1": ["dornbusch", "output-gap"], "is repeated": ["money-demand", "keynes34"]},
    "linear_system": ONLY_DISCRETE,
    "stable_manifold": ONLY_DISCRETE,
    "track": ONLY_DISCRETE | {"closed loop .* indeterminate": ["boucekkine", "small-open-economy"]},
    "time_consistent": ONLY_DISCRETE,
    "with_expectations": ONLY_DISCRETE | {"The leads are: none": NO_LEADS},
    "discretize": {"is not in continuous time": DISCRETE},
    "smooth": {"Stochastic singularity": ["hall-taylor", "world"]},
    "baseline": ONLY_DISCRETE,
    "run command": {"run takes a .mod file": MODELS},
    "terminal_report": ONLY_DISCRETE | {"has no leads": NO_LEADS},
    "stochastic": SHOCKLESS,
    "stochsim command": SHOCKLESS,
    "scenario": ONLY_DISCRETE,
    "bootstrap": ONLY_DISCRETE,
    "forecast command": ONLY_DISCRETE,
    "fiscal_closure": {"Unknown name for (tax|debt)": MODELS.keys() - FISCAL.keys()},
    "monetary_closure": {"Unknown name for": MODELS.keys() - MONETARY.keys()},
    "frontier": ONLY_DISCRETE,
    "control_under_uncertainty": ONLY_DISCRETE | {"needs a backward-looking model": WITH_LEADS},
    "FairTaylor": ONLY_DISCRETE,
    "Relaxation": ONLY_DISCRETE,
    "Shooting": ONLY_DISCRETE,
    "likelihood kalman": ONLY_DISCRETE,
    "limit_cycle": {"needs a continuous model": DISCRETE},
    "likelihood fiml": SIMULTANEOUS,
    "likelihood exact": ONLY_CONTINUOUS,
    "likelihood wymer": ONLY_CONTINUOUS,
    "likelihood trapezoid": ONLY_CONTINUOUS,
    "likelihood trajectory": ONLY_CONTINUOUS,
    "estimate ols": SIMULTANEOUS,
    "estimate 2sls": SIMULTANEOUS,
    "estimate 3sls": SIMULTANEOUS,
}
# A lasting change in these series leaves no balanced path, so the result is NaN with a warning.
UNBALANCED = {("long_run_multipliers", "kirkpatrick"), ("long_run_multipliers", "rba82")}
