"""Any case, cut down to what a test can afford."""

import pandas as pd

# By study: options that leave out its slow comparisons, which its own tests cover.
LIGHTER = {
    "hydro_methods": {"options.methods": ["variant_1"]},
    "system": {"options.constant_efficiency": False},
}


def shortened(case, days=2):
    """Return the case over its first days, in one year, without its variants."""
    changes = {"variants": {}, **LIGHTER.get(case.study, {})}
    start, end = case.default_period or (None, None)
    start, end = case.start or start, case.end or end
    if start and end and pd.Timestamp(end) - pd.Timestamp(start) > pd.Timedelta(days=days):
        changes |= {"start": start, "end": str(pd.Timestamp(start) + pd.Timedelta(days=days))}
        if case.scenarios and case.scenarios.kind == "years":
            changes["scenarios"] = None
    return case.updated(changes)
