"""Choosing the graph of a pairwise analysis: along time if it can stream, or else by tiles."""

from dataclasses import replace
from typing import Any

from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.map_graph import map_graph, region_graph
from xsync.engine.graphs.pair_graph import pair_graph
from xsync.engine.streams.stretches import Stretch, in_stretches
from xsync.engine.streams.sum_graph import sum_graph
from xsync.model.groups import Groups
from xsync.model.layout import Layout, RegionPairs, SeedMap, TraceMap
from xsync.model.recording import Recording


def pairwise_graph(
    recording: Recording, evaluator: Evaluator, layout: Layout, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, pair or *sites, *tail)."""
    source, budget = evaluator.source, evaluator.budget

    def of_stretch(stretch: Stretch) -> Any:
        sites = layout
        if isinstance(layout, TraceMap):
            sites = replace(layout, trace=stretch.of(layout.trace))
        some = replace(evaluator, source=stretch)
        return _in_tiles(stretch.of(recording), some, sites, groups, name)

    values = sum_graph(recording, source, evaluator.statistic, layout, groups, budget, name)
    if values is None:
        values = in_stretches(recording, source, budget, len(groups.shape), of_stretch)
    return _in_tiles(recording, evaluator, layout, groups, name) if values is None else values


def _in_tiles(
    recording: Recording, evaluator: Evaluator, layout: Layout, groups: Groups, name: str
) -> Any:
    if isinstance(layout, SeedMap):
        return map_graph(recording, evaluator, layout, groups, name)
    if isinstance(layout, RegionPairs):
        return region_graph(recording, evaluator, layout, groups, name)
    return pair_graph(recording, evaluator, layout, groups, name)
