"""From the arguments and the data to an estimator whose intervals can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import Notes, counted, option
from .._stats import ragged
from .._stats.ragged import Array
from . import bootstrap, estimators
from .estimators import Uncertainty
from .sample import Sample

NATURAL_METHOD = {"iid": "ols", "diagonal": "ewls", "full": "egls"}
INFERENCES = ("auto", "asymptotic", "jackknife", "bootstrap")

# docs/metamodels.md explains these; they were tuned with benchmarks/metamodels.py.
_UNEQUAL_BELOW = 0.25
_LEAST_TO_GUARD = 3
_SPREAD_BELOW, _LEAST_DOF_FOR_SPREAD = 0.2, 10
_UNDERSTATED_FROM = 2.5
_LEAST_DOF_TO_WEIGHT = 11
_MOST_SKEWNESS_TO_WEIGHT = 0.4
_LEAST_GAIN = 1.05

_NOISE = {
    "iid": "independent noise with one variance",
    "diagonal": "independent noise with a variance per scenario",
    "full": "noise correlated by common random numbers",
}


@dataclass(frozen=True)
class Fit:
    cov: str
    method: str
    inference: str
    shift: Array
    """From the OLS coefficients, in the sample's basis."""
    uncertainty: Uncertainty
    paired: bool
    """Whether the errors allow for correlation between scenarios."""
    reason: str = ""

    @property
    def noise(self) -> str:
        return _NOISE["full" if self.paired else self.cov]


@dataclass(frozen=True)
class Chooser:
    sample: Sample
    residual_sd: float
    crn: bool | None
    notes: Notes
    seed: int = 0
    """For the bootstrap."""
    no_weights: str | None = None
    """Why ``cov="auto"`` must not choose weights."""

    def fit(self, cov: str, method: str | None, inference: str) -> Fit:
        chosen = self._choose(cov, method, inference)
        if chosen.method in ("ewls", "egls") and self.sample.is_evidently_skewed:
            self.notes.add(
                f"The noise is skewed ({self.sample.skewness:.2f}), which ties the weights "
                f"of {chosen.method.upper()} to the means, so its intervals cover too rarely. Use "
                "method='ols', or transform the response; see diagnostics().",
                option("fit", method="ols"),
                kind="skewed_weights",
            )
        return chosen

    def with_errors(self, cov: str, method: str, *, paired: bool) -> Fit:
        """An estimator with its default errors, or an error if it does not exist."""
        if obstacle := self._obstacle(method):
            raise ValueError(f"{method.upper()} does not exist here: {obstacle}.")
        return self._fit(cov, method, "auto", guards=paired)

    def _choose(self, cov: str, method: str | None, inference: str) -> Fit:
        if method is not None and (obstacle := self._obstacle(method)):
            raise ValueError(
                f"{method.upper()} does not exist here: {obstacle}. Or use method='ols'."
            )
        if cov == "auto":
            return self._automatic(method, inference)

        asked = f"cov={cov!r} asks for {_NOISE[cov]}"
        if obstacle := self._noise_obstacle(cov):
            fallback = "iid" if self._mostly_unreplicated else "diagonal"
            reason = f"{asked}, but {obstacle}. The errors assume {_NOISE[fallback]}."
            return self._fallen_back(fallback, method or "ols", inference, reason)
        if method is not None:
            reason = f"{method.upper()} was asked for, with errors for {_NOISE[cov]}."
            return replace(self._fit(cov, method, inference), reason=reason)
        method = NATURAL_METHOD[cov]
        obstacle = self._obstacle(method)
        if (method, inference) == ("ewls", "auto"):
            obstacle = obstacle or self._jackknife_obstacle(method)
        if obstacle:
            reason = (
                f"{method.upper()} gave way to OLS, with errors that are valid for {_NOISE[cov]}: "
                f"{obstacle}."
            )
            return self._fallen_back(cov, "ols", inference, reason)
        reason = f"{asked}, for which {method.upper()} is the estimator."
        return replace(self._fit(cov, method, inference), reason=reason)

    def _fallen_back(self, cov: str, method: str, inference: str, reason: str) -> Fit:
        self.notes.add(reason, kind="estimator_replaced")
        return replace(self._fit(cov, method, inference), reason=reason)

    def _automatic(self, method: str | None, inference: str) -> Fit:
        cov, finding = self._read_noise()
        if method in (None, "ols") and inference == "auto" and self._needs_sandwich:
            errors = estimators.sandwich(estimators.estimator("ols", self.sample), self.sample)
            reason = (
                "The residuals' spread is uneven; OLS is used, with errors that allow for that."
            )
            return replace(
                self._fit(cov, "ols", inference),
                inference="sandwich",
                uncertainty=errors,
                reason=reason,
            )
        # A test can miss a correlation that matters, so equal labels keep the errors paired.
        guards = (
            cov != "full"
            and inference in ("auto", "bootstrap")
            and self._may_be_paired
            and np.median(self.sample.counts) >= _LEAST_TO_GUARD
        )
        if method is not None:
            cov = max(
                cov,
                {"ols": "iid", "ewls": "diagonal", "egls": "full"}[method],
                key=list(_NOISE).index,
            )
            verdict = f"{method.upper()} was asked for"
        else:
            method, verdict = self._narrowest(cov, guards)
            if method == "ols" and cov != "iid" and self._favours_means(cov):
                method = estimators.ON_MEANS
                verdict = "OLS is used on the scenarios' means, as the noisy ones have more runs"
        chosen = self._fit(cov, method, inference, guards=guards)
        guard = ", with errors that would also hold under common random numbers" if guards else ""
        return replace(chosen, reason=f"{finding}; {verdict}{guard}.")

    def _read_noise(self) -> tuple[str, str]:
        if self._mostly_unreplicated:
            if self.crn:
                self.notes.add(
                    "With common random numbers and one replication, the residuals miss the noise "
                    "that scenarios share, so the intercept's interval is too narrow. Replicate.",
                    kind="unreplicated_crn",
                )
            return "iid", "Too few scenarios are replicated to estimate more than one variance"
        if self.crn and self.sample.labels is not None:
            return "full", "The layout declares common random numbers"
        if self.crn:
            obstacle = self._noise_obstacle("full")
            self.notes.add(f"The layout declares crn=True, but {obstacle}.", kind="crn_unpaired")
        if self._may_be_paired and self.sample.is_evidently_correlated:
            return "full", "Replications are correlated across scenarios"
        if self.sample.bartlett()[1] < _UNEQUAL_BELOW:
            return "diagonal", "The scenarios' variances may differ"
        return "iid", "The scenarios' variances look equal"

    def _narrowest(self, cov: str, guards: bool) -> tuple[str, str]:
        """OLS, unless weighting can be trusted and clearly pays."""
        if cov == "iid":
            return "ols", "OLS is the estimator for that"
        if self.no_weights:
            return "ols", f"OLS is used, as {self.no_weights}"
        candidates = {"ewls": self.sample.counts.min() - 1}
        if cov == "full":
            candidates["egls"] = estimators.egls_dof(self.sample)
        affordable = {
            method: dof
            for method, dof in candidates.items()
            if dof >= _LEAST_DOF_TO_WEIGHT and not self._obstacle(method)
        }
        if not affordable:
            return "ols", "OLS is used, as these replications cannot support estimated weights"
        if abs(self.sample.skewness) > _MOST_SKEWNESS_TO_WEIGHT or self.sample.is_evidently_skewed:
            return "ols", "OLS is used, as the noise may be skewed, which would bias weights"
        noise = "full" if guards else cov
        widths = {method: self._expected_width(noise, method) for method in affordable}
        method = min(widths, key=widths.__getitem__)
        if not widths[method] < 1:
            return "ols", "OLS is used, as weighting would not clearly narrow the intervals"
        return method, f"{method.upper()} is used, as its weights should narrow the intervals"

    def _favours_means(self, cov: str) -> bool:
        """Return whether equal weights on means beat those on runs, as after ``allocate``."""
        sample = self.sample
        if sample.counts.max() < 1.5 * sample.counts.min() or not sample.spare_scenarios:
            return False
        on_means, on_runs = (
            self._formula(cov, estimators.estimator(method, sample))[1].std_errors
            for method in (estimators.ON_MEANS, "ols")
        )
        return bool(np.log(ragged.divide(on_means, on_runs)).mean() < -np.log(_LEAST_GAIN))

    @property
    def _needs_sandwich(self) -> bool:
        sample = self.sample
        has_room = len(sample.values) - sample.basis.shape[1] >= _LEAST_DOF_FOR_SPREAD
        if not (self._mostly_unreplicated and has_room) or sample.spread_pvalue() > _SPREAD_BELOW:
            return False
        mapping = estimators.estimator("ols", sample)
        robust, plain = (
            estimators.sandwich(mapping, sample).root,
            self._formula("iid", mapping)[1].root,
        )
        # The most by which the classical error of any combination falls short.
        ratio = np.linalg.norm(np.linalg.pinv(plain) @ robust, 2)
        return bool(ratio > 1 + _UNDERSTATED_FROM / np.sqrt(len(sample.values)))

    def _expected_width(self, cov: str, method: str) -> float:
        """Against OLS's, after the price of estimating the weights.

        Comparing the errors that would be reported would favour those that are too small by
        luck, and cost about a point of coverage. This takes the weights as known instead.
        """
        sample = self.sample
        errors = [self._formula(cov, estimators.estimator(m, sample))[1] for m in (method, "ols")]
        ratio = ragged.divide(errors[0].std_errors, errors[1].std_errors)
        if method == "ewls":
            price = 1 + 3 / (sample.counts.min() - 1)
        else:
            dof = estimators.egls_dof(sample)
            price = (sample.complete.shape[1] - 1) / dof * (1 + 2 / dof)
        return float(np.prod(ratio ** (1 / len(ratio))) * price * _LEAST_GAIN)

    def _fit(self, cov: str, method: str, inference: str, *, guards: bool = False) -> Fit:
        mapping = estimators.estimator(method, self.sample)
        paired = cov == "full" or guards
        if inference == "bootstrap":
            uncertainty = bootstrap.errors(method, mapping, self.sample, self.seed, paired=paired)
            name = inference
        elif inference == "jackknife" or (inference == "auto" and method == "ewls"):
            name, uncertainty = self._jackknife(
                method, mapping, paired, insists=inference != "auto"
            )
        elif method == "egls" and inference == "auto":
            name, uncertainty = "exact", estimators.exact_egls(mapping, self.sample)
        elif method in ("ols", estimators.ON_MEANS):
            name, uncertainty = self._formula("full" if paired else cov, mapping)
        else:
            name, uncertainty = "asymptotic", self._asymptotic(cov, method, mapping)
        shift = mapping @ self.sample.residuals * (method != "ols")
        return Fit(cov, method, name, shift, uncertainty, paired)

    def _formula(self, cov: str, mapping: Array) -> tuple[str, Uncertainty]:
        """The errors of an estimator whose weights are taken as known."""
        if cov == "full":
            return "per-replication", estimators.per_replication(mapping, self.sample)
        if cov == "diagonal":
            return "satterthwaite", estimators.independent(mapping, self.sample)
        return "classical", estimators.classical(mapping, self.sample, self.residual_sd)

    def _asymptotic(self, cov: str, method: str, mapping: Array) -> Uncertainty:
        if (cov, method) == ("full", "egls"):
            return estimators.asymptotic_egls(mapping, self.sample)
        return Uncertainty(self._formula(cov, mapping)[1].root, np.inf)

    def _jackknife(
        self, method: str, mapping: Array, paired: bool, *, insists: bool
    ) -> tuple[str, Uncertainty]:
        if obstacle := self._jackknife_obstacle(method):
            if insists:
                raise ValueError(
                    f"inference='jackknife' is not possible: {obstacle}. Use inference='auto'."
                )
            self.notes.add(
                f"The errors are asymptotic, and too small: {obstacle}. Use method='ols'.",
                option("fit", method="ols"),
                kind="asymptotic_errors",
            )
            return "asymptotic", self._asymptotic("full" if paired else "diagonal", method, mapping)
        by_replication = paired or method == "egls" or self.sample.is_balanced
        if method in ("ols", estimators.ON_MEANS):
            # For a linear estimator the jackknife has a closed form.
            return "jackknife", self._formula("full" if by_replication else "diagonal", mapping)[1]
        if by_replication:
            return "jackknife", estimators.jackknife_replications(method, mapping, self.sample)
        return "jackknife", estimators.jackknife_runs(mapping, self.sample)

    @property
    def _mostly_unreplicated(self) -> bool:
        return bool(np.mean(self.sample.counts > 1) <= 0.5)

    @property
    def _may_be_paired(self) -> bool:
        return self.crn is None and self.sample.labels is not None and not self._mostly_unreplicated

    def _noise_obstacle(self, cov: str) -> str | None:
        """Why the data cannot show this kind of noise."""
        if cov != "iid" and self._mostly_unreplicated:
            return "that needs replications, and most scenarios have one"
        if cov == "full" and self.sample.labels is None:
            return (
                "the scenarios share no replication labels; give runs with the same random "
                "numbers the same label"
            )
        return None

    def _obstacle(self, method: str) -> str | None:
        """Why the estimator does not exist."""
        sample, scenarios = self.sample, len(self.sample.counts)
        if method == "ols":
            return None
        if method == "egls":
            shared = sample.counts.min() if sample.labels is None else sample.complete.shape[1]
            if shared <= scenarios:
                return (
                    f"for {counted(scenarios, 'scenario')} it needs at least {scenarios + 1} "
                    f"replications that all of them share, and there are {shared}"
                )
            if sample.labels is None:
                return self._noise_obstacle("full")
        if lone := np.count_nonzero(sample.counts < 2):
            return f"each weight needs a variance, and {counted(lone, 'scenario')} ran only once"
        if constant := np.count_nonzero(sample.sd == 0):
            return f"zero variance in {counted(constant, 'scenario')} would give an infinite weight"
        if method == "egls" and sample.covariance_root is None:
            return (
                "the covariance between scenarios is singular, as when they share all their noise"
            )
        return None

    def _jackknife_obstacle(self, method: str) -> str | None:
        least = 3 if method == "ewls" else 2
        if self.sample.counts.min() >= least:
            return None
        return f"jackknifing {method.upper()} needs at least {least} replications of every scenario"
