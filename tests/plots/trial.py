"""Runs a sampler under many seeds, as the statistical tests do."""

import numpy as np

from tests.statistical.population import Experiment, Population, Trial


def run(settings, seed, lengths, **columns):
    """The columns lay the partitions end to end. Returns the sample, and its records' places in those columns."""
    sample = Trial(settings, Population.of(*lengths, **columns), seed).calm()
    return sample, np.cumsum([0, *lengths])[sample.partitions] + sample.offsets


def odds(settings, seeds, lengths, **columns):
    """For each record, the share of seeds under which it was kept."""
    return Experiment(settings, Population.of(*lengths, **columns), seeds).singles / seeds
