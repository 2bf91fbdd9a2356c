"""The constants of the panel model, in one record that is stored with each result."""

from typing import NamedTuple


class Constants(NamedTuple):
    """The numbers that define the objective. `docs/panel_tree.md` has its formula.

    Attributes
    ----------
    margin
        The share of the information in its label that each cell must pay again. A clone is thereby kept only if its
        cells are clearly more common than the noise predicts, however many cells there are.
    copy_margin
        The same for the information in each of its copy numbers. Amplicons work differently in different kinds of cell.
    branch_margin
        What each cell pays, in log units, for each branch between it and its founder. A branch can be imitated by
        dropout in the cells below it, so it must gain in proportion to their number.
    unmarked_margin
        What a clone that no new mutation marks costs for each cell of the data, as does a mutation that arises again
        or is lost. Such a clone can be imitated by errors in any cell.
    clone, few_cells
        A clone costs `clone` + log(1 + cells / `few_cells`).
    person
        The cost of each further person.
    loh, copy_change, wider_event
        The cost of a loss of heterozygosity (LOH), of a deletion or gain, and of each further site or region of the
        same chromosome that either takes in.
    second_gain, somatic_loss
        The cost of a mutation that arises again, and the extra cost of an LOH that removes a somatic mutation.
    contradiction
        The cost of a state that only an artefact can explain: a common variant that is not inherited, a heterozygous
        site on a single copy, or one that is spared by an LOH right beside it. Two lineages that each begin with a
        homozygous LOH cost as much.
    unread_event
        The cost, beside the unmarked margin, of giving a sample's cells an event at a site that the sample never read.
    common_frequency
        The population frequency from which a variant is probably inherited. Drivers of clonal haematopoiesis are rarer.
    loh_reach, linked_reach
        The distance, in bases, within which sites share an LOH, and within which they drop out together.
    prior_cells
        The priors of the error rates grow with the sample, as the margin does. At this many cells they have doubled.
    dropout_worth, bias_worth, burst_worth, false_read_worth, false_call_worth, doublet_worth
        The least number of entries that each rate's prior is worth in a small sample.
    common_bias_worth
        The same for the bias of a common variant. It may share its haplotype with others that hinder a primer.
    most_dropout
        How many times the prior rate a site's dropout can be, unless the site often has no reads at all.
    bias_by_skew
        The log odds that a dropout hides the variant, for each unit of the log odds of a reference read at a
        heterozygous site. The allele that amplifies worse is also the one that drops out.
    burst_tail
        The share of the bursts of stray reads that are as large as a true heterozygous entry.
    region_dropout
        The share of the droplets in which a whole region loses a copy by chance.
    most_spread
        A region whose depth scatters more than this within the clones, in its root, can have no event. Such amplicons
        also work differently in different kinds of cell.
    least_factor
        How many times the variance of independent noise a pattern of depths must have to be removed as technical.
    least_variant_share
        A variant that all cells show, but in a smaller share of their reads than this, is an artefact.
    """

    margin: float = 0.03
    copy_margin: float = 0.04
    branch_margin: float = 0.005
    unmarked_margin: float = 0.015
    clone: float = 2.5
    few_cells: float = 100.0
    person: float = 7.0
    loh: float = 5.0
    copy_change: float = 10.0
    wider_event: float = 0.7
    second_gain: float = 7.0
    somatic_loss: float = 2.0
    contradiction: float = 10.0
    unread_event: float = 10.0
    common_frequency: float = 0.002
    loh_reach: float = 1e6
    linked_reach: float = 5e4
    prior_cells: float = 500.0
    dropout_worth: float = 8.0
    bias_worth: float = 100.0
    common_bias_worth: float = 25.0
    burst_worth: float = 16.0
    false_read_worth: float = 2000.0
    false_call_worth: float = 100.0
    doublet_worth: float = 10.0
    most_dropout: float = 2.5
    bias_by_skew: float = 3.0
    burst_tail: float = 0.1
    region_dropout: float = 0.05
    most_spread: float = 0.3
    least_factor: float = 1.5
    least_variant_share: float = 0.24

    def slack(self, n_cells: int) -> float:
        """How many times a small sample's the priors of the error rates are worth among `n_cells` cells."""
        return 1 + n_cells / self.prior_cells


CONSTANTS = Constants()
