"""Importance sampling of gamma and Wiener processes: each replication pulls each path up or down by a fixed amount."""

from typing import Any, NamedTuple

import numpy as np

from spnbn.results.moments import Array


class Pulls(NamedTuple):
    """By path. The tuned part of the mixture has the pull `tuned`. The explorer draws one, of about the size `reach`.

    `gained` and `due` below are those of `flow_layout.Path`, by replication and path.
    """

    is_gamma: Any
    tuned: Array
    reach: Array

    def drawn(self, explores: Any, uniforms: Array) -> Array:
        """A normal pull for a Wiener path; for a gamma path, one over the scale has a gamma law with mean 1."""
        from scipy.special import gammaincinv, ndtri

        shape = self.reach**-2
        wide = np.where(self.is_gamma, -np.log(np.maximum(gammaincinv(shape, uniforms) / shape, 1e-30)), 0)
        return np.where(explores[:, None], np.where(self.is_gamma, wide, self.reach * ndtri(uniforms)), self.tuned)

    def log_ratios(self, gained: Array, due: Array) -> Array:
        """By replication and part. The explorer's ratio is averaged over its pulls."""
        from scipy.special import betaln, gammaln

        shape, spread = self.reach**-2, 1 + self.reach**2 * due
        with np.errstate(all="ignore"):
            rising = np.where(due > 0, gammaln(due) - betaln(shape, due) - due * np.log(shape), 0)
            of_gamma = (
                -gained * np.expm1(-self.tuned) - due * self.tuned,
                gained + rising - (shape + due) * np.log1p(gained / shape),
            )
        of_wiener = (
            self.tuned * (gained - self.tuned * due / 2),
            ((self.reach * gained) ** 2 / spread - np.log(spread)) / 2,
        )
        return np.asarray(np.where(self.is_gamma, of_gamma, of_wiener).sum(axis=-1).T)

    def exploring(self, due: Array) -> "Pulls":
        """Reaching some three standard deviations of a whole plain path."""
        reach = 3 / np.sqrt(np.maximum(due.mean(axis=0), 1e-200) * max(len(self.tuned), 1))
        return self._replace(reach=np.where(self.is_gamma, np.minimum(reach, 1.5), reach))

    def tuned_to(self, weights: Array, gained: Array, due: Array) -> "Pulls":
        """The pulls under which the weighted replications are likeliest."""
        total, length = weights @ gained, np.maximum(weights @ due, 1e-200)
        return self._replace(tuned=np.where(self.is_gamma, np.log((np.abs(total) + 1) / (length + 1)), total / length))
