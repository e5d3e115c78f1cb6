"""A model in users' own units, as the parameters topic carries it."""

from dataclasses import dataclass, field
from typing import Any

from stream_pricer.model.lasting.noise import Noise
from stream_pricer.model.sets import Floats
from stream_pricer.stored import envelope
from stream_pricer.stored.record import NUMBERS, TUPLE, Codec, Key, Record, by_name, optional


@dataclass(frozen=True, kw_only=True)
class Model:
    """What every policy's models have."""

    version: int | None  # None for the guess that stands in before any is published
    episode: int
    samples: int
    policy: str
    names: tuple[str, ...]
    lineage: int = 1
    time: float = 0.0

    def usable_at(self, time: float) -> bool:
        """Whether a period that starts at `time` may be priced by it."""
        return True

    def to_fields(self) -> dict[str, Any]:
        return _RECORDS[type(self)].dump(self)

    @staticmethod
    def from_fields(record: dict[str, Any]) -> "Model":
        return _RECORDS[LogitModel if "theta" in record else ElasticityModel].load(record)

    def encode(self) -> bytes:
        return envelope.dump(**self.to_fields())

    @staticmethod
    def decode(data: bytes | None) -> "Model | None":
        """The model in a record of the parameters topic, if it holds one."""
        record = envelope.load(data, "the parameters topic")
        holds_one = record and ("theta" in record or "elasticity" in record)
        return Model.from_fields(record) if record and holds_one else None


@dataclass(frozen=True, kw_only=True)
class LogitModel(Model):
    theta: Floats  # (d,)
    gamma: Floats  # (d,)
    theta_se: Floats
    gamma_se: Floats
    min_sensitivity: float
    # (2d, rank), under Thompson: a draw is (θ, γ) + spread · z, for standard normal z.
    spread: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A mean and its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """What one group's prices rest on, and what is estimated of it."""

    nudge: float  # as a share of list price
    own_share: float = 1.0  # of its set's sales, for a typical product that is bought
    rival_base: float = 0.0  # the margin of what is bought instead: base + slope × list price
    rival_slope: float = 0.0
    list_price: float = 0.0  # a typical one: cheaper products get larger nudges, and dearer smaller
    elasticity: Estimate | None = None  # to a change that lasts
    implied: float | None = None  # the elasticity at which its list prices would be the best
    sales: float = 0.0  # a period
    passing_elasticity: Estimate | None = None  # on the first day of a change
    tested_with: str | None = None  # the group whose coins it takes, as customers compare them


@dataclass(frozen=True, kw_only=True)
class Plan:
    """As much of an `ElasticityModel` as sets prices, kept as it was when a run began."""

    names: tuple[str, ...]
    elasticity: Floats
    best_sellers: dict[str, float]
    leaving: float
    mispricing_probability: float
    step: float
    typical: Floats
    groups: dict[str, Group]
    other_groups: Group
    probation: bool = False  # a loss is suspected, so more is held out


@dataclass(frozen=True, kw_only=True)
class Run:
    """Days for which the plan and the coins stand. It settles prices whatever the period."""

    number: int
    since: float  # when it began
    plan: Plan
    moves: int  # of up to `prices.max_move`, from the last run's prices toward its own
    settled: bool  # every price has got there
    former: Plan | None  # the last run's, until then. The first starts from list prices


@dataclass(frozen=True, kw_only=True)
class ElasticityModel(Model):
    """A product's elasticity is w·elasticity, for the columns `names`, plus any part of its own."""

    starts: float  # the first period that it may price begins then
    elasticity: Floats  # (k,), supposing that the list prices are not the best
    best_sellers: dict[str, float]  # their own parts, by a keyed hash of the id
    leaving: float  # under the same supposition
    mispricing_probability: float  # the chance that the supposition is true
    step: float  # of the way to the best price that the plan goes: that chance, once tested
    overall: Floats  # (k,): as `elasticity`, supposing nothing
    leaving_share: Estimate | None  # likewise
    typical: Floats  # (k,): stands in for what is not known of a product
    groups: dict[str, Group]
    other_groups: Group
    sales: float
    noise: Noise = field(default_factory=Noise)
    trading: bool = False  # the totals show that groups trade with each other, so all are one
    run: Run | None = None  # None in a model from when tests lasted a day

    def usable_at(self, time: float) -> bool:
        return self.starts <= time


def _logit_model(*, names: tuple[str, ...], spread: Floats | None, **rest: Any) -> LogitModel:
    shaped = None if spread is None else spread.reshape(2 * len(names), -1)
    return LogitModel(names=names, spread=shaped, **rest)


_AS_IS = Key()
_NUMBERS = Key(NUMBERS)
_SHARED = {"names": Key(TUPLE), "lineage": _AS_IS, "time": _AS_IS}
ESTIMATE = Key(optional(Record(Estimate, "mean", "low", "high")))
_GROUP = Record(
    Group,
    *("nudge", "own_share", "rival_base", "rival_slope", "list_price"),
    elasticity=ESTIMATE,
    implied=_AS_IS,
    sales=_AS_IS,
    passing_elasticity=ESTIMATE._replace(since=3),
    tested_with=Key(since=3),
)
_PRICING = {
    "elasticity": _NUMBERS,
    "best_sellers": _AS_IS,
    "leaving": _AS_IS,
    "doubt": Key(attribute="mispricing_probability"),
    "step": _AS_IS,
    "typical": _NUMBERS,
    "groups": Key(by_name(_GROUP)),
    "other_groups": Key(_GROUP),
}
_PLAN = Record(Plan, "probation", names=Key(TUPLE), **_PRICING)
_RUN = Record(
    Run, *("number", "since", "moves", "settled"), plan=Key(_PLAN), former=Key(optional(_PLAN))
)
_RECORDS: dict[type[Model], Record[Model]] = {
    LogitModel: Record(
        _logit_model,
        *("version", "episode", "samples", "policy"),
        **_SHARED,
        **dict.fromkeys(("theta", "gamma", "theta_se", "gamma_se"), _NUMBERS),
        min_sensitivity=_AS_IS,
        spread=Key(optional(Codec(envelope.pack, envelope.unpack))),
    ),
    ElasticityModel: Record(
        ElasticityModel,
        *("version", "episode", "samples", "policy"),
        **_SHARED,
        starts=_AS_IS,
        **_PRICING,
        overall=_NUMBERS,
        leaving_share=ESTIMATE,
        sales=_AS_IS,
        noise=Key(Record(Noise, "cell", "day", "drift", "shop_drift"), since=3),
        trading=Key(since=3),
        run=Key(optional(_RUN), since=3),
    ),
}
