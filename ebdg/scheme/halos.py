"""Brings a rank what lies across the faces that it shares with other ranks."""

from collections.abc import Callable

import numpy as np

from ebdg.arrays import Floats
from ebdg.discretization.layout import Layout
from ebdg.parallel.team import Team


class Halos:
    def __init__(self, layout: Layout, team: Team) -> None:
        self._halos, self._team = layout.halos, team
        self._incoming = [np.empty(len(halo.received_traces)) for halo in layout.halos]

    def __bool__(self) -> bool:
        return bool(self._halos)

    def start_traces(self, traces: Floats) -> Callable[[], None]:
        """Sends this rank's traces. The function returned waits for the others', and puts them in their slots."""
        pairs = list(zip(self._halos, self._incoming, strict=True))
        wait = self._team.start_exchange([(h.rank, traces.take(h.sent_traces), incoming) for h, incoming in pairs])

        def finish() -> None:
            wait()
            for halo, incoming in pairs:
                traces[halo.received_traces] = incoming

        return finish

    def share_cells(self, columns: Floats) -> None:
        """Fills in the neighbours' entries, which follow this rank's own in [column, slot]."""
        sent = [np.ascontiguousarray(columns[:, halo.sent_slots]) for halo in self._halos]
        messages = [(halo.rank, own, np.empty_like(own)) for halo, own in zip(self._halos, sent, strict=True)]
        self._team.start_exchange(messages)()
        for halo, (*_, received) in zip(self._halos, messages, strict=True):
            columns[:, halo.received_slots] = received
