import pytest

from tests.support.store import FEATURES


@pytest.fixture
def store(shop):
    """The deployment under nudge, with the HTTP routes on. Its periods last a quarter of a year."""
    prices = {"group": "category", "holdout": 0, "step": 0.01, "hold": "90d"}
    shop.configure(policy="nudge", features=FEATURES, prices=prices, choices={"window": 2})
    shop.environment |= {
        "STREAM_PRICER_HTTP_TOKEN": "s3cret-token",
        "STREAM_PRICER_HTTP_TIMEOUT": "20",
    }
    return shop
