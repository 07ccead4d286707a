"""Builds a run's market again with each par quote moved, for Greeks by those quotes."""

from dataclasses import replace

import numpy as np

from margincast.analytics.greeks.quotes import Requoted
from margincast.formats.sources.files import Inputs
from margincast.formats.sources.memory import QuoteName
from margincast.inputs.run import Run
from margincast.market.tenors import BASIS_POINT
from margincast.netting.job import Job, RatesMarket
from margincast.run_file.markets import build_markets
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.threads import ONE_BLAS_THREAD


def requoted_markets(spec: Run, inputs: Inputs, job: Job) -> list[Requoted]:
    """`inputs` must have a memory, and have built the job. Only what a quote touches is rebuilt."""

    def markets_with(quote: QuoteName, rise: float) -> dict[str, RatesMarket]:
        assert inputs.memory is not None
        memory = {key: one for key, one in inputs.memory.items() if quote not in one.quotes}
        own = replace(inputs, memory=memory, hashes={}, notes=[], quotes={}, requoted={quote: rise})
        with recorded_warnings():  # the user has had them
            further = {
                name: spec.rates[name].build(name, np.nan, own) for name in job.supplied_rates
            }
            return build_markets(spec, own, job.rates)[0] | further

    def of(quote: QuoteName) -> Requoted:
        up, down = (markets_with(quote, side * BASIS_POINT / 2) for side in (1, -1))
        return Requoted.between(*quote, up, down)

    # Polars reads the tables again, and in a forked process it would wait for ever.
    with ONE_BLAS_THREAD:
        return [of(quote) for quote in inputs.quotes]
