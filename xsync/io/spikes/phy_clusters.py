"""What a Kilosort or Phy folder says about its clusters, checked against its spikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.files import files_in, reading
from xsync.io.tables.sheet import Sheet
from xsync.io.tables.trial_table import TrialTable
from xsync.model.errors import listing, refusal, warn

_LABELS = ("cluster_group", "cluster_groups", "cluster_kslabel")


@dataclass(frozen=True)
class Sorting:
    """The clusters in the file ``source``."""

    source: Path
    #: Each cluster's number of spikes.
    sizes: "pd.Series[int]"
    #: Each cluster's commonest template, if known.
    templates: "pd.Series[int] | None"

    @classmethod
    def of(cls, source: Path, clusters: Array, templates: Array | None) -> "Sorting":
        """Summarise each spike's cluster and template."""
        sizes = pd.Series(clusters.astype(np.int64)).value_counts().sort_index()
        if templates is None:
            return cls(source, sizes, None)
        found = pd.Series(sizes.index, sizes.index)
        if (changed := clusters != templates).any():
            pairs = pd.DataFrame({0: clusters[changed], 1: templates[changed]}, dtype=np.int64)
            commonest = pairs.value_counts().index.to_frame(index=False).drop_duplicates(0)
            found.loc[commonest[0].to_numpy()] = commonest[1].to_numpy()
        return cls(source, sizes, found)

    @property
    def curated(self) -> Array:
        """Whether each cluster is known to come from merging or splitting."""
        if self.templates is None:
            return np.zeros(len(self.sizes), bool)
        return np.asarray(self.templates.to_numpy() != self.sizes.index.to_numpy())


def cluster_facts(sorting: Sorting) -> pd.DataFrame:
    """Gather the tables' columns. Copies follow their originals, and Phy's summary comes last."""

    def rank(file: Path) -> tuple[bool, ...]:
        stem = file.stem.lower()
        usual = stem in (*_LABELS, "cluster_info")
        return stem.startswith("cluster_info"), not usual, file.suffix != ".tsv"

    files = files_in(sorting.source.parent, (".tsv", ".csv"))
    facts, doubts = pd.DataFrame(index=sorting.sizes.index), []
    for file in sorted((f for f in files if f.name.lower().startswith("cluster_")), key=rank):
        table = _table(file)
        if table is None or set(table) <= set(facts):
            continue
        if rank(file)[0] and (why := _stale(table, sorting)):
            warn(f"{file} is ignored: {why}, so it is of another sorting. Save again in Phy.")
            continue
        if file.stem.lower() in _LABELS and (why := _foreign(table, sorting)):
            doubts.append(f"{file} {why}")
        for name in table:
            if name not in facts:
                facts[name] = table[name].reindex(facts.index).to_numpy()
    if doubts and sorting.source.name == "spike_templates.npy":
        warn(
            f"{doubts[0]}. Without spike_clusters.npy the units are the sorter's templates, and "
            "merges and splits are lost. Copy that file into the folder."
        )
    elif doubts:
        warn(f"{doubts[0]}, so its labels may be of another sorting. Check the folder in Phy.")
    if "group" in facts:
        facts["group"] = facts["group"].astype(object).fillna("unsorted")
    return facts


def _table(file: Path) -> pd.DataFrame | None:
    sheet = Sheet.read(file, ("cluster_id", "id"), empty=True)
    named = next((name for name in ("cluster_id", "id") if name in sheet.columns), None)
    # Other tools leave tables here too, which need not have a row for each cluster.
    if not len(sheet.rows) or (named is None and not file.stem.lower().startswith("cluster_group")):
        return None
    key, table = sheet.require("unit", named), TrialTable({}, file, sheet)
    if file.stem.lower().startswith("cluster_info"):
        # Phy can leave rows without an id there after a merge.
        table = table.take(np.flatnonzero([bool(cell.strip()) for cell in sheet.columns[key]]))
    if table.sheet is None or not len(table.sheet.rows):
        return None
    ids = table.sheet.numbers(key)
    table.require_unique(ids, "cluster")
    return pd.DataFrame({n: table.sheet.values(n) for n in sheet.columns if n != key}, ids)


def _stale(summary: pd.DataFrame, sorting: Sorting) -> str | None:
    """Say how Phy's summary, which lists every cluster and its size, differs from the spikes."""
    sizes = sorting.sizes
    if "n_spikes" in summary:
        listed = pd.to_numeric(summary["n_spikes"], errors="coerce").reindex(sizes.index).dropna()
        if len(wrong := listed.index[listed != sizes[listed.index]]):
            at = wrong[0]
            return f"cluster {at} has {listed[at]:,.0f} spikes there, but {sizes[at]:,} now"
        if len(listed):
            return None
    extra = summary.index.difference(sizes.index)
    if len(extra) and not sizes.index.isin(summary.index).all():
        return f"it lists clusters {listing(extra, 4)}, which have no spikes, and lacks others"
    return None


def _foreign(labels: pd.DataFrame, sorting: Sorting) -> str | None:
    """Say how a table of labels does not fit the clusters."""
    ids = sorting.sizes.index
    # Curation only adds higher ids, and a sorter's last few templates may have found no spike.
    beyond = labels.index[labels.index > ids.max()]
    lacking = sorting.source.name == "spike_templates.npy" and "group" in labels
    if len(beyond) > (0 if lacking else max(1, 0.05 * len(labels))):
        return f"labels clusters {listing(beyond, 4)}, which {sorting.source.name} does not have"
    # Kilosort labels every template.
    if "kslabel" in labels and sorting.templates is not None:
        absent = ids[~sorting.curated & ~ids.isin(labels.index)]
        if len(absent) > max(1, 0.05 * len(ids)):
            return f"lacks clusters {listing(absent, 4)}"
    return None


def in_groups(facts: pd.DataFrame, groups: Sequence[str], sorting: Sorting) -> pd.DataFrame:
    """Return the clusters with some of Phy's labels, or without curation with Kilosort's."""
    labels, folder = facts.get("group", pd.Series("unsorted", facts.index)), sorting.source.parent
    if (labels == "unsorted").all() and "kslabel" in facts:
        labels = facts["kslabel"]
        if len(new := facts.index[labels.isna()]):
            warn(
                f"Clusters {listing(new, 6)} in {folder} have no label and are left out. If they "
                "were merged or split in Phy, its cluster_group.tsv is missing or was overwritten, "
                "and groups= has picked by Kilosort's labels instead."
            )
    kept = labels.astype(str).str.lower().isin([str(group).lower() for group in groups])
    if not kept.any():
        labelled = "group" in facts or "kslabel" in facts
        received = f"labels {listing(labels.dropna().unique())}" if labelled else "no labels"
        fix = "Leave groups= out" + ("." if labelled else ", or add cluster_group.tsv.")
        raise refusal(f"clusters labelled {listing(groups)}", f"{received} in {folder}", fix)
    return facts[kept]


def positions(sorting: Sorting) -> dict[str, Array]:
    """Return the place on the probe of the channel on which each cluster's template is largest."""
    folder = sorting.source.parent
    needed = [folder / f"{name}.npy" for name in ("templates", "channel_positions")]
    if sorting.templates is None or not all(file.is_file() for file in needed):
        return {}
    try:
        with reading(needed[0], "templates that fit the spikes and the channels"):
            shapes, places = (np.lib.format.open_memmap(file, mode="r") for file in needed)
            channels = _strongest(folder, shapes, sorting.templates.to_numpy(), len(places))
            found = np.where(channels[:, None] < 0, np.nan, places[channels])
    except ValueError as error:
        warn(f"The units get no positions. {error}")
        return {}
    return dict(zip("xyz", found.T.astype(float), strict=False))


def _strongest(folder: Path, shapes: Array, templates: Array, n_channels: int) -> Array:
    """Return each template's channel of largest amplitude before whitening, or -1."""

    def optional(*names: str) -> Array | None:
        files = (folder / f"{name}.npy" for name in names)
        return next((np.lib.format.open_memmap(f, mode="r") for f in files if f.is_file()), None)

    # Sparse templates list their channels, padded with -1.
    lists, mixing = optional("template_ind", "templates_ind"), optional("whitening_mat_inv")
    if lists is None and shapes.shape[2] != n_channels:
        raise ValueError(f"{shapes.shape[2]} channels, but {n_channels} positions")
    found = np.full(len(templates), -1)
    for i, template in enumerate(templates.tolist()):
        own = np.arange(n_channels) if lists is None else lists[template].astype(int)
        shape = np.nan_to_num(shapes[template])
        used = np.flatnonzero((own >= 0) & shape.any(axis=0))
        shape, own = shape[:, used], own[used]
        if used.size:
            shape = shape if mixing is None else shape @ mixing[np.ix_(own, own)]
            found[i] = own[np.argmax(np.ptp(shape, axis=0))]
    return found
