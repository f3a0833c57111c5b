"""From a problem to simulated paths. States are [dim, batch] here, so that kernels run along the batch."""
