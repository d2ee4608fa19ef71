"""Run independent tasks in parallel, such as Monte Carlo batches or certificates."""

from pcbsde.jobs.cluster import dask_cluster
from pcbsde.jobs.running import Progress, run_jobs
from pcbsde.jobs.threads import one_blas_thread

__all__ = ["Progress", "dask_cluster", "one_blas_thread", "run_jobs"]
