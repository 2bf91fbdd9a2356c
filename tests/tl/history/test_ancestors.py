import numpy as np

import scphylo as sp
from support.data import cn


def test_a_small_tree_by_eye():
    adata = cn([[3, 3, 2, 2], [3, 3, 1, 2], [2, 2, 1, 4], [2, 2, 2, 4]], "1122")
    tree = sp.Tree([-1, 0, 0, 1, 1], adata.obs_names, [3, 4, 2, 2])
    adata = sp.tl.ancestral_profiles(adata[:, ::-1], tree=tree, copy=True)
    assert sp.get.ancestral_profiles(adata).to_numpy().tolist() == [
        [2] * 4,
        [3, 3, 2, 2],
        [2, 2, 2, 4],
        [3, 3, 2, 2],
        [3, 3, 1, 2],
    ]
    events = sp.get.events(adata, "ancestors")[["node", "name"]].to_numpy().tolist()
    assert events == [[1, "1:1-2000000:+1"], [2, "2:1000001-2000000:+2"], [4, "2:1-1000000:-1"]]


def test_the_events_add_up_to_the_profiles():
    adata = sp.datasets.tumour(60, n_bins=300, haplotypes=True, doubled_calls=0)
    sp.tl.ancestral_profiles(adata)
    tree, events = sp.get.tree(adata), sp.get.events(adata, "ancestors")
    for allele, normal in (("", 2), ("A", 1)):
        changes = np.zeros((tree.n_nodes, adata.n_vars))
        for event in events[events["allele"] == allele].itertuples():
            changes[event.node] += event.change * (
                (adata.var["chr"] == event.chr) & adata.var["start"].between(event.start, event.end)
            )
        profiles = sp.get.ancestral_profiles(adata, allele=allele or None).to_numpy()
        np.testing.assert_array_equal(normal + tree.path_sums(changes), profiles)
        np.testing.assert_array_equal(profiles[tree.cell_nodes], sp.get.copy_number(adata, allele=allele or None))
