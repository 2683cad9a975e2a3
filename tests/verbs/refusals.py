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
INDETERMINATE = {"closed loop .* indeterminate": ["boucekkine", "small-open-economy"]}
ONLY_IDENTITIES = {"has no shocks, so all its equations are identities": ["hall-taylor"]}
SIMULTANEOUS = ONLY_IDENTITIES | {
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
    "track": ONLY_DISCRETE | INDETERMINATE,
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
    "without_lag": {"There is no lag of": ["boucekkine", "dornbusch", "flsim", *NO_LEADS]},
    "frontier": ONLY_DISCRETE | INDETERMINATE,
    "control_under_uncertainty": ONLY_DISCRETE | {"needs a backward-looking model": WITH_LEADS},
    # These first-order iterations need not converge. The message names the default method.
    "FairTaylor": ONLY_DISCRETE | {'it diverged.*method="auto"': ["boucekkine"]},
    "Relaxation": ONLY_DISCRETE
    | {'it (diverged|broke down).*method="auto"': ["boucekkine", "dornbusch", "long-run"]},
    "Shooting": ONLY_DISCRETE,
    "likelihood kalman": ONLY_DISCRETE,
    "optimal_rule": SHOCKLESS | UNSTABLE,
    "limit_cycle": {
        "needs a continuous model": DISCRETE,
        "at least two states": ["keynes-import-tax"],
        "no stationary form": ["kirkpatrick", "rba82"],
        "No limit cycle .* trajectory": ["keynes-mundell-tobin"],
        "has come to rest": CONTINUOUS.keys() - {"keynes-dornbusch", "keynes-metzler"},
    },
    "likelihood fiml": SIMULTANEOUS,
    "likelihood exact": ONLY_CONTINUOUS,
    "likelihood wymer": ONLY_CONTINUOUS,
    "likelihood trapezoid": ONLY_CONTINUOUS,
    "likelihood trajectory": ONLY_CONTINUOUS,
    "estimate ols": SIMULTANEOUS,
    "estimate 2sls": SIMULTANEOUS,
    "estimate 3sls": SIMULTANEOUS,
    "estimate": ONLY_IDENTITIES,
    "estimate command": ONLY_IDENTITIES,
}
# A lasting change in these series leaves no balanced path, so the result is NaN with a warning.
UNBALANCED = {("long_run_multipliers", "kirkpatrick"), ("long_run_multipliers", "rba82")}
