"""Any case, cut down to what a test can afford."""

import pandas as pd


def shortened(case, days=4):
    """Return the case over its first days, in one year, with at most one variant."""
    changes = {"variants": dict(list(case.variants.items())[:1])}
    start, end = case.default_period or (None, None)
    start, end = case.start or start, case.end or end
    if start and end and pd.Timestamp(end) - pd.Timestamp(start) > pd.Timedelta(days=days):
        changes |= {"start": start, "end": str(pd.Timestamp(start) + pd.Timedelta(days=days))}
        if case.scenarios and case.scenarios.kind == "years":
            changes["scenarios"] = None
    return case.updated(changes)
