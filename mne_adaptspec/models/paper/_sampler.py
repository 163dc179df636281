"""The moves of the joint chain over the cuts, each segment's parameters and the shared noise.

The factors are integrated out of every move of a cut, and drawn afresh for each sweep.
"""

from typing import NamedTuple

import numpy as np

from ...partition._chain import BIRTH, STAY, Chain, Move, decide
from ...partition._moves import propose_relocation
from ..gibbs._cells import Cells
from ..gibbs._conditionals import Regression, draw_factors, draw_half_t_variance
from ._bridge import cross
from ._cells import fourier_cells, pack
from ._cuts import CutProposal
from ._prior import PaperPrior
from ._segment import Parameters, draw_prior, residual_squares, update
from ._tether import Pair, Tether, part, rejoin

Span = tuple[int, int]

# The shares of births and of deaths that use the tether. It suits a birth that changes the factors
# a little, and the other bridge one that needs new factors. Segments that have been apart for long
# have turned their factors differently, so the tether can seldom rejoin them.
_TETHERED = np.array([0.5, 0.1])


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
        self.cuts = CutProposal(data, chain.min_samples)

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
        coefficients = [own.coefficients for own in drawn]
        squares = list(map(residual_squares, cells.values(), regressions, coefficients))
        noise_variance = draw_half_t_variance(
            noise_variance,
            2 * np.sum(squares, axis=0),
            len(self.data) * edges[-1],
            degrees=self.prior.degrees_of_freedom,
            scale=self.prior.noise_scale,
            rng=self.rng,
        )
        self.state = PaperState(edges, drawn, noise_variance)
        return _total(regressions)

    def jump(self) -> tuple[Jump, bool]:
        """Try a birth or a death; give it, and whether it was accepted."""
        move = self.cuts.propose(self.chain, self.rng)
        jump = Jump(move, self.state, 0.0)
        if move.kind != STAY:
            shares = _TETHERED if move.kind == BIRTH else _TETHERED[::-1]
            tethered = bool(self.rng.random() < shares[0])
            there, back = shares if tethered else 1 - shares
            move = move._replace(log_ratio=move.log_ratio + np.log(back / there))
            jump = self.propose(move, tethered=tethered)
        accepted = decide(self.chain, move, jump.log_ratio, self.rng)
        if accepted:
            self.state = jump.state
        return jump, accepted

    def shift(self) -> bool:
        """Try to move a cut far, on a bridge; tell whether it moved.

        With many channels the loadings have learned their own samples so well that, held fixed,
        they keep a cut in the wrong place. Here one segment lets go of the samples between the two
        places, and the other takes them up.
        """
        edges, parameters, noise_variance = self.state
        move = self.cuts.propose_shift(self.chain, self.rng)
        if move.new_cut == move.old_cut:
            return False
        low, high = strip = min(move.old_cut, move.new_cut), max(move.old_cut, move.new_cut)
        cells = fourier_cells(self.data[..., low:high], self.prior.n_basis)
        n_steps = min(high - low, -(-self.bridge_steps // 2))
        common = cells, noise_variance, self.prior, n_steps, self.rng
        sides = ((move.start, high), (move.start, low)), ((low, move.stop), (high, move.stop))
        parameters, log_ratio, earlier = list(parameters), 0.0, move.new_cut < move.old_cut
        for index, (whole, rest) in enumerate(sides, move.segment):
            before, gives = parameters[index], earlier == (index == move.segment)
            parameters[index], work = cross(
                before, *common, backwards=gives, beside=self._cells(*rest)
            )
            own = before if gives else parameters[index]
            gain = self._split_gain(whole, [rest, strip], own, noise_variance)
            log_ratio += work + (gain if gives else -gain)
        if accepted := decide(self.chain, move, log_ratio, self.rng):
            edges = self.chain.edges[: len(edges)].copy()
            self.state = PaperState(edges, parameters, noise_variance)
        return accepted

    def propose(self, move: Move, *, tethered: bool) -> Jump:
        """Propose the parameters for a birth or a death; the chain stays as it is.

        The longer of the two segments is heir to the parameters of their union. Those of the
        shorter come from the heir's on a tether, or else from the prior; a death takes them back.
        Both bridges start where the two segments have the heir's likelihood.
        """
        edges, parameters, noise_variance = self.state
        parameters, is_birth = list(parameters), move.kind == BIRTH
        cut = move.new_cut if is_birth else move.old_cut
        side = int(move.stop - cut <= cut - move.start)
        spans = [(move.start, cut), (cut, move.stop)][:: 1 if side else -1]  # the heir's first
        if is_birth:
            traveller = parameters[move.segment]
            edges = np.insert(edges, move.segment + 1, cut)
        else:
            traveller = parameters.pop(move.segment + side)
            edges = np.delete(edges, move.segment + 1)
        before = Pair(parameters[move.segment], traveller, noise_variance)
        bridge = self._on_tether if tethered else self._from_prior
        after, work = bridge(before, spans, is_birth)

        heir, _, at_union = before if is_birth else after
        gain = self._split_gain((move.start, move.stop), spans, heir, at_union)
        parameters[move.segment] = after.heir
        if is_birth:
            parameters.insert(move.segment + side, after.traveller)
        state = PaperState(edges, parameters, after.noise_variance)
        return Jump(move, state, work + (gain if is_birth else -gain))

    def _from_prior(self, pair: Pair, spans: list[Span], is_birth: bool) -> tuple[Pair, float]:
        traveller = pair.traveller
        if is_birth:
            _, n_factors, n_channels = traveller.roughness.shape
            traveller = draw_prior(self.prior, n_factors, n_channels, self.rng)
        shorter = fourier_cells(self.data[..., slice(*spans[1])], self.prior.n_basis)
        common = shorter, pair.noise_variance, self.prior, self.bridge_steps, self.rng
        traveller, own = cross(traveller, *common, backwards=not is_birth)
        heir, heirs = cross(pair.heir, *common, backwards=is_birth, beside=self._cells(*spans[0]))
        return Pair(heir, traveller, pair.noise_variance), own + heirs

    def _on_tether(self, pair: Pair, spans: list[Span], is_birth: bool) -> tuple[Pair, float]:
        edges, parameters, _ = self.state
        squares = np.zeros(len(pair.noise_variance))
        for start, stop, own in zip(edges[:-1], edges[1:], parameters, strict=True):
            if not np.min(spans) <= start < np.max(spans):
                regression = self._regress(start, stop, own)
                squares += residual_squares(self._cells(start, stop), regression, own.coefficients)
        cells = self._cells(*spans[0]), self._cells(*spans[1])
        tether = Tether(cells, squares, len(self.data) * edges[-1], self.prior)
        return (part if is_birth else rejoin)(pair, tether, self.bridge_steps, self.rng)

    def _split_gain(
        self, whole: Span, parts: list[Span], own: Parameters, noise_variance: np.ndarray
    ) -> float:
        """Give what the log likelihood gains when a span is transformed in parts."""
        first, *others = (
            draw_factors(self._cells(*span), own.coefficients, noise_variance, self.rng)
            for span in (whole, *parts)
        )
        return _total(others) - _total([first])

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
