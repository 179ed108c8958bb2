"""The kinds of covariance, one small class to each."""

from __future__ import annotations

from spillreg.estimation.covariances.base import Covariance
from spillreg.estimation.covariances.clustered import CR1, CR2, Multiway
from spillreg.estimation.covariances.kernels import HAC, HAC0, HACPlus
from spillreg.estimation.covariances.robust import HC1, HC2, IID

__all__ = ["COVARIANCES", "CR1", "CR2", "HAC", "HC1", "HC2", "Covariance", "Multiway"]

#: What `vcov=` takes.
COVARIANCES: dict[str, type[Covariance]] = {
    kind.name: kind for kind in (CR1, CR2, HC1, HC2, IID, HAC, HAC0, HACPlus)
}
