"""Any case, cut down to what a test can afford."""

import pandas as pd


def shortened(case, days=2):
    """Return the case over its first days, in one year, without its variants."""
    changes = {"variants": {}}
    start, end = case.default_period or (None, None)
    start, end = case.start or start, case.end or end
    if start and end and pd.Timestamp(end) - pd.Timestamp(start) > pd.Timedelta(days=days):
        changes |= {"start": start, "end": str(pd.Timestamp(start) + pd.Timedelta(days=days))}
        if case.scenarios and case.scenarios.kind == "years":
            changes["scenarios"] = None
    return case.updated(changes)
