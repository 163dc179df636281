"""The moves of the joint chain over the cuts, each segment's parameters and the shared noise.

The factors are integrated out of every move of a cut, and drawn afresh for each sweep.
"""

from typing import NamedTuple

import numpy as np

from ...partition._chain import BIRTH, STAY, Chain, Move, decide
from ...partition._moves import propose_jump, propose_relocation
from ..gibbs._cells import Cells
from ..gibbs._conditionals import Regression, draw_factors, draw_half_t_variance
from ._bridge import cross
from ._cells import fourier_cells, pack
from ._prior import PaperPrior
from ._segment import Parameters, draw_prior, update


class PaperState(NamedTuple):
    """A state of the chain."""

    edges: np.ndarray
    parameters: list[Parameters]  # one for each segment
    noise_variance: np.ndarray  # (channel,)


class Jump(NamedTuple):
    """A proposed birth or death."""

    move: Move
    state: PaperState  # where it leads
    log_ratio: float  # all but the partition's share, which is in `move`


class Sampler:
    """A chain on ``data`` (trial, channel, time); ``chain`` starts at the edges of ``state``."""

    def __init__(
        self,
        data: np.ndarray,
        prior: PaperPrior,
        chain: Chain,
        state: PaperState,
        bridge_steps: int,
        rng: np.random.Generator,
    ) -> None:
        self.data, self.prior, self.chain, self.state = data, prior, chain, state
        self.bridge_steps, self.rng = bridge_steps, rng
        self._held: dict[tuple[int, int], Cells] = {}

    def sweep(self, *, relocate: bool = True) -> float:
        """Try to move a cut, then draw every parameter; give the log likelihood in between."""
        edges, parameters, noise_variance = self.state
        regressions = [
            self._regress(edges[i], edges[i + 1], own) for i, own in enumerate(parameters)
        ]
        if relocate and len(parameters) > 1:
            edges = self._relocate(regressions)
        cells = {span: self._cells(*span) for span in zip(edges[:-1], edges[1:], strict=True)}
        self._held = cells
        drawn = [
            update(*each, noise_variance, self.prior, self.rng)
            for each in zip(parameters, cells.values(), regressions, strict=True)
        ]
        noise_variance = draw_half_t_variance(
            noise_variance,
            2 * np.sum([squares for _, squares in drawn], axis=0),
            len(self.data) * edges[-1],
            degrees=self.prior.degrees_of_freedom,
            scale=self.prior.noise_scale,
            rng=self.rng,
        )
        self.state = PaperState(edges, [own for own, _ in drawn], noise_variance)
        return _total(regressions)

    def jump(self) -> tuple[Jump, bool]:
        """Try a birth or a death; give it, and whether it was accepted."""
        move = propose_jump(self.chain, self.rng)
        jump = Jump(move, self.state, 0.0) if move.kind == STAY else self.propose(move)
        accepted = decide(self.chain, move, jump.log_ratio, self.rng)
        if accepted:
            self.state = jump.state
        return jump, accepted

    def propose(self, move: Move) -> Jump:
        """Propose the parameters for a birth or a death; the chain stays as it is.

        The longer of the two segments has the parameters of their union. Those of the shorter
        cross the bridge from the prior, or back to it.
        """
        edges, parameters, noise_variance = self.state
        parameters, is_birth = list(parameters), move.kind == BIRTH
        cut = move.new_cut if is_birth else move.old_cut
        spans = [(move.start, cut), (cut, move.stop)]
        side = int(move.stop - cut <= cut - move.start)
        if is_birth:
            _, n_factors, n_channels = parameters[0].roughness.shape
            traveller = draw_prior(self.prior, n_factors, n_channels, self.rng)
            edges = np.insert(edges, move.segment + 1, cut)
        else:
            traveller = parameters.pop(move.segment + side)
            edges = np.delete(edges, move.segment + 1)
        heir = parameters[move.segment]
        gain = _total([self._regress(*spans[1 - side], heir)])
        gain -= _total([self._regress(move.start, move.stop, heir)])
        traveller, work = cross(
            traveller,
            fourier_cells(self.data[..., slice(*spans[side])], self.prior.n_basis),
            noise_variance,
            self.prior,
            self.bridge_steps,
            self.rng,
            backwards=not is_birth,
        )
        if is_birth:
            parameters.insert(move.segment + side, traveller)
        state = PaperState(edges, parameters, noise_variance)
        return Jump(move, state, work + (gain if is_birth else -gain))

    def _relocate(self, regressions: list[Regression]) -> np.ndarray:
        """Move a cut under fixed parameters; give the edges, and keep ``regressions`` in step."""
        move, edges = propose_relocation(self.chain, self.rng), self.state.edges
        pair = slice(move.segment, move.segment + 2)
        new = regressions[pair]
        if move.new_cut != move.old_cut:
            left, right = self.state.parameters[pair]
            new = [
                self._regress(move.start, move.new_cut, left),
                self._regress(move.new_cut, move.stop, right),
            ]
        if decide(self.chain, move, _total(new) - _total(regressions[pair]), self.rng):
            regressions[pair], edges = new, edges.copy()
            edges[move.segment + 1] = move.new_cut
        return edges

    def _regress(self, start: int, stop: int, parameters: Parameters) -> Regression:
        cells = self._cells(start, stop)
        return draw_factors(cells, parameters.coefficients, self.state.noise_variance, self.rng)

    def _cells(self, start: int, stop: int) -> Cells:
        if (start, stop) not in self._held:
            segment = fourier_cells(self.data[..., start:stop], self.prior.n_basis)
            self._held[start, stop] = pack(segment)
        return self._held[start, stop]


def _total(regressions: list[Regression]) -> float:
    return float(sum(regression.log_likelihood[0] for regression in regressions))
