"""What a forecast assumes about regressors on the days ahead."""

from bayesgarch.data.sample import Sample


def held_regressors(sample: Sample, horizon: int) -> list[str]:
    """A warning if they are not known that far."""
    known = len(sample.future)
    if not len(sample.future.columns) or known >= horizon:
        return []
    return [
        f"The regressors are known for {known} of the {horizon} days ahead, and are held at "
        "their latest values beyond. To set them, give rows dated after the last return."
    ]
