"""A target's latest window, templates and maps, as pictures."""

import numpy as np

from dimtrack.tracking.bank import OWN_TEMPLATES
from dimtrack.tracking.channels import LIGHT
from dimtrack.tracking.target import Target
from dimtrack.tracking.track import Explanation


def explain(target: Target, templates: np.ndarray) -> Explanation:
    window, (rows, columns) = target.window, target.model.span
    contrast = (templates[:, 2 * LIGHT] - templates[:, 2 * LIGHT + 1])[:, :rows, :columns]
    contrast /= np.maximum(abs(contrast).max(axis=(1, 2), keepdims=True), 1e-3)

    def centred(values: np.ndarray) -> np.ndarray:
        scaled = values.clip(0) / max(values.max(), 1e-9)
        return np.roll(scaled, (rows // 2, columns // 2), axis=(0, 1))

    source, places = target.model.distractors or (window, [])
    return Explanation(
        corners=window.grid.corners(),
        window=window.pixels.copy(),
        distractors=[source.grid.pose.at(source.point(place)).box() for place in places],
        templates=(128 + 127 * contrast).astype(np.uint8),
        target_templates=OWN_TEMPLATES,
        correlation=centred(window.correlation),
        similarity=centred(window.Y),
    )
