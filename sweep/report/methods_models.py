"""The Methods' paragraph on what each model is."""

from collections.abc import Iterator

from sweep.display.text import listed
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.report.series import setting
from sweep.scores import tuning
from sweep.scores.entries import Entry

# Each text completes the sentence "<name> is ...". `[@key]` cites an entry of references.bib.
ARCHITECTURES = {
    "inceptsadnet": "InceptSADNet (github.com/P47Parzival/Incept-SADNet): temporal convolutions "
    "at three scales, a depthwise spatial convolution, squeeze-and-excitation, a transformer "
    "encoder and a three-layer head",
    "eegnet": "EEGNet [@lawhern2018]: a temporal, a depthwise spatial and a separable convolution, "
    "followed by a linear layer",
    "shallowconvnet": "ShallowConvNet [@schirrmeister2017]: a temporal and a spatial convolution, "
    "whose log power in overlapping pools feeds a linear layer",
    "eeginception": "EEG-Inception [@santamaria2020]: two inception blocks with three temporal "
    "scales each, followed by two narrowing convolutions and a linear layer",
    "interpretablecnn": "InterpretableCNN [@cui2022]: spatial filters, depthwise temporal filters, "
    "batch normalisation (here with running statistics) and a linear layer on the mean over time",
    "eegdbnet": "EEG-DBNet [@lou2024]: a temporal and a spectral branch, each an EEGNet-like block "
    "followed by gated, dilated causal convolutions over sliding windows",
    "sleepeegnet": "a variant of EEGNet [@lawhern2018] for sleep staging: a spatial, a depthwise "
    "temporal and a separable convolution, each followed by max pooling",
    "waveletresnet": "a residual network [@he2016] on the channels' Morse wavelet scalograms",
    "bandpower": "{linear} on each channel's log power in the classical bands, estimated by "
    "Welch's method [@welch1967]",
    "riemann": "{linear} on covariance matrices of one or several bands, mapped to a Riemannian "
    "tangent space [@barachant2012]",
    "evoked": "{linear} on each channel's time course, averaged over short segments",
    "cospectra": "{linear} on the matrix logarithms of each band's complex cross-spectra, clipped "
    "at two standard deviations",
    "lagged": "{linear} on the matrix logarithm of the covariance of the channels and their "
    "delayed copies, after the augmented covariance method [@carrara2024], clipped at two "
    "standard deviations",
    "peaks": "{linear} on the narrow spectral peaks of each spatially whitened window",
    "rocket": "{linear} on the pooled outputs of fixed random convolution kernels, after ROCKET "
    "[@dempster2020]",
    "extratrees": "a forest of extremely randomised trees [@geurts2006] on band powers, moments, "
    "Hjorth parameters [@hjorth1970], and spectral and permutation entropy [@bandt2002]",
    "csp": "{discriminant} on the log power of common spatial patterns [@ramoser2000]",
    "fbcsp": "{discriminant} on the log power of filter bank common spatial patterns [@ang2008]",
    "xdawn": "{linear} on covariance matrices of xDAWN-filtered windows [@rivet2009], mapped to a "
    "Riemannian tangent space [@barachant2012]",
    "mdm": "a classifier by the minimum Riemannian distance of a window's covariance matrix to "
    "each class's mean [@barachant2012]",
    "mean": "a baseline that ignores the signal, and predicts {constant}",
}
_BY_TASK = {
    "classification": {
        "linear": "L2-regularised logistic regression",
        "discriminant": "linear discriminant analysis with shrinkage [@ledoit2004]",
        "constant": "the training share of each class",
    },
    "regression": {
        "linear": "ridge regression",
        "discriminant": "ridge regression",
        "constant": "the training mean of each target",
    },
}
_KINDS = {"network": "a PyTorch network", "estimator": "a scikit-learn estimator"}


def describe(study: Study, entries: list[Entry]) -> Iterator[str]:
    """Describe each model that was evaluated, be it alone or as a member of a blend."""
    own = {e["model"]: e for e in entries if e["network"] != BLEND and e["seed"] >= 0}
    members = [name for blend in tuning.blends(entries) for name in tuning.members(blend)["model"]]
    described: set[str] = set()
    for name in dict.fromkeys([*own, *members]):
        declared = study.info["settings"]["models"].get(name, {})
        network = own[name]["network"] if name in own else declared.get("network") or name
        fixed = [f"{key}={setting(value)}" for key, value in declared.get("settings", {}).items()]
        what = _architecture(study, network, own[name].fact("kind") if name in own else "")
        if name == network:
            yield f"{name} is {what}."
        else:
            yield f"{name} is {network}" + f" with {listed(fixed)}" * bool(fixed) + "."
            if network not in described and network not in own:
                yield f"{network} is {what}."
        if name == network and fixed:
            yield f"It was run with {listed(fixed)}."
        described.add(network)


def _architecture(study: Study, network: str, kind: str) -> str:
    if network in ARCHITECTURES:
        return ARCHITECTURES[network].format(**_BY_TASK[study.info["data"]["task"]])
    return f"{_KINDS.get(kind, 'a model')} that is not part of eeg-sweep"
