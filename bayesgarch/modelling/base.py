"""What a model and a baseline share: how they take data and settings."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar

from bayesgarch.data.gate import returns_sample
from bayesgarch.data.reading import read_sample
from bayesgarch.data.sample import Sample
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import clean_name


@dataclass(frozen=True, kw_only=True, repr=False)
class BaseModel:
    """Anything that a recipe can name. Later stages go by these traits, never by its type."""

    name: str | None = field(default=None, compare=False)

    # The key of the model in its folder's FAMILIES, which recipes give.
    family: ClassVar[str]
    # The column of the sample that is forecast.
    observable: ClassVar[str] = "returns"
    # Whether large values are the risk, as with durations and volumes, rather than losses.
    upper_tail: ClassVar[bool] = False
    # Whether it makes its own days from intraday prices.
    intraday: ClassVar[bool] = False
    # Without parameters there is no likelihood, no distribution to draw from, and no fit to save.
    has_parameters: ClassVar[bool] = True
    # The keywords by which `prepare` takes data besides the observable.
    further_data: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | None):
            raise InputError(f"name must be text, not {self.name!r}.")
        if self.name is not None:
            object.__setattr__(self, "name", clean_name(self.name))

    @property
    def title(self) -> str:
        """What tables and messages call the model."""
        return self.name or repr(self)

    def options(self) -> dict[str, Any]:
        """The arguments that differ from their defaults, with the tables of parameters last."""
        ordered = sorted(fields(self), key=lambda each: callable(each.default_factory))
        return {
            each.name: dict(value) if isinstance(value, Mapping) else value
            for each in ordered
            if each.compare and (value := getattr(self, each.name)) != _default_of(each)
        }

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.options().items())
        return f"{type(self).__name__}({arguments})"

    def prepare(self, data: Any, *, input: str | None = None, **further: Any) -> Sample:
        """Check and align what the user passed. It must also accept a single new day."""
        self.refuse(further)
        return returns_sample(data, input)

    def unpacked(
        self, data: Any, further: dict[str, Any], after: Sample | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """The observable and the further data, where the user may pass them as one object."""
        return data, further

    def chosen_for(self, sample: Sample | None) -> Any:
        """The model for this sample, or for no data. Only a name for several is not itself."""
        return self

    def refuse(self, further: Mapping[str, Any]) -> None:
        """Raise an InputError for keywords that `prepare` has no use for."""
        for name in (name for name, value in further.items() if value is not None):
            raise InputError(
                f"The model {self.title} takes no {name}. Remove it, or choose a model that does."
            )

    def read(self, source: Any, **options: Any) -> Sample:
        """The sample in a file. Further data are named by their columns; see `bg.read_returns`."""
        return read_sample(self.prepare, source, **options)

    def continuing(self, sample: Sample) -> dict[str, Any]:
        """Further options for `prepare` and `read` when the data are to continue this sample."""
        return {}

    def require_forecasts(self) -> None:
        """Raise an InputError if the model has no predictive distribution."""

    def require_simulation(self) -> None:
        """Raise an InputError if no series can be drawn from the model."""
        self.require_forecasts()

    def require_parameters(self, wanted: str) -> None:
        """Raise an InputError that says a baseline has no `wanted`."""
        if not self.has_parameters:
            raise InputError(
                f"{self.title} has no parameters, so it has no {wanted}. Use it with risk, "
                "backtest or compare, or choose a model such as garch-t."
            )

    def settings(self, **options: Any) -> Settings:
        """How to estimate the model. An option that is None takes its default."""
        return Settings.checked(
            **{name: each for name, each in options.items() if each is not None}
        )


def can_forecast(model: BaseModel) -> bool:
    try:
        model.require_forecasts()
    except InputError:
        return False
    return True


def _default_of(option: Field[Any]) -> Any:
    return option.default_factory() if callable(option.default_factory) else option.default
