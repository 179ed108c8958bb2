"""The options of a fit, as one value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from spillreg.assignment.declaration import Randomized
from spillreg.core.errors import OptionError
from spillreg.core.options import choice, flag, require_known
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import declaration, option
from spillreg.data.source import Names, Source, column_names
from spillreg.estimation.covariances import COVARIANCES, Covariance, Multiway
from spillreg.estimation.families.family import FAMILIES, Family, Nonlinear
from spillreg.exposure.peers.ties import Relation
from spillreg.exposure.roster import Layout
from spillreg.formula.size_controls import MODES

ENGINE_NAMES = ("auto", "linearmodels", "moments")


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The options of `fit`, as they were given. Its methods say what they mean."""

    group: Names | None = None
    network: Relation | None = None
    unit: Names | None = None
    time: Names | None = None
    assignment: Randomized | None = None
    adjust: bool = False
    cluster: Names | None = None
    vcov: str | None = None
    bandwidth: float | None = None
    kernel: str | None = None
    sizes: str = "additive"
    isolates: str = "drop"
    subset: Any = None
    weights: Any = None
    family: str = "linear"
    offset: Any = None
    engine: str = "auto"
    #: The errors for one set of clusters, without `vcov`. This is not the user's to give.
    clustered_default: str = "CR1"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """The options in a user's keywords. One that is unknown is an error."""
        known = [field.name for field in fields(cls) if field.name != "clustered_default"]
        require_known(given, known, "A fit")
        return cls(**given)

    def require_valid(self, source: Source) -> None:
        """Refuse options that are invalid, or that do not go together."""
        self.layout()
        self.covariance(source)
        if not isinstance(self.assignment, Randomized | None):
            raise OptionError(
                '`assignment` takes a declaration, as in spillreg.randomized(strata="school").'
            )
        choice(self.engine, "engine", ENGINE_NAMES)
        if flag(self.adjust, "adjust") and self.assignment is None:
            raise OptionError(
                f"{option('adjust', True)} controls for what drives the exposure probabilities, "
                f"which follow from how the treatment was drawn. Pass {declaration('...')} too."
            )
        self.size_mode()
        self.kernel_shape()
        self._require_valid_family(source)

    def layout(self) -> Layout:
        if not isinstance(self.network, Relation | None):
            raise OptionError(
                "`network` takes spillreg.network(ties, ...) or spillreg.nearby(radius, ...)."
            )
        group = column_names(self.group, "group")
        unit = column_names(self.unit, "unit")
        time = column_names(self.time, "time")
        return Layout(group, unit, time, self.network)

    def keeps_isolates(self) -> bool:
        return choice(self.isolates, "isolates", ("drop", "keep")) == "keep"

    def outcome_family(self) -> Family:
        return FAMILIES[choice(self.family, "family", FAMILIES)]

    def require_linear(self, method: str, why: str, remedy: str = "") -> None:
        """For a method that is valid only for least squares."""
        if isinstance(self.outcome_family(), Nonlinear):
            remedy = remedy or f"Leave out {option('family')} for a linear fit"
            raise OptionError(
                f"{method} does not apply under {option('family', self.family)}: {why}. {remedy}."
            )

    def as_linear(self) -> Remedy:
        """The remedy for a family that cannot be fitted. A linear fit takes no offset."""
        left_out = ("family",) if self.offset is None else ("family", "offset")
        changes = (SetOption(keyword, None) for keyword in left_out)
        return Remedy.of(*changes, purpose="For a linear fit", cures=False)

    def size_mode(self) -> str:
        return choice(self.sizes, "sizes", MODES)

    def kernel_shape(self) -> str:
        return choice(self.kernel or "uniform", "kernel", ("uniform", "bartlett"))

    def clusterings(self, source: Source) -> list[tuple[str, ...]]:
        """The columns of each dimension of clustering."""
        names = column_names(self.cluster, "cluster")
        if len(names) == 1 and "+" in names[0] and names[0] not in source:
            parts = dict.fromkeys(part.strip(" `~") for part in names[0].split("+"))
            return [
                (part,) if part in source else tuple(map(str.strip, part.split(":")))
                for part in parts
            ]
        return [names] if names else []

    def covariance(self, source: Source) -> type[Covariance]:
        """The kind of standard error that was asked for, or else the usual one."""
        ways = len(self.clusterings(source))
        name = self._default_vcov(ways) if self.vcov is None else self.vcov
        if isinstance(name, str) and name.casefold() == "robust":
            raise OptionError(
                f"The default standard errors are robust, so leave out {option('vcov')}. They also "
                "allow peers' outcomes to be correlated. Stata's robust errors, which do not, are "
                f"{option('vcov', 'HC1')}."
            )
        kind = COVARIANCES[choice(name, "vcov", COVARIANCES)]
        if ways and kind.needs != "clusters":
            raise OptionError(
                f"{option('vcov', kind.name)} does not cluster.",
                [
                    Remedy.of(SetOption("vcov", None), purpose="To cluster"),
                    Remedy.of(SetOption("cluster", None), purpose="To keep those errors"),
                ],
            )
        if ways > 1 and kind.name != Multiway.name:
            raise OptionError(
                f'"{kind.name}" is defined for one set of clusters.',
                [Remedy.of(SetOption("vcov", "CR1"), purpose="For multiway ones")],
            )
        if kind.needs == "kernel" and not self.network:
            raise OptionError(
                f"{option('vcov', kind.name)} needs {option('network')}, or declared clusters that "
                "the groups cross. It is then the default.",
                [Remedy.of(SetOption("vcov", None))],
            )
        of_a_kernel = [name for name in ("bandwidth", "kernel") if getattr(self, name) is not None]
        if kind.needs != "kernel" and of_a_kernel:
            raise OptionError(
                f"{option('bandwidth')} and {option('kernel')} are for a network's errors, not for "
                f'"{kind.name}".',
                [Remedy.of(*(SetOption(name, None) for name in of_a_kernel))],
            )
        return Multiway if ways > 1 else kind

    def clusters_by_group(self, source: Source) -> bool:
        """Whether the errors are clustered, and nothing but the groups can be the clusters."""
        is_declared = bool(self.assignment and self.assignment.clusters)
        has_clusters = is_declared or bool(self.clusterings(source))
        return self.covariance(source).needs == "clusters" and not has_clusters

    def _require_valid_family(self, source: Source) -> None:
        if self.offset is not None and not isinstance(self.outcome_family(), Nonlinear):
            raise OptionError(
                f"{option('offset')} is for a fit with a family, such as "
                f"{option('family', 'poisson')}. In a linear fit, subtract it from the outcome."
            )
        if not self.covariance(source).robust:
            why = "the outcome's variance need not be the family's"
            self.require_linear(option("vcov", self.vcov), why, f"Use {option('vcov', 'HC1')}")
        if self.engine == "linearmodels":
            why = "that package fits only linear models"
            self.require_linear(option("engine", self.engine), why, f"Leave out {option('engine')}")

    def _default_vcov(self, ways: int) -> str:
        if ways > 1:
            return Multiway.name
        if self.network and not ways:
            return "HAC"
        return self.clustered_default
