"""What single epochs borrow from all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core._parallel import TEMPLATE_STREAM, task_rng
from ..models.default._local import WorkingBand
from ..models.default._setup import prepare_chunk
from ..models.moving._runs import learn_templates
from ..models.moving._templates import Template
from ..recording._recording import Recording
from ._chunks import Chunk, plan_chunks
from ._search import find_segments

_FEWEST_EPOCHS = 4  # fewer tell too little of how epochs differ


class Templates(NamedTuple):
    """The factors of pooled epochs, with filters that act on physical values."""

    factors: Sequence[Template] = ()
    ch_names: Sequence[str] = ()
    n_samples: int = 0

    def of(self, recording: Recording, chunk: Chunk) -> list[Template]:
        """Give them for a chunk that is a whole epoch, which may have left out flat channels."""
        if [(piece.start, piece.stop) for piece in chunk.pieces] != [(0, self.n_samples)]:
            return []
        same = np.array(self.ch_names)[:, None] == np.array(recording.source.info["ch_names"])
        return [each.through(same * recording.scale) for each in self.factors]

    def content(self) -> bytes:
        """Give all that tells them from those of other epochs."""
        parts = ((each.drawn.weights, each.drawn.gains, each.prior) for each in self.factors)
        return b"".join(values.tobytes() for own in parts for values in own)


def find_templates(recording: Recording, sensitivity: float, seed: int) -> Templates:
    """Search the pooled epochs, if they are enough, unbroken, and short enough for one chunk."""
    if recording.n_epochs < _FEWEST_EPOCHS or len(recording.stretches) > 1:
        return Templates()
    segmentation = find_segments(recording, sensitivity=sensitivity, seed=seed)
    chunk, *others = plan_chunks(recording, segmentation, pooled=False)
    if others:
        return Templates()
    cuts, rng = segmentation.change_points, task_rng(seed, TEMPLATE_STREAM)
    band = WorkingBand(recording.fmin, recording.fmax, recording.rate)
    prepared = prepare_chunk(
        chunk.read, band, chunk.segments(cuts)[0], chunk.layout(segmentation), None, rng
    )
    unmixing = prepared.model.whitening.unmixing / recording.scale
    factors = [each.through(unmixing) for each in learn_templates(prepared.runs, rng)]
    return Templates(factors, recording.source.info["ch_names"], recording.stretches[0].n_samples)
