"""The recommended decoder of motor imagery."""

from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import FeatureUnion, Pipeline

from skeeg._validation import check_band, check_real
from skeeg.covariance import LocalTangentSpace, TylerCovariances
from skeeg.preprocessing import BandPassFilter


def make_motor_imagery_pipeline(sfreq: float, *, band: tuple[float, float] = (8, 30)) -> Pipeline:
    """Build our most accurate decoder of cued motor imagery, for any number of classes.

    The band is seen twice. As recorded, it is dominated by the mu rhythm; tilted by 6 dB an octave,
    by beta. Each view goes through :class:`TylerCovariances` and :class:`LocalTangentSpace`, and
    one logistic regression weighs both.

    Parameters
    ----------
    sfreq : float
        Sampling rate in Hz.
    band : tuple of float, default=(8, 30)
        Edges of the band in Hz. The epochs may be broadband or already filtered.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Unfitted, for epochs (n_epochs, n_channels, n_times) or Epochs. Its steps are "band_pass",
        "views" (a union of "flat" and "tilted", each with "covariances" and "tangent") and
        "classifier".

    Examples
    --------
    >>> from skeeg import make_motor_imagery_pipeline
    >>> from skeeg.datasets import make_motor_imagery
    >>> data = make_motor_imagery(100, random_state=0)
    >>> model = make_motor_imagery_pipeline(data.sfreq).fit(data.X[:60], data.y[:60])
    >>> model.score(data.X[60:], data.y[60:]) > 0.7
    True
    """
    check_band("band", band, check_real("sfreq", sfreq, 0, ends="()"))
    check_real("The upper edge of band", band[1])

    def view(*first: tuple[str, BandPassFilter]) -> Pipeline:
        return Pipeline(
            [*first, ("covariances", TylerCovariances()), ("tangent", LocalTangentSpace())]
        )

    # Below its edge, a high-pass of one pole is a differentiator.
    tilt = BandPassFilter(sfreq, (band[1], None), order=1, causal=True)
    return Pipeline(
        [
            # A covariance is blind to phase, so one pass of the filter is enough.
            ("band_pass", BandPassFilter(sfreq, band, causal=True)),
            ("views", FeatureUnion([("flat", view()), ("tilted", view(("tilt", tilt)))])),
            # The locality weights leave the features small, and the penalty has to follow.
            ("classifier", LogisticRegression(C=100, max_iter=1000)),
        ]
    )
