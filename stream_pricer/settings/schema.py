"""Every setting, with its default and the reader that checks it. docs/settings.md explains them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, replace
from datetime import UTC, date
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from stream_pricer.model.periods import Calendar
from stream_pricer.model.rules import Ladder
from stream_pricer.model.scaling import Scaling
from stream_pricer.settings import kinds
from stream_pricer.settings.features import Features, Layout

NO_MAXIMUM = 1e14  # above any price, and below the largest number that is accepted
_HOUR = 3_600.0
_DAY = 86_400.0


class Defaults(NamedTuple):
    """Those that differ from one policy to another."""

    sample_rate: float
    settings: Mapping[str, object] = {}


POLICIES = {
    "m3p": Defaults(200.0),  # it samples exploitation only for the dashboard
    "thompson": Defaults(2000.0),
    "nudge": Defaults(
        2000.0,
        {
            "features": {},
            "prices.min": 0,
            "prices.max": NO_MAXIMUM,
            "prices.band": 0.2,
            "prices.holdout": 0.1,
            "prices.guard": True,
        },
    ),
}
_POSITIVE = kinds.number(0, exclusive=True)


def _setting(read: Callable[[Any], Any], default: Any = MISSING, *, secret: bool = False) -> Any:
    return field(default=default, repr=not secret, metadata={"read": read})


@dataclass(frozen=True)
class Prices:
    min: float = _setting(kinds.number(0))
    max: float = _setting(_POSITIVE)
    step: float | None = _setting(_POSITIVE, None)
    ending: float | None = _setting(kinds.number(0), None)
    band: float | kinds.Band | None = _setting(kinds.band, None)  # noqa: RUF009
    holdout: float = _setting(kinds.number(0, 1), 0.0)
    guard: bool = _setting(kinds.truth, False)
    hold: float = _setting(kinds.period, 86400.0)
    change_at: float = _setting(kinds.time_of_day, 0.0)
    timezone: str | None = _setting(kinds.timezone, None)
    group: str | None = _setting(kinds.text, None)
    tax_rate: float = _setting(kinds.number(0, 1), 0.0)
    max_move: float = _setting(kinds.number(0.01, 1), 0.15)
    below_cost: bool = _setting(kinds.truth, False)

    @property
    def reach(self) -> kinds.Band:
        """The band each way, or 0 if there is none."""
        band = self.band or 0.0
        return band if isinstance(band, kinds.Band) else kinds.Band(band, band)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(
            self.hold, self.change_at, ZoneInfo(self.timezone) if self.timezone else UTC
        )

    @property
    def day(self) -> float:
        """The seconds in a day of a run. Periods under an hour are taken to stand for days."""
        return _DAY if self.hold >= _HOUR else self.hold

    @cached_property
    def days(self) -> Calendar:
        """By which sales are counted for a run: those days, or periods if they are longer."""
        return replace(self.calendar, hold=max(self.hold, self.day))

    @cached_property
    def ladder(self) -> Ladder | None:
        if self.step is None and self.ending is None:
            return None
        step, ending = self.step or 1.0, self.ending or 0.0
        if ending > step and math.isclose(ending / step, round(ending / step), rel_tol=1e-12):
            # So fine a step would cancel the ending, as 0.01 does 0.99.
            step = 10.0 ** math.floor(math.log10(ending) + 1)
        return Ladder(step, ending)

    @property
    def unit(self) -> float:
        """The price that counts as 1 on the fitting scale: a first guess at 1/β."""
        return (self.min + self.max) / 4


@dataclass(frozen=True)
class Choices:
    window: float = _setting(kinds.duration, 1800.0)
    silence: str = _setting(kinds.one_of("ignore", "no_purchase"), "ignore")
    patience: float = _setting(kinds.duration, 5.0)
    open_megabytes: float = _setting(_POSITIVE, 256.0)


@dataclass(frozen=True)
class Orders:
    return_cost: float = _setting(kinds.number(0), 0.0)


@dataclass(frozen=True)
class Season:
    end: date | None = _setting(kinds.day, None)  # noqa: RUF009
    salvage: float = _setting(kinds.number(0, 1), 0.0)
    groups: tuple[kinds.GroupSeason, ...] = _setting(kinds.group_seasons, ())


@dataclass(frozen=True)
class Learning:
    sensitivity: tuple[str, ...] | None = _setting(kinds.feature_names, None)
    half_life: float | None = _setting(kinds.number(1), None)
    prior: str | None = _setting(kinds.text, None)
    norm_bound: float = _setting(_POSITIVE, 15.0)
    min_sensitivity: float | None = _setting(_POSITIVE, None)
    sample_rate: float | None = _setting(_POSITIVE, None)


@dataclass(frozen=True)
class Kafka:
    replication: int | None = _setting(kinds.whole(1, 99), None)
    session_timeout: float = _setting(kinds.duration, 8.0)
    security_protocol: str = _setting(
        kinds.one_of("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"), "PLAINTEXT"
    )
    sasl_mechanism: str = _setting(
        kinds.one_of("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"), "PLAIN"
    )
    username: str | None = _setting(kinds.text, None)
    password: str | None = _setting(kinds.text, None, secret=True)
    ca_file: str | None = _setting(kinds.text, None)
    cert_file: str | None = _setting(kinds.text, None)
    key_file: str | None = _setting(kinds.text, None)
    key_password: str | None = _setting(kinds.text, None, secret=True)
    oauth_token_url: str | None = _setting(kinds.url, None, secret=True)
    oauth_client_id: str | None = _setting(kinds.text, None)
    oauth_client_secret: str | None = _setting(kinds.text, None, secret=True)
    oauth_scope: str | None = _setting(kinds.text, None)
    oauth_audience: str | None = _setting(kinds.text, None)
    oauth_extensions: tuple[tuple[str, str], ...] = _setting(kinds.sasl_extensions, ())
    aws_region: str | None = _setting(kinds.text, None)

    def __post_init__(self) -> None:
        # A secret that was read from a file ends in a line break. Its spaces may be its own.
        for name, value in vars(self).items():
            if isinstance(value, str):
                object.__setattr__(self, name, value.rstrip("\r\n"))


@dataclass(frozen=True)
class Http:
    host: str = _setting(kinds.text, "127.0.0.1")
    port: int | None = _setting(kinds.whole(0, 65534), None)
    token: str | None = _setting(kinds.secret, None, secret=True)
    dashboard_password: str | None = _setting(kinds.secret, None, secret=True)
    timeout: float = _setting(kinds.duration, 2.0)
    max_requests: int = _setting(kinds.whole(1), 500)


@dataclass(frozen=True)
class Log:
    level: str = _setting(kinds.one_of("debug", "info", "warning", "error"), "info")
    format: str = _setting(kinds.one_of("text", "json"), "text")


@dataclass(frozen=True, kw_only=True)
class Settings:
    name: str = _setting(kinds.topic_prefix)
    features: Features = _setting(Features.from_setting)  # noqa: RUF009
    policy: str = _setting(kinds.one_of(*POLICIES), "m3p")
    partitions: int = _setting(kinds.whole(1, 10_000), 4)
    seed: int | None = _setting(kinds.whole(0), None, secret=True)
    broker: str = _setting(kinds.brokers, "127.0.0.1:9092")
    prices: Prices
    choices: Choices = Choices()
    learning: Learning = Learning()
    kafka: Kafka = Kafka()
    http: Http = Http()
    log: Log = Log()
    orders: Orders = Orders()
    season: Season = Season()

    @cached_property
    def scaling(self) -> Scaling:
        low, high = self.features.range
        sensitive = self.features.sensitive_columns(self.learning.sensitivity)
        centre, width = (low + high) / 2, (high - low) / 2
        return Scaling(centre, width, price_unit=self.prices.unit, sensitive=sensitive)

    @property
    def layout(self) -> Layout:
        names = self.features.names
        return Layout(names, tuple(names[column] for column in self.scaling.sensitive))

    @property
    def min_sensitivity(self) -> float:
        """L0, the floor on β. By default so low that a floored product takes its highest price."""
        return self.learning.min_sensitivity or 0.001 / self.prices.max

    @property
    def sample_rate(self) -> float:
        return self.learning.sample_rate or POLICIES[self.policy].sample_rate
