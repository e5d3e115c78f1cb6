"""The policies. The core asks only whether one has a price list."""

from collections.abc import Callable

from stream_pricer.policies.logit.m3p import m3p
from stream_pricer.policies.logit.thompson import thompson
from stream_pricer.policies.nudge import nudge
from stream_pricer.policies.policy import Policy
from stream_pricer.settings import Settings
from stream_pricer.stored.deployment import Deployment, misfit

POLICIES: dict[str, Callable[[Settings], Policy]] = {
    "m3p": m3p,
    "thompson": thompson,
    "nudge": nudge,
}
_PRICE_LISTS = {"nudge"}
_SUCCESSIONS = {("m3p", "thompson")}  # the second can learn from the first's samples


def policy_for(settings: Settings) -> Policy:
    return POLICIES[settings.policy](settings)


def has_price_list(name: str) -> bool:
    """`Policy.has_price_list`, for code that has a policy's name and no settings yet."""
    return name in _PRICE_LISTS


def carrying_on(deployment: Deployment, settings: Settings) -> Settings:
    """The settings to run under. Raises if they cannot use what the deployment has learned."""
    settings = deployment.agreed(settings)
    before = deployment.policy
    after = settings.policy
    if before != after and (before, after) not in _SUCCESSIONS:
        raise misfit(settings, f'policy ("{after}" cannot learn from "{before}" prices)')
    return settings
