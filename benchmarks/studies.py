"""Fitness, seeding and the assignment of RNA cells, against published answers and simulations."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats

import scphylo as sp
from common import data, show
from scphylo.plugin import clone_medians

# A published clone has a rank only if it has this many cells.
RANKED_CELLS = 30
GENERATIONS_PER_PASSAGE = 10
N_SIMULATIONS = 40
CELLS_PER_LEAF = 100


def cells_of(counts: pd.DataFrame, column: str) -> AnnData:
    """As many cells for each row of a table as its `column` says."""
    obs = counts.loc[counts.index.repeat(counts[column])].reset_index(drop=True)
    return AnnData(obs=obs.rename(index=str))


def published_series() -> list[dict[str, object]]:
    """Our fittest clone beside fitClone's, in each of its seven series."""
    rows = []
    for name, series in pd.read_csv(data("studies/fitness_series.csv")).groupby("datasetname"):
        adata = cells_of(series, "ncells")
        started = time.perf_counter()
        sp.tl.fitness(adata, "timepoint", clones="clone_name")
        seconds = time.perf_counter() - started
        table = sp.get.fitness(adata).set_index("clone").query(f"n_cells >= {RANKED_CELLS}")
        published = series.groupby("clone_name")["mean_1_plus_s"].first()[table.index]
        rows.append(
            {
                "series": name,
                "fittest": table["fitness"].idxmax(),
                "fitClone's": published.idxmax(),
                "rank correlation": stats.spearmanr(table["fitness"], published).statistic,
                "seconds": seconds,
            }
        )
    return rows


def wright_fisher(advantage: float, n_individuals: int, n_passages: int, random: np.random.Generator) -> AnnData:
    """300 cells from each passage of five clones. The clone E starts at 5%, and has an `advantage` for each passage."""
    shares = np.array([0.4, 0.25, 0.2, 0.1, 0.05])
    growth = np.exp(np.array([0, 0, 0, 0, advantage]) / GENERATIONS_PER_PASSAGE)
    rows = []
    for passage in range(n_passages):
        rows += [(passage, *pair) for pair in zip("ABCDE", random.multinomial(300, shares), strict=True)]
        for _ in range(GENERATIONS_PER_PASSAGE):
            shares = random.multinomial(n_individuals, shares * growth / (shares @ growth)) / n_individuals
    return cells_of(pd.DataFrame(rows, columns=["passage", "clone", "n_cells"]), "n_cells")


def simulated_series(n_individuals: int, n_passages: int) -> dict[str, object]:
    """How often a neutral interval excludes 0, and how often an advantage of 1 is found and covered."""
    random = np.random.default_rng(0)
    tables = {}
    for advantage in (0, 1):
        parts = []
        for _ in range(N_SIMULATIONS):
            adata = wright_fisher(advantage, n_individuals, n_passages, random)
            sp.tl.fitness(adata, "passage", reference="A")
            parts.append(sp.get.fitness(adata).query("clone != 'A'"))
        tables[advantage] = pd.concat(parts)
    neutral = tables[0]
    favoured = tables[1].query("clone == 'E'")
    return {
        "individuals": n_individuals,
        "passages": n_passages,
        "neutral intervals without 0": ((neutral["low"] > 0) | (neutral["high"] < 0)).mean(),
        "advantage found": (favoured["low"] > 0).mean(),
        "advantage covered": ((favoured["low"] <= 1) & (favoured["high"] >= 1)).mean(),
    }


def seeded(case: pd.DataFrame, mislabelled: float = 0) -> AnnData:
    """The seeding of a published tree, with cells at each leaf, of which a share is moved to another leaf."""
    nodes = pd.Index(case["node"])
    leaves = np.flatnonzero(case["seen_in"].notna())
    cell_nodes = np.repeat(leaves, CELLS_PER_LEAF)
    obs = pd.DataFrame({"site": case["seen_in"].to_numpy()[cell_nodes]}).rename(index=str)
    random = np.random.default_rng(0)
    is_moved = random.random(len(cell_nodes)) < mislabelled
    cell_nodes[is_moved] = random.choice(leaves, is_moved.sum())

    adata = AnnData(obs=obs)
    tree = sp.Tree(nodes.get_indexer(case["parent"]), obs.index, cell_nodes, names=list(nodes))
    primary = case.loc[case["parent"].isna(), "site"].item()
    if primary not in set(obs["site"]):
        raise ValueError(f"The primary of {case['case'].iloc[0]} has no cells.")
    sp.tl.seeding(adata, "site", primary=primary, tree=tree)
    return adata


def true_migrations(case: pd.DataFrame) -> list[tuple[str, str]]:
    site = case.set_index("node")["site"]
    branches = case.dropna(subset="parent")
    pairs = zip(site[branches["parent"]], branches["site"], strict=True)
    return [(source, target) for source, target in pairs if source != target]


def ovarian_patients() -> list[dict[str, object]]:
    cases = pd.read_csv(data("studies/ovarian_sites.csv"), dtype=str).groupby("case")
    return [
        {
            "patient": name,
            "migrations": len(sp.get.seeding(seeded(case))),
            "published": len(true_migrations(case)),
            "with 1% mislabelled": len(sp.get.seeding(seeded(case, 0.01))),
        }
        for name, case in cases
    ]


def simulated_cancers() -> dict[str, object]:
    is_fewest = []
    added = []
    routes = []
    for _, case in pd.read_csv(data("studies/simulated_sites.csv"), dtype=str).groupby("case"):
        adata = seeded(case)
        n_migrations = len(sp.get.seeding(adata))
        is_fewest.append(n_migrations == int(case["fewest"].iloc[0]))
        added.append(len(sp.get.seeding(seeded(case, 0.01))) - n_migrations)
        truth = true_migrations(case)
        routes += [(row.support, (row.source, row.target) in truth) for row in sp.get.routes(adata).itertuples()]
    table = pd.DataFrame(routes, columns=["support", "is_true"])
    return {
        "MACHINA's minimum": f"{sum(is_fewest)} of {len(is_fewest)}",
        "true, of routes with a support of 0.9": table.query("support >= 0.9")["is_true"].mean(),
        "true, of the others": table.query("support < 0.9")["is_true"].mean(),
        "most added by 1% mislabelled": max(added),
    }


def tumour(name: str) -> AnnData:
    adata = sp.io.read_cn(data(f"copy_number/tumours/{name}_total_merged_filtered_states.csv.gz"))
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    return adata


def gastric_cells() -> AnnData:
    """200 real cells of a line that is none of our tumours, with the places of their genes."""
    counts = pd.read_csv(data("studies/NCI-N87_rna_counts.csv.gz"), index_col=0).T
    genes = sp.io.read_genes(data("studies/genes_hg19.bed.gz")).set_index("name")
    counts = counts.loc[:, counts.columns.isin(genes.index)]
    return AnnData(counts, var=genes.loc[counts.columns, ["chr", "start", "end"]])


def mock_cells(real: AnnData, dna: AnnData, n_cells: int) -> AnnData:
    """Real cells, each thinned gene by gene to the dosage of one of the four largest clones."""
    random = np.random.default_rng(0)
    names = dna.obs["clone"].value_counts().index[:4]
    copies = clone_medians(dna).loc[names].clip(1, 6)
    bins = dna.var.loc[copies.columns]
    dosage = np.ones((len(names), real.n_vars))
    for column, gene in enumerate(real.var.itertuples()):
        is_there = ((bins["chr"] == gene.chr) & (bins["start"] <= gene.start) & (bins["end"] >= gene.start)).to_numpy()
        if is_there.any():
            dosage[:, column] = copies.to_numpy()[:, is_there.argmax()]
    kept_share = dosage / dosage.max(axis=0)

    clones = random.integers(len(names), size=n_cells)
    counts = sparse.csr_array(real.X)[np.arange(n_cells) % real.n_obs]
    clone_of_entry = np.repeat(clones, np.diff(counts.indptr))
    counts.data = random.binomial(counts.data, kept_share[clone_of_entry, counts.indices]).astype(np.float32)
    return AnnData(counts, obs=pd.DataFrame({"truth": np.asarray(names)[clones]}).rename(index=str), var=real.var)


def cells_from_bulk() -> tuple[AnnData, AnnData]:
    """100 mock cells of 10,000 counts from each bulk library of SA919, and its DNA with the published clones."""
    bulk = pd.read_csv(data("studies/SA919_bulk_rna.csv.gz"), index_col=0)
    main_clones = pd.read_csv(data("studies/SA919_bulk_samples.csv"), index_col="bulk_sid")["clone_id"]
    genes = sp.io.read_genes(data("studies/genes_hg19.bed.gz")).set_index("name")
    random = np.random.default_rng(0)
    counts = np.vstack([random.multinomial(10_000, library / library.sum(), 100) for _, library in bulk.items()])
    obs = pd.DataFrame({"truth": main_clones[bulk.columns].repeat(100).to_numpy()}).rename(index=str)
    var = genes.reindex(bulk.index.str.split(".").str[0])[["chr", "start", "end"]]

    dna = sp.io.read_cn(data("copy_number/tumours/SA919_total_merged_filtered_states.csv.gz"))
    published = pd.read_csv(data("copy_number/tumours/SA919_cell_clones.csv.gz"), index_col="cell_id")["clone_id"]
    dna.obs["clone"] = published[published.isin(list("ABC"))]
    return AnnData(sparse.csr_array(counts), obs=obs, var=var), dna


def assignment(label: str, rna: AnnData, dna: AnnData) -> dict[str, object]:
    started = time.perf_counter()
    sp.tl.assign_rna(rna, dna)
    seconds = time.perf_counter() - started
    tracemalloc.start()
    sp.tl.assign_rna(rna, dna)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    named = rna.obs["clone"].astype(object)
    row: dict[str, object] = {"cells": label, "named": named.notna().mean()}
    if "truth" in rna.obs:
        row["right"] = (named == rna.obs["truth"]).mean()
        row["likeliest is right"] = (sp.get.posterior(rna).idxmax(axis=1) == rna.obs["truth"]).mean()
        row["wrong"] = (named.notna() & (named != rna.obs["truth"])).mean()
    return row | {"seconds": seconds, "memory over dense counts": peak / (4 * rna.n_obs * rna.n_vars)}


def sa501_shares(dna: AnnData) -> list[dict[str, object]]:
    """The clones' shares of SA501's real RNA cells, and of the DNA of the passage that they are taken to be from."""
    rna = AnnData(pd.read_csv(data("studies/SA501_rna_counts.csv.gz"), index_col=0))
    rna.var[["chr", "start", "end"]] = [name.split(":") for name in rna.var_names]
    sp.tl.assign_rna(rna, dna)
    in_rna = rna.obs["clone"].value_counts() / rna.n_obs
    in_dna = dna.obs.loc[dna.obs_names.str.startswith("SA501X2XB00096"), "clone"].value_counts(normalize=True)
    expected = sp.get.posterior(rna).mean()
    return [
        {"clone": clone, "DNA": share, "RNA, named": in_rna.get(clone, 0), "RNA, mean probability": expected[clone]}
        for clone, share in in_dna.items()
    ]


def show_rows(title: str, rows: list[dict[str, object]]) -> None:
    print(
        f"\n{title}\n{pd.DataFrame(rows).to_string(float_format='{:.3f}'.format, na_rep='', index=False)}", flush=True
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    show_rows("Fitness in fitClone's series", published_series())
    show_rows(
        "Fitness in Wright-Fisher simulations",
        [simulated_series(*design) for design in [(500, 6), (200, 4), (5000, 6)]],
    )
    show_rows("Seeding in ovarian cancers", ovarian_patients())
    show("Seeding in simulated cancers", {"all": simulated_cancers()})

    sa1035 = tumour("SA1035")
    sa501 = tumour("SA501")
    four_clones = sp.tl.clones(sa1035, n_clones=4, copy=True)
    real = gastric_cells()
    show_rows(
        "RNA",
        [
            assignment("200 mock cells of SA1035, cut into four", mock_cells(real, four_clones, 200), four_clones),
            assignment("200 mock cells of SA1035", mock_cells(real, sa1035, 200), sa1035),
            assignment("50,000 mock cells of SA1035", mock_cells(real, sa1035, 50_000), sa1035),
            assignment("200 mock cells of SA501", mock_cells(real, sa501, 200), sa501),
            assignment("900 from the bulk RNA of SA919", *cells_from_bulk()),
            assignment("another tumour's, on SA1035", real.copy(), sa1035),
            assignment("another tumour's, on SA501", real.copy(), sa501),
        ],
    )
    show_rows("Shares in SA501", sa501_shares(sa501))
