"""Importing this loads the libraries and the kernels, so that forked processes start with them."""

import gc
import importlib
import warnings

import abakaliki as ab

for module in ["IPython", "matplotlib_inline.backend_inline", "nbformat", "h5netcdf", "pytest"]:
    importlib.import_module(module)
for name in ab.__all__:
    getattr(ab, name)
with warnings.catch_warnings(action="ignore", category=ab.ConvergenceWarning):
    ab.simulate(ab.fit(ab.load_study(), seed=1, chains=1, draws=1), outbreaks=1, seed=1)
gc.freeze()
